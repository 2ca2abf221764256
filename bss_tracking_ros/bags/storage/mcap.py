"""An MCAP file's messages as they were written, also without its end or from ROS 1."""

import os
import struct
import zlib
from collections.abc import Callable, Collection, Iterator
from io import BytesIO
from typing import BinaryIO

from bss_tracking_ros.bags.storage.compression import LARGEST, unpack
from bss_tracking_ros.bags.storage.part import Record, ScannedPart, Topic, ros2_name

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _MESSAGE_INDEX, _DATA_END = 2, 3, 4, 5, 6, 7, 15
_END = struct.Struct("<9xQ12x8s")  # the footer, with the summary's place, and the magic again
_RECORD, _MESSAGE_HEAD = struct.Struct("<BQ"), struct.Struct("<H4xQ8x")


class McapScan(ScannedPart):
    """A garbled chunk is passed over, and the last one is read as far as it goes."""

    def _scan(self, wanted: Collection[str] | None) -> Iterator[Record]:
        schemas: dict[int, tuple[str, str]] = {}
        channels: dict[int, str] = {}

        def unwanted(channel: int) -> bool:
            return wanted is not None and channel in channels and channels[channel] not in wanted

        try:
            for code, body in self._unchunked(unwanted):
                if code == _MESSAGE:
                    channel, time = _MESSAGE_HEAD.unpack_from(body)
                    if channel in channels:
                        yield channels[channel], time, body[_MESSAGE_HEAD.size :]
                elif code == _SCHEMA:
                    kind, language, text = _strings(body, 2, 3)
                    definition = text if language in ("ros1msg", "ros2msg") else ""
                    schemas[struct.unpack_from("<H", body)[0]] = ros2_name(kind), definition
                elif code == _CHANNEL:
                    channel, schema = struct.unpack_from("<HH", body)
                    name, encoding = _strings(body, 4, 2)
                    channels[channel] = name
                    self.topics.setdefault(name, Topic(*schemas.get(schema, ("", "")), encoding))
        except struct.error:
            self.damaged = True

    def _unchunked(self, unwanted: Callable[[int], bool]) -> Iterator[tuple[int, bytes]]:
        """Where a summary has the definitions, chunks of `unwanted` channels stay packed."""
        with self.path.open("rb") as file:
            definitions = _definitions(file)
            yield from definitions
            file.seek(len(MAGIC))
            for code, body, whole in _records(file):
                if code in (_DATA_END, _FOOTER):
                    return
                if code == _CHUNK:
                    if definitions and (held := _indexed(file)) and all(map(unwanted, held)):
                        continue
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


def _records(stream: BinaryIO) -> Iterator[tuple[int, bytes, bool]]:
    """Each one's kind, its bytes, and whether they are all there. Zeros follow a power cut."""
    while len(head := stream.read(_RECORD.size)) == _RECORD.size:
        code, size = _RECORD.unpack(head)
        if not code or size > LARGEST:
            return
        body = stream.read(size)
        yield code, body, len(body) == size


def _definitions(file: BinaryIO) -> list[tuple[int, bytes]]:
    """The schemas and then the channels in the summary, if the file has both."""
    file.seek(max(file.seek(0, os.SEEK_END) - _END.size, 0))
    start, magic = _END.unpack(file.read().rjust(_END.size))
    if magic != MAGIC or not 0 < start < file.tell():
        return []
    file.seek(start)
    found = [(c, body) for c, body, whole in _records(file) if whole and c in (_SCHEMA, _CHANNEL)]
    return sorted(found) if len({code for code, _ in found}) == 2 else []


def _indexed(file: BinaryIO) -> list[int]:
    """The channels of the chunk that has just been read, by the index records after it."""
    channels, at = [], file.tell()
    while (
        len(head := file.read(_RECORD.size + 2)) == _RECORD.size + 2 and head[0] == _MESSAGE_INDEX
    ):
        if not 2 <= (size := _RECORD.unpack_from(head)[1]) <= LARGEST:
            break
        channels.append(int.from_bytes(head[-2:], "little"))
        file.seek(at := at + _RECORD.size + size)
    file.seek(at)
    return channels


def _strings(body: bytes, at: int, count: int) -> Iterator[str]:
    for _ in range(count):
        (size,) = struct.unpack_from("<I", body, at)
        at += 4 + size
        yield body[at - size : at].decode(errors="replace")
