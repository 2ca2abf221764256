"""A ROS 1 bag, whole or not.

`rosbags` would hold an entry for every message in memory, and refuses a bag without its index.
"""

import struct
from collections.abc import Collection, Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from bss_tracking_ros.bags.storage.compression import LARGEST, unpack
from bss_tracking_ros.bags.storage.part import Record, ScannedPart, Topic, ros2_name
from bss_tracking_ros.core.errors import InputError

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\2", b"\5", b"\6", b"\7"
_SIZE, _TIME = struct.Struct("<I"), struct.Struct("<II")
_GARBLED = (struct.error, KeyError, EOFError)
_KEPT, _OVERHEAD = 4 << 20, 150  # bytes of unpacked chunks, and of Python's for each message
Fields = dict[bytes, bytes]


class Ros1Scan(ScannedPart):
    """The index at the file's end, if it is there, saves the first pass."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._names: dict[bytes, str] = {}  # each connection's topic
        self._chunks: dict[int, set[str]] = {}  # each one's topics, by its place in the file
        self._kept: dict[int, tuple[int, list[Record]]] = {}  # their sizes and messages

    def survey(self) -> ScannedPart:
        """Learn its topics and times."""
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
                    (place,) = struct.unpack("<Q", fields[b"chunk_pos"])
                    if place >= index:
                        raise EOFError
                    held = self._chunks[place] = set()
                    for connection, count in struct.iter_unpack("<4sI", data):
                        self.topics[self._names[connection]].count += count
                        held.add(self._names[connection])
        if len(times) != _SIZE.unpack(header[b"chunk_count"])[0]:
            raise EOFError
        if times:
            self.start, self.end = min(times)[0], max(end for _, end in times)

    def _scan(self, wanted: Collection[str] | None) -> Iterator[Record]:
        with self.path.open("rb") as file:
            try:
                if self._chunks:
                    for place, held in self._chunks.items():
                        if wanted is None or not held.isdisjoint(wanted):
                            yield from self._chunk_at(file, place)
                    return
                file.seek(len(MAGIC))
                for fields, data in _records(file):
                    if fields[b"op"] == _CHUNK:
                        yield from self._messages(fields, data)
            except _GARBLED:
                self.damaged = True

    def _chunk_at(self, file: BinaryIO, place: int) -> list[Record]:
        """The last few are kept: audio and motion are read side by side, and bzip2 is slow."""
        if place not in self._kept:
            file.seek(place)
            try:
                records = list(self._messages(*next(_records(file), ({}, b""))))
            except _GARBLED:
                records, self.damaged = [], True
            while sum(size for size, _ in self._kept.values()) > _KEPT:
                del self._kept[next(iter(self._kept))]
            self._kept[place] = sum(len(record[2]) + _OVERHEAD for record in records), records
        return self._kept[place][1]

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
        about = _fields(data)
        name, kind, text = (
            each.decode(errors="replace")
            for each in (fields[b"topic"], about[b"type"], about[b"message_definition"])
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
