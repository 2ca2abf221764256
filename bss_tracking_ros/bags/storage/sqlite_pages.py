"""The rows of a damaged sqlite3 bag, straight from its pages.

SQLite finds rows through a tree whose upper pages are written late, so a file that is cut short may
have thousands of whole rows and no way to them. The layout is that of sqlite.org/fileformat.html.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

_TABLE_LEAF = 13  # the first byte of a B-tree page that holds rows
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by serial type
_CONSTANT_ONE = 9  # the serial type of the integer 1, which takes no bytes
_GARBLED = (IndexError, KeyError, ValueError, struct.error)


class Row(NamedTuple):
    """A row of the table of messages."""

    id: int
    topic_id: int
    time: int  # nanoseconds
    data: bytes


def page_size(header: bytes) -> int:
    """The bytes in a page, according to the file's `header`."""
    size = int.from_bytes(header[16:18], "big")
    return size if size > 1 else 1 << 16


def rows_after(path: Path, last: int) -> Iterator[Row]:
    """Every whole row of the table of messages whose id is above `last`, in order."""
    with path.open("rb") as file:
        pages = _Pages(file)
        first_rows = ((next(pages.rows(n), None), n) for n in range(2, pages.count + 1))
        for _, number in sorted((row.id, number) for row, number in first_rows if row):
            for row in pages.rows(number):
                if row.id > last:
                    last = row.id
                    yield row


class _Pages:
    def __init__(self, file: BinaryIO) -> None:
        self._file, header = file, file.read(21)
        self._size = page_size(header)
        self._usable = self._size - int.from_bytes(header[20:], "big")
        self.count = file.seek(0, 2) // self._size

    def rows(self, number: int) -> Iterator[Row]:
        page = self._read(number)
        if page[0] != _TABLE_LEAF:
            return
        for cell in range(int.from_bytes(page[3:5], "big")):
            row = None
            with suppress(*_GARBLED):  # a row of another table raises these too
                size, at = _varint(page, struct.unpack_from(">H", page, 8 + 2 * cell)[0])
                key, at = _varint(page, at)
                row = Row(key, *_columns(self._payload(page, at, size)))
            if row:
                yield row

    def _read(self, number: int) -> bytes:
        if not 0 < number <= self.count:
            raise ValueError
        self._file.seek((number - 1) * self._size)
        return self._file.read(self._size)

    def _payload(self, page: bytes, at: int, size: int) -> bytes:
        """A row's record. What does not fit on the leaf is in a chain of overflow pages."""
        max_local, min_local = self._usable - 35, (self._usable - 12) * 32 // 255 - 23
        if size <= max_local:
            return page[at : at + size]
        if size > self.count * self._size:
            raise ValueError
        local = min_local + (size - min_local) % (self._usable - 4)
        local = local if local <= max_local else min_local
        data, link = bytearray(page[at : at + local]), page[at + local : at + local + 4]
        while len(data) < size:
            page = self._read(int.from_bytes(link, "big"))
            data += page[4 : self._usable]
            link = page[:4]
        return bytes(data[:size])


def _columns(record: bytes) -> tuple[int, int, bytes]:
    """The topic id, the time and the message in a record of the table of messages."""
    end, at = _varint(record, 0)
    serial_types: list[int] = []
    while at < end and len(serial_types) < 5:
        serial_type, at = _varint(record, at)
        serial_types.append(serial_type)
    key, *integers, blob = serial_types
    values = []
    for serial_type in integers:
        value = record[at : (at := at + _INTEGER_BYTES[serial_type])]
        values.append(int.from_bytes(value, "big", signed=True) + (serial_type == _CONSTANT_ONE))
    topic, time = values
    if key or blob != 12 + 2 * (len(record) - at):
        raise ValueError
    return topic, time, record[at:]


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Decode the variable-length integer at byte `at`. Returns it, and the offset after it."""
    value = 0
    for place in range(at, at + 8):
        value = value << 7 | data[place] & 127
        if data[place] < 128:
            return value, place + 1
    return value << 8 | data[at + 8], at + 9
