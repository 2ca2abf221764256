"""Unpack what bags compress, as far as it is there."""

import bz2
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from lz4.frame import LZ4FrameDecompressor

from bss_tracking_ros.core.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD = b"\x28\xb5\x2f\xfd"  # the magic number of a Zstandard frame
LARGEST = 1 << 30  # bytes; a chunk or a message that claims more is taken for damage
_UNPACKERS: dict[str, Any] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}
_PIECE = 1 << 17  # bytes that are unpacked at a time


def unpack(data: bytes, method: str) -> bytes:
    """Decompress `data`: as far as it goes if it is cut short, and to nothing if it is garbled."""
    if method in ("", "none"):
        return data
    if method not in _UNPACKERS:
        raise InputError(f"it is compressed with {method!r}, not with {' or '.join(_UNPACKERS)}")
    unpacker, pieces = _UNPACKERS[method](), []
    with suppress(zstd.ZstdError, RuntimeError, OSError):
        pieces.append(unpacker.decompress(data, _PIECE))
        while pieces[-1] and not unpacker.eof and len(pieces) * _PIECE < LARGEST:
            pieces.append(unpacker.decompress(b"", _PIECE))
        return b"".join(pieces)
    return b""


def unpack_file(source: Path, target: Path) -> None:
    """Write what a `.zstd` file holds, up to where it is cut short or garbled."""
    with (
        zstd.open(source) as packed,
        target.open("wb") as plain,
        suppress(EOFError, zstd.ZstdError),
    ):
        while piece := packed.read1(_PIECE):
            plain.write(piece)
