"""Find the samples in a WAV, RF64 or Wave64 file, whatever sizes its recorder left in the header.

libsndfile believes a size that is too small, corrects one that is too large without a word, and
reads `arecord`'s 24 bits in four bytes as three bytes or as 32 bits, depending on the samples.
"""

import os
import re
import struct
from dataclasses import dataclass
from typing import BinaryIO, Literal, NamedTuple

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.io.pcm import SampleFormat, check_channels

MAGIC = re.compile(rb"(RIF[FX]|RF64|BW64)....WAVE|riff\x2e\x91\xcf\x11", re.DOTALL)
MAX_CHUNKS = 1000  # the most chunks that are read before the samples, or after them

_INTEGER = 1  # the format tag WAVE_FORMAT_PCM
_FLOAT = 3  # WAVE_FORMAT_IEEE_FLOAT
_EXTENSIBLE = 0xFFFE  # WAVE_FORMAT_EXTENSIBLE: the real tag follows later in the chunk
_NAME = re.compile(rb"[ -~]{4}")
# What editors and taggers put after the samples, known even where its own size is wrong.
_METADATA = re.compile(rb"LIST|id3 |ID3[ \x02-\x04]|iXML|bext|cue |JUNK|APET|_PMX|smpl")
_ID3V1_SIZE = 128  # bytes in an ID3v1 tag, which starts with TAG and ends the file
_SIZE_WRAP = 1 << 32  # bytes at which a 32-bit size wraps around
_PROBE = 1 << 20  # bytes of samples that are examined to tell the two layouts of 24 bits apart
_PADDING = 4096  # bytes of zeros, up to which a file may be filled after its end
# Recorders that do not know the length yet write a size of 2 or 4 GiB, or a little less.
_PLACEHOLDERS = (
    range(0x7FFF0000, 0x80000001),
    range(0xFFFF0000, _SIZE_WRAP),
    range(1 << 62, 1 << 64),
)


@dataclass(frozen=True)
class Samples:
    """Where a file's interleaved samples are. `fault` is what is wrong with the file, or empty."""

    rate: int
    n_channels: int
    sample_format: SampleFormat
    offset: int
    n_bytes: int
    fault: str = ""

    @property
    def frame_bytes(self) -> int:
        """The size of one sample of every channel."""
        return self.n_channels * self.sample_format.width


class _Chunk(NamedTuple):
    name: bytes
    start: int  # the offset of its content
    size: int  # of its content in bytes, as its header states it


class _Chunks:
    """A RIFF or Wave64 file as a sequence of named chunks."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self.size = stream, stream.seek(0, os.SEEK_END)
        magic = self.read(0, 4)
        self.order: Literal["big", "little"] = "big" if magic == b"RIFX" else "little"
        self._wave64 = magic == b"riff"
        self.first = 40 if self._wave64 else 12

    def read(self, offset: int, count: int) -> bytes:
        self._stream.seek(min(offset, self.size))
        return self._stream.read(count)

    def at(self, offset: int) -> _Chunk | None:
        """The chunk that starts at `offset`, or None if none can start there."""
        length = 24 if self._wave64 else 8
        head = self.read(offset, length)
        if len(head) < length or not _NAME.match(head):
            return None
        size = int.from_bytes(head[16:] if self._wave64 else head[4:], self.order)
        return _Chunk(head[:4], offset + length, max(size - length, 0) if self._wave64 else size)

    def padded(self, offset: int) -> int:
        return offset + -offset % (8 if self._wave64 else 2)

    def only_chunks_from(self, end: int) -> bool:
        """Whether the file holds no samples after `end`. Not every writer pads a chunk."""
        return any(self._reaches_the_end(start) for start in {end, self.padded(end)})

    def _reaches_the_end(self, offset: int) -> bool:
        if (rest := self.size - offset) <= _PADDING and not any(self.read(offset, rest)):
            return True
        for count in range(MAX_CHUNKS):
            name = self.read(offset, 4)
            tag = name.startswith(b"TAG") and offset + _ID3V1_SIZE == self.size
            if tag or _METADATA.match(name) or (count and self.size - offset < 8):
                return True
            if not (chunk := self.at(offset)) or chunk.start + chunk.size > self.size:
                break
            offset = min(self.padded(chunk.start + chunk.size), self.size)
        return False


def find_samples(stream: BinaryIO) -> Samples | None:
    """Find the samples in a file that starts with `MAGIC`.

    Returns None unless they are plain integers or floats.
    """
    chunks = _Chunks(stream)
    offset, description, long_size = chunks.first, b"", None
    for _ in range(MAX_CHUNKS):
        if not (chunk := chunks.at(offset)):
            raise InputError("its WAV header is damaged, or ends before the audio begins")
        name, start, size = chunk
        if name == b"data":
            break
        if name == b"fmt ":
            description = chunks.read(start, min(size, 40))
        elif name == b"ds64":
            long_size = int.from_bytes(chunks.read(start + 8, 8), "little")
        offset = chunks.padded(start + size)
        if not chunks.at(offset) or chunks.read(start + size, 4) in (b"fmt ", b"data"):
            offset = start + size  # its writer did not pad it
    else:
        raise InputError(f"its WAV header has more than {MAX_CHUNKS} chunks, which is the limit")
    if not (layout := _parse_fmt(description, chunks, start)):
        return None
    if long_size is not None and (long_size or size == _SIZE_WRAP - 1):
        size = long_size
    rate, n_channels, sample_format = layout
    n_bytes, fault = _true_size(chunks, start, size, n_channels * sample_format.width)
    return Samples(rate, n_channels, sample_format, start, n_bytes, fault)


def _parse_fmt(fmt: bytes, chunks: _Chunks, start: int) -> tuple[int, int, SampleFormat] | None:
    """The rate, the channel count and the format in a `fmt ` chunk."""
    if len(fmt) < 16:
        return None
    big_endian = chunks.order == "big"
    endian = ">" if big_endian else "<"
    coding, n_channels, rate, _, frame_bytes, bits = struct.unpack_from(f"{endian}HHIIHH", fmt)
    check_channels(n_channels)
    plain = coding != _EXTENSIBLE
    if not plain and len(fmt) >= 28:
        coding = max(struct.unpack_from(f"{endian}HH", fmt, 24))  # RIFX writers use either half
    width = -(-bits // 8)
    if frame_bytes % n_channels == 0:
        width = max(width, frame_bytes // n_channels)
    if coding == _FLOAT and width in (4, 8):
        return rate, n_channels, SampleFormat("F", 8 * width, width, big_endian)
    if coding != _INTEGER or not 1 <= width <= 4:
        return None
    if plain and not big_endian and (bits, width) == (24, 4):
        # arecord fills the low three bytes. The standard fills the high ones, and leaves a zero.
        pieces = (chunks.read(at, _PROBE) for at in range(start, chunks.size, _PROBE))
        probe = next((piece for piece in pieces if piece.strip(b"\0")), b"")
        if any(probe[::4]) or not any(probe[3::4]):
            return rate, n_channels, SampleFormat("S", 24, 4, False)
    kind = "U" if width == 1 else "S"
    return rate, n_channels, SampleFormat(kind, 8 * width, width, big_endian and width > 1)


def _true_size(chunks: _Chunks, start: int, stated: int, frame_bytes: int) -> tuple[int, str]:
    """How many bytes of samples follow `start`, and what is wrong if that is not `stated`."""
    present = chunks.size - start
    unfinished = "has an unfinished header, as a killed recorder or a pipe leaves it"
    if stated > present:
        if any(stated in sizes for sizes in _PLACEHOLDERS):
            return present, unfinished
        return present, f"is cut short at {100 * present // stated}% of the length in its header"
    if MAGIC.match(chunks.read(chunks.padded(start + stated), 12)):
        return stated, "has a second WAV file joined to its end, which is left out"
    if present - stated < frame_bytes or chunks.only_chunks_from(start + stated):
        return stated, ""
    unwrapped = present - (present - stated) % _SIZE_WRAP
    if unwrapped > stated and chunks.only_chunks_from(start + unwrapped):
        return unwrapped, "is longer than the 4 GiB that its header can state"
    return present, unfinished
