"""Recover the messages of an MCAP file that is cut short, damaged or has no index.

The `mcap` library stops at the first damaged chunk, and gives nothing of a chunk that is cut short.
The layout is that of mcap.dev/spec.
"""

import os
import struct
import zlib
from collections.abc import Collection, Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from bss_tracking_ros.bags.storage.compression import LARGEST, unpack
from bss_tracking_ros.bags.storage.part import Record, ScannedPart, Topic, ros2_name

MAGIC = b"\x89MCAP0\r\n"
RECORD_HEAD = struct.Struct("<BQ")  # a record's opcode, and the bytes of its body
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # a message's channel id, and when it was logged
_FILE_END = struct.Struct("<9xQ12x8s")  # the footer with the summary's offset, and the magic again

# Opcodes
_FOOTER = 2
_SCHEMA = 3
_CHANNEL = 4
_MESSAGE = 5
_CHUNK = 6
_DATA_END = 15


class McapScan(ScannedPart):
    """Scans the records from byte `offset` on.

    A garbled chunk is skipped, and one that is cut short is read as far as it goes.
    """

    def __init__(self, path: Path, offset: int = len(MAGIC)) -> None:
        super().__init__(path)
        self._offset = offset

    def _scan(self, wanted: Collection[str] | None) -> Iterator[Record]:
        schemas: dict[int, tuple[str, str]] = {}
        channels: dict[int, str] = {}
        try:
            for code, body in self._unchunked():
                if code == _MESSAGE:
                    channel, time = _MESSAGE_HEAD.unpack_from(body)
                    if channel in channels:
                        yield channels[channel], time, body[_MESSAGE_HEAD.size :]
                elif code == _SCHEMA:
                    (schema,) = struct.unpack_from("<H", body)
                    schemas[schema] = schema_type(*_strings(body, 2, 3))
                elif code == _CHANNEL:
                    channel, schema = struct.unpack_from("<HH", body)
                    name, encoding = _strings(body, 4, 2)
                    channels[channel] = name
                    self.topics.setdefault(name, Topic(*schemas.get(schema, ("", "")), encoding))
        except struct.error:
            self.damaged = True

    def _unchunked(self) -> Iterator[tuple[int, bytes]]:
        """Each whole record's opcode and body, with every chunk replaced by the records in it."""
        with self.path.open("rb") as file:
            yield from _summary_definitions(file)  # the chunk that first held them may be lost
            file.seek(self._offset)
            for code, body, whole in _records(file):
                if code in (_DATA_END, _FOOTER):
                    return
                if code == _CHUNK:
                    inner = _records(BytesIO(self._content(body, whole)))
                    yield from ((code, body) for code, body, whole in inner if whole)
                elif whole:
                    yield code, body
        self.damaged = True

    def _content(self, chunk: bytes, whole: bool) -> bytes:
        size, checksum = struct.unpack_from("<16xQI", chunk)
        (method,) = _strings(chunk, 28, 1)
        content = unpack(chunk[40 + len(method) :], method)
        if whole and (len(content) != size or checksum not in (0, zlib.crc32(content))):
            self.damaged = True
            return b""
        return content


def schema_type(name: str, encoding: str, text: str) -> tuple[str, str]:
    """A schema's type name as in ROS 2, and its `.msg` text, which is empty for other encodings."""
    return ros2_name(name), text if encoding in ("ros1msg", "ros2msg") else ""


def _records(stream: BinaryIO) -> Iterator[tuple[int, bytes, bool]]:
    """Each record's opcode, its body, and whether the body is complete."""
    while len(head := stream.read(RECORD_HEAD.size)) == RECORD_HEAD.size:
        code, size = RECORD_HEAD.unpack(head)
        if not code or size > LARGEST:  # a power cut leaves zeros
            return
        body = stream.read(size)
        yield code, body, len(body) == size


def _summary_definitions(file: BinaryIO) -> list[tuple[int, bytes]]:
    """The schemas and then the channels in the summary, if the file has both."""
    file.seek(max(file.seek(0, os.SEEK_END) - _FILE_END.size, 0))
    start, magic = _FILE_END.unpack(file.read().rjust(_FILE_END.size))
    if magic != MAGIC or not 0 < start < file.tell():
        return []
    file.seek(start)
    records = [(c, body) for c, body, whole in _records(file) if whole and c in (_SCHEMA, _CHANNEL)]
    return sorted(records) if len({code for code, _ in records}) == 2 else []


def _strings(body: bytes, at: int, count: int) -> Iterator[str]:
    """Read `count` length-prefixed strings, starting at byte `at`."""
    for _ in range(count):
        (size,) = struct.unpack_from("<I", body, at)
        at += 4 + size
        yield body[at - size : at].decode(errors="replace")
