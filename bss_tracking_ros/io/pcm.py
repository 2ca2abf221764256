"""Raw samples to floats, in the formats that GStreamer, `audio_common` and ALSA name."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bss_tracking_ros.core.array import MAX_CHANNELS
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.types import Floats

# `S24LE` has three bytes a sample, and `S24_32LE` the same in the low bytes of four.
_FORMAT = re.compile(r"([SU](?:8|16|24|24_32|32)|F(?:32|64))_?(LE|BE)?")
# ALSA's names that are not GStreamer's with an underscore. Its `S24_LE` has four bytes.
_ALSA = (
    (r"^([SU]24)_(LE|BE)$", r"\1_32\2"),
    (r"^([SU]24)_3(LE|BE)$", r"\1\2"),
    (r"^FLOAT64", "F64"),
    (r"^FLOAT(32)?", "F32"),
)


class SampleFormat(NamedTuple):
    """How one sample is stored. It prints as GStreamer's name."""

    kind: str  # S (signed), U (unsigned) or F (float)
    bits: int
    width: int  # bytes that a sample takes, with any padding
    big_endian: bool

    def __str__(self) -> str:
        padded = f"_{8 * self.width}" if self.bits < 8 * self.width else ""
        order = "" if self.width == 1 else "BE" if self.big_endian else "LE"
        return f"{self.kind}{self.bits}{padded}{order}"


@lru_cache(maxsize=64)
def parse_format(name: str) -> SampleFormat:
    """The format that GStreamer or `arecord` calls `name`, in any letter case."""
    text = name.strip().upper()
    for pattern, replacement in _ALSA:
        text = re.sub(pattern, replacement, text)
    if not (match := _FORMAT.fullmatch(text)):
        raise InputError(
            f"unknown sample format {name!r}; expected one like S16LE, S24_3LE, S32_LE or FLOAT_LE"
        )
    kind, size = match[1][0], match[1][1:]
    width = int(size[-2:]) // 8
    return SampleFormat(kind, int(size[:2]), width, match[2] == "BE" and width > 1)


def check_channels(n_channels: int) -> None:
    """Refuse a channel count that no input has."""
    if not 1 <= n_channels <= MAX_CHANNELS:
        raise InputError(f"it has {n_channels} channels; there must be 1 to {MAX_CHANNELS}")


def decode(data: Any, sample_format: str, n_channels: int) -> Floats:
    """New float32 (n_samples, n_channels) with a full scale of 1, from any interleaved buffer."""
    check_channels(n_channels)
    kind, bits, width, big_endian = parse_format(sample_format)
    view = memoryview(data)
    if view.nbytes % (width * n_channels):
        raise InputError(
            f"its {view.nbytes} bytes are not whole samples of {n_channels} channels"
            f" in {sample_format}"
        )
    buffer, endian = view if view.c_contiguous else view.tobytes(), ">" if big_endian else "<"
    if kind == "F" and width == 8:
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.frombuffer(buffer, f"{endian}f8").astype(np.float32)
    elif kind == "F":
        values = np.frombuffer(buffer, f"{endian}f4").astype(np.float32)
    elif kind == "S" and bits != 24:
        values = np.frombuffer(buffer, f"{endian}i{width}").astype(np.float32)
        values *= 2.0 ** (1 - bits)
    else:
        octets = np.frombuffer(buffer, np.uint8).reshape(-1, width)[:, :: -1 if big_endian else 1]
        words = np.zeros((len(octets), 4), np.uint8)
        for index in range(bits // 8):  # a column at a time is faster than rows of three
            words[:, 4 - bits // 8 + index] = octets[:, index]
        if kind == "U":
            words[:, 3] ^= 0x80
        values = words.view("<i4").astype(np.float32)
        values *= 2.0**-31
    return values.reshape(-1, n_channels)
