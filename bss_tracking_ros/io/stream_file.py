"""Write one speaker's stream as a WAV file in which silence costs neither time nor space."""

import struct
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from bss_tracking_ros.core.types import Floats

_HEADER = struct.Struct("<4sI4s 4sIQQQI 4sIHHIIHH 4sII 4sI")
_WIDTH = 4  # bytes in a sample; floats keep the input's level without clipping or adding noise
_BUFFER = 65_536  # bytes: a second of audio for each system call
_IEEE_FLOAT = 3  # WAV's format tag for floats
_MAX_WAV_SIZE = 0xFFFF_FFFF  # the largest size that a WAV header can state, in bytes


class StreamFile:
    """Mono float32, as WAV, or as RF64 past 4 GB. What is not written is a hole in the file.

    libsndfile cannot leave holes. Python's files can, and raise an `OSError` that names the cause
    for each write that falls short, also at their close.
    """

    def __init__(self, path: Path, rate: int) -> None:
        self._path, self._rate = path, rate
        self._file: BinaryIO | None = None
        self._end = 0
        path.write_bytes(_header(rate, 0))

    def write(self, first_sample: int, samples: Floats) -> None:
        """Put `samples` (n_samples,) in their place, which is after the earlier ones."""
        if self._file is None or first_sample != self._end:
            self._file = self._file or self._path.open("r+b", _BUFFER)
            self._file.seek(_HEADER.size + _WIDTH * first_sample)
        self._file.write(np.ascontiguousarray(samples, "<f4").data)
        self._end = first_sample + len(samples)

    def pause(self) -> None:
        """Close the file until the next write, so that only live speakers hold one open."""
        file, self._file = self._file, None
        if file:
            file.close()

    def finish(self, n_samples: int) -> None:
        """Make it a valid file, with silence up to `n_samples`."""
        self.pause()
        n_samples = max(n_samples, self._end)
        with self._path.open("r+b") as file:
            file.truncate(_HEADER.size + _WIDTH * n_samples)
            file.write(_header(self._rate, n_samples))

    def abandon(self) -> None:
        """Close the file, and ignore any error in doing so."""
        with suppress(OSError):
            self.pause()


def _header(rate: int, n_samples: int) -> bytes:
    """A WAV or RF64 header.

    In WAV, a JUNK chunk keeps the place of RF64's ds64 chunk, so the samples never move.
    """
    data = _WIDTH * n_samples
    riff = _HEADER.size - 8 + data
    if riff < _MAX_WAV_SIZE:
        start = (b"RIFF", riff, b"WAVE", b"JUNK", 28, 0, 0, 0, 0)
    else:
        start = (b"RF64", _MAX_WAV_SIZE, b"WAVE", b"ds64", 28, riff, data, n_samples, 0)
        data = n_samples = _MAX_WAV_SIZE
    layout = (b"fmt ", 16, _IEEE_FLOAT, 1, rate, _WIDTH * rate, _WIDTH, 8 * _WIDTH)
    return _HEADER.pack(*start, *layout, b"fact", 4, n_samples, b"data", data)
