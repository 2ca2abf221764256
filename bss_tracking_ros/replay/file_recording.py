"""Audio files as a recording."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.types import Frame, Span
from bss_tracking_ros.io.channel_files import open_audio
from bss_tracking_ros.messages.origin import SECOND
from bss_tracking_ros.replay.base_recording import Recording
from bss_tracking_ros.replay.job import Reading


class FileRecording(Recording):
    """One audio file, or one file per channel."""

    def __init__(
        self, paths: Sequence[Path], array: MicrophoneArray | None, reading: Reading
    ) -> None:
        self._audio = audio = open_audio(paths, array, reading.layout)
        self.rate, self.n_channels, self.duration = audio.rate, audio.n_channels, audio.duration
        self.frame_id = reading.frame_id
        if reading.topic or reading.fixed_frame or reading.motion not in ("auto", "none"):
            self.notes = ["This is no bag, so it has no topics."]

    def frames(self) -> Iterator[Frame]:
        position, rate = 0, self.rate
        for chunk in self._audio.chunks():
            yield Frame(Span(position, len(chunk), rate), chunk, position * SECOND // rate)
            position += len(chunk)
        nothing = np.zeros((0, self.n_channels), np.float32)
        yield Frame(Span(position, 0, rate, last=True), nothing, position * SECOND // rate)

    def warnings(self) -> list[str]:
        return [self._audio.warning] if self._audio.warning else []
