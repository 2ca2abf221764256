"""A ROS 1 bag, whole or not.

`rosbags` would hold an entry for every message in memory, and refuses a bag without its index.
"""

import struct
from collections.abc import Iterator
from io import BytesIO
from typing import BinaryIO

from bss_tracking_ros.bags.storage.compression import LARGEST, unpack
from bss_tracking_ros.bags.storage.part import Record, ScannedPart, Topic, ros2_name
from bss_tracking_ros.core.errors import InputError

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\2", b"\5", b"\6", b"\7"
_SIZE, _TIME = struct.Struct("<I"), struct.Struct("<II")
_GARBLED = (struct.error, KeyError, EOFError)
Fields = dict[bytes, bytes]


class Ros1Scan(ScannedPart):
    """The index at the file's end, if it is there, saves the first pass."""

    def survey(self) -> ScannedPart:
        """Learn its topics and times."""
        try:
            self._read_index()
        except _GARBLED:
            self.topics, self.damaged = {}, True
            super().survey()
        return self

    def _read_index(self) -> None:
        names: dict[bytes, str] = {}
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
                    self._connect(names, fields, data)
                elif fields[b"op"] == _CHUNK_INFO:
                    times.append((_time(fields[b"start_time"]), _time(fields[b"end_time"])))
                    for connection, count in struct.iter_unpack("<4sI", data):
                        self.topics[names[connection]].count += count
        if len(times) != _SIZE.unpack(header[b"chunk_count"])[0]:
            raise EOFError
        if times:
            self.start, self.end = min(times)[0], max(end for _, end in times)

    def _scan(self) -> Iterator[Record]:
        names: dict[bytes, str] = {}
        with self.path.open("rb") as file:
            file.seek(len(MAGIC))
            try:
                for fields, data in _records(file):
                    if fields[b"op"] == _CHUNK:
                        yield from self._messages(names, fields, data)
            except _GARBLED:
                self.damaged = True

    def _messages(self, names: dict[bytes, str], chunk: Fields, packed: bytes) -> Iterator[Record]:
        content = unpack(packed, chunk[b"compression"].decode(errors="replace"))
        self.damaged |= len(content) != _SIZE.unpack(chunk[b"size"])[0]
        try:
            for fields, data in _records(BytesIO(content)):
                if fields[b"op"] == _MESSAGE and fields[b"conn"] in names:
                    yield names[fields[b"conn"]], _time(fields[b"time"]), data
                elif fields[b"op"] == _CONNECTION:
                    self._connect(names, fields, data)
        except _GARBLED:
            self.damaged = True

    def _connect(self, names: dict[bytes, str], fields: Fields, data: bytes) -> None:
        about = _fields(data)
        name, kind, text = (
            each.decode(errors="replace")
            for each in (fields[b"topic"], about[b"type"], about[b"message_definition"])
        )
        names[fields[b"conn"]] = name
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
