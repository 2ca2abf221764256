"""A ROS 1 bag (format 2.0), whole or not.

`rosbags` is as fast, but holds an index entry for every message: 2 MB for one minute of audio and
odometry at 150 messages a second, and 16 MB for ten, where this reader stays at 4 to 8 MB. It also
sorts the messages by time, which shuffles the audio around a clock that was set back, and refuses
a bag without its index.
"""

import struct
from collections.abc import Collection, Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

from bss_tracking_ros.bags.storage.compression import LARGEST, unpack
from bss_tracking_ros.bags.storage.part import Record, ScannedPart, Topic, ros2_name
from bss_tracking_ros.core.errors import InputError

MAGIC = b"#ROSBAG V2.0\n"
_SIZE = struct.Struct("<I")  # the length before a header, a field or a record's data
_TIME = struct.Struct("<II")  # seconds and nanoseconds
_GARBLED = (struct.error, KeyError, EOFError)  # what parsing raises on damage
_CACHE_SIZE = 4 << 20  # bytes of unpacked chunks that are kept for another iterator
_RECORD_OVERHEAD = 150  # bytes that Python takes for each cached message, beside its data

# Values of a record's `op` field
_MESSAGE = b"\2"
_CHUNK = b"\5"
_CHUNK_INFO = b"\6"
_CONNECTION = b"\7"

Fields = dict[bytes, bytes]  # a record's header


class _CachedChunk(NamedTuple):
    size: int  # bytes of memory
    records: list[Record]


class Ros1Scan(ScannedPart):
    """The index at the file's end, if it is there, saves the first pass."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._names: dict[bytes, str] = {}  # each connection's topic
        self._chunks: dict[int, set[str]] = {}  # each chunk's topics, by its offset in the file
        self._cache: dict[int, _CachedChunk] = {}  # by offset, oldest first

    def survey(self) -> ScannedPart:
        """Learn the topics and times from the index, or else by reading the whole file."""
        try:
            self._read_index()
        except _GARBLED:
            self.topics, self._chunks, self._names, self.damaged = {}, {}, {}, True
            super().survey()
        return self

    def _read_index(self) -> None:
        times = []
        with self.path.open("rb") as file:
            file.seek(len(MAGIC))
            header, _ = next(_records(file), ({}, b""))
            if header.get(b"encryptor"):
                raise InputError("it is encrypted; run `rosbag decrypt` on it first")
            (index,) = struct.unpack("<Q", header[b"index_pos"])
            if not 0 < index <= self.path.stat().st_size:
                raise EOFError
            file.seek(index)
            for fields, data in _records(file):
                if fields[b"op"] == _CONNECTION:
                    self._connect(fields, data)
                elif fields[b"op"] == _CHUNK_INFO:
                    times.append((_time(fields[b"start_time"]), _time(fields[b"end_time"])))
                    (offset,) = struct.unpack("<Q", fields[b"chunk_pos"])
                    if offset >= index:
                        raise EOFError
                    topics = self._chunks[offset] = set()
                    for connection, count in struct.iter_unpack("<4sI", data):
                        self.topics[self._names[connection]].count += count
                        topics.add(self._names[connection])
        if len(times) != _SIZE.unpack(header[b"chunk_count"])[0]:
            raise EOFError
        if times:
            self.start, self.end = min(times)[0], max(end for _, end in times)

    def _scan(self, wanted: Collection[str] | None) -> Iterator[Record]:
        with self.path.open("rb") as file:
            try:
                if self._chunks:
                    for offset, topics in self._chunks.items():
                        if wanted is None or not topics.isdisjoint(wanted):
                            yield from self._chunk_at(file, offset)
                    return
                file.seek(len(MAGIC))
                for fields, data in _records(file):
                    if fields[b"op"] == _CHUNK:
                        yield from self._messages(fields, data)
            except _GARBLED:
                self.damaged = True

    def _chunk_at(self, file: BinaryIO, offset: int) -> list[Record]:
        """The messages of the chunk at `offset`.

        The last few chunks are cached: audio and motion are read side by side, and bzip2 is slow.
        """
        if offset not in self._cache:
            file.seek(offset)
            try:
                records = list(self._messages(*next(_records(file), ({}, b""))))
            except _GARBLED:
                records, self.damaged = [], True
            while sum(chunk.size for chunk in self._cache.values()) > _CACHE_SIZE:
                del self._cache[next(iter(self._cache))]
            size = sum(len(data) + _RECORD_OVERHEAD for _, _, data in records)
            self._cache[offset] = _CachedChunk(size, records)
        return self._cache[offset].records

    def _messages(self, chunk: Fields, packed: bytes) -> Iterator[Record]:
        content = unpack(packed, chunk[b"compression"].decode(errors="replace"))
        self.damaged |= len(content) != _SIZE.unpack(chunk[b"size"])[0]
        try:
            for fields, data in _records(BytesIO(content)):
                if fields[b"op"] == _MESSAGE and fields[b"conn"] in self._names:
                    yield self._names[fields[b"conn"]], _time(fields[b"time"]), data
                elif fields[b"op"] == _CONNECTION:
                    self._connect(fields, data)
        except _GARBLED:
            self.damaged = True

    def _connect(self, fields: Fields, data: bytes) -> None:
        header = _fields(data)
        name, kind, text = (
            each.decode(errors="replace")
            for each in (fields[b"topic"], header[b"type"], header[b"message_definition"])
        )
        self._names[fields[b"conn"]] = name
        self.topics.setdefault(name, Topic(ros2_name(kind), text, "ros1"))


def _records(stream: BinaryIO) -> Iterator[tuple[Fields, bytes]]:
    while head := stream.read(4):
        fields = _fields(stream.read(_size(head)))
        size, chunk = _size(stream.read(4)), fields[b"op"] == _CHUNK
        # The chunk that is being written has a size of 0, and reaches to the file's end.
        data = stream.read(LARGEST if chunk and not size else size)
        if len(data) < size and not chunk:
            raise EOFError
        yield fields, data


def _size(data: bytes) -> int:
    if (size := _SIZE.unpack(data)[0]) > LARGEST:
        raise EOFError
    return int(size)


def _fields(data: bytes) -> Fields:
    fields, at = {}, 0
    while at < len(data):
        end = at + 4 + _SIZE.unpack_from(data, at)[0]
        name, _, fields[name] = data[at + 4 : end].partition(b"=")
        at = end
    return fields


def _time(data: bytes) -> int:
    seconds, nanoseconds = _TIME.unpack(data)
    return int(seconds * 1_000_000_000 + nanoseconds)
