"""Read an audio file a piece at a time."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import soundfile as sf

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.framing import check_rate
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.io.text import about

_CHUNK = 4096  # samples; a damaged file loses at most this many before the damage
_UNKNOWN_LENGTH = 1 << 60  # libsndfile gives more for a FLAC file that was written to a pipe


class _ForwardOnly(sf.SoundFile):
    """soundfile seeks after each read, which fails at the end of a file of unknown length."""

    def seekable(self) -> bool:
        return False


class AudioFile:
    """A WAV or FLAC file whose channels fit `array`, if one is given."""

    def __init__(self, path: str | Path, array: MicrophoneArray | None = None) -> None:
        self._path = Path(path).expanduser()
        with about(path):
            with self._open() as file:
                self.rate: int = file.samplerate
                self.n_channels: int = file.channels
                self._length: int = file.frames
            check_rate(self.rate)
            if array is not None:
                array.check_channel_count(self.n_channels)
            if next(self._read(), None) is None:
                raise InputError("it holds no audio that can be read, or its header is unfinished")
            if self._length > _UNKNOWN_LENGTH:
                self._length = sum(map(len, self._read()))
        self.duration = self._length / self.rate
        self.warning: str | None = None  # set if the file turns out to end early

    def chunks(self) -> Iterator[Floats]:
        """Float32 (n_samples, n_channels), up to the end or to where the file is damaged."""
        done = 0
        with about(self._path):
            for chunk in self._read():
                done += len(chunk)
                yield chunk
        if done < self._length:
            self.warning = (
                f"{self._path} is damaged or cut short after {done / self.rate:.1f} s;"
                " the result ends there"
            )

    def _open(self) -> sf.SoundFile:
        if self._path.is_fifo():
            raise InputError("it is a pipe; save the audio to a file first")
        with self._path.open("rb") as stream:  # Python's errors name the cause; libsndfile's do not
            try:
                return _ForwardOnly(os.dup(stream.fileno()))
            except sf.LibsndfileError as error:
                raise InputError(f"not a WAV or FLAC file: {error.error_string}") from None

    def _read(self) -> Iterator[Floats]:
        with self._open() as file, suppress(sf.LibsndfileError):
            while len(chunk := file.read(_CHUNK, "float32", always_2d=True)):
                yield chunk
