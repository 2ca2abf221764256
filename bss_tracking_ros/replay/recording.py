"""Audio files and bags, behind one interface."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bss_tracking_ros.bags.files import is_bag
from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.types import Frame, Span
from bss_tracking_ros.io.channel_files import open_audio
from bss_tracking_ros.io.text import about
from bss_tracking_ros.messages.origin import SECOND
from bss_tracking_ros.replay.job import Reading


class Recording(ABC):
    """Close it after use."""

    rate: int
    n_channels: int
    duration: float  # seconds; a bag's is an estimate
    frame_id = ""
    fixed_frame = ""  # that the heading is in
    topic = ""  # of a bag
    not_numbers = 0  # samples that were NaN or infinite
    notes: Sequence[str] = ()  # what was chosen for the user

    @abstractmethod
    def frames(self) -> Iterator[Frame]:
        """All its channels, from sample 0 and with any gaps. The last one ends the input."""

    @abstractmethod
    def warnings(self) -> list[str]:
        """What was amiss in the frames that have been read."""

    def heading(self, time: float, logged: int) -> tuple[float, float]:
        """The array's heading at a time on its clock, and the angle that it has turned."""
        return 0.0, 0.0

    def close(self) -> None:  # noqa: B027
        """Let go of its files."""


class _Files(Recording):
    def __init__(self, paths: Sequence[Path], array: MicrophoneArray | None, how: Reading) -> None:
        self._audio = audio = open_audio(paths, array, how.layout)
        self.rate, self.n_channels, self.duration = audio.rate, audio.n_channels, audio.duration
        self.frame_id = how.frame_id
        if how.topic or how.fixed_frame or how.motion not in ("auto", "none"):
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


def open_recording(paths: Sequence[Path], array: MicrophoneArray | None, how: Reading) -> Recording:
    """A file, one file per channel, or a bag's folder or files. It must fit `array`, if given."""
    paths = [path.expanduser() for path in paths]
    with about(paths[0]):
        bags = list(map(is_bag, paths))
        if any(bags) and not all(bags):
            raise InputError("a bag and an audio file cannot be one recording")
    if not bags[0]:
        return _Files(paths, array, how)
    from bss_tracking_ros.replay.bag_recording import BagRecording  # slow to import

    return BagRecording(paths, array, how)
