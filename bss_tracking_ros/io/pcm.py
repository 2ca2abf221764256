"""Raw samples to floats, in the formats that GStreamer and `audio_common` name."""

import re

import numpy as np

from bss_tracking_ros.core.array import MAX_CHANNELS
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.types import Floats

# `S24LE` has three bytes a sample, and `S24_32LE` the same in the low bytes of four.
_FORMAT = re.compile(r"([SU])(8|16|24|24_32|32)_?(LE|BE)?|(F)(32|64)_?(LE|BE)?")


def check_channels(n_channels: int) -> None:
    """Refuse a channel count that no input has."""
    if not 1 <= n_channels <= MAX_CHANNELS:
        raise InputError(f"it has {n_channels} channels; there must be 1 to {MAX_CHANNELS}")


def decode(data: bytes, sample_format: str, n_channels: int) -> Floats:
    """Float32 (n_samples, n_channels) with a full scale of 1, from interleaved `data`."""
    check_channels(n_channels)
    if not (match := _FORMAT.fullmatch(sample_format.upper())):
        raise InputError(f"unknown sample format {sample_format!r}; expected one like S16LE")
    kind, size, order = match.groups()[3:] if match[4] else match.groups()[:3]
    bits, width, endian = int(size[:2]), int(size[-2:]) // 8, ">" if order == "BE" else "<"
    if len(data) % (width * n_channels):
        raise InputError(
            f"its {len(data)} bytes are not whole samples of {n_channels} channels"
            f" in {sample_format}"
        )
    if kind == "F":
        with np.errstate(over="ignore"):
            values = np.frombuffer(data, f"{endian}f{width}").astype(np.float32)
        return values.reshape(-1, n_channels)
    octets = np.frombuffer(data, np.uint8).reshape(-1, width)[:, :: 1 if endian == "<" else -1]
    words = np.zeros((len(octets), 4), np.uint8)
    words[:, 4 - bits // 8 :] = octets[:, : bits // 8]
    if kind == "U":
        words[:, 3] ^= 0x80
    return (words.view("<i4").astype(np.float32) / np.float32(2**31)).reshape(-1, n_channels)
