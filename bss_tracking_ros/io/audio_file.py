"""Read an audio file a piece at a time."""

import os
from collections.abc import Iterator
from pathlib import Path

import soundfile as sf

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.framing import check_rate
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.io.text import about

_CHUNK = 4096  # samples; a damaged file loses at most this many before the damage


class AudioFile:
    """A WAV or FLAC file whose channels fit `array`."""

    def __init__(self, path: str | Path, array: MicrophoneArray) -> None:
        self._path = Path(path).expanduser()
        with about(path), self._path.open("rb") as stream:
            try:
                with sf.SoundFile(os.dup(stream.fileno())) as file:
                    rate, n_channels, n_samples = file.samplerate, file.channels, file.frames
            except sf.LibsndfileError as error:
                raise InputError(f"not a WAV or FLAC file: {error.error_string}") from None
            check_rate(rate)
            array.check_channel_count(n_channels)
            if n_samples == 0:
                raise InputError("it holds no audio")
        self.rate: int = rate
        self.n_channels: int = n_channels
        self.duration: float = n_samples / rate
        self.warning: str | None = None  # set if the file turns out to end early

    def chunks(self) -> Iterator[Floats]:
        """Float32 (n_samples, n_channels), up to the end or to where the file is damaged."""
        done = 0
        with self._path.open("rb") as stream, sf.SoundFile(stream.fileno(), closefd=False) as file:
            try:
                while len(chunk := file.read(_CHUNK, "float32", always_2d=True)):
                    done += len(chunk)
                    yield chunk
            except sf.LibsndfileError:
                self.warning = (
                    f"{self._path} is damaged or cut short after {done / self.rate:.1f} s;"
                    " the result ends there"
                )
