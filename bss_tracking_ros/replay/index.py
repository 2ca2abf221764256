"""`index.csv`: what became of each recording of an archive."""

import csv
import os
import uuid
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal, NamedTuple

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.io.text import about

INDEX = "index.csv"
_LONGEST_MESSAGE = 4000  # characters; a longer one is cut

Status = Literal["done", "skipped", "differs", "failed", "pending"]


@dataclass(frozen=True)
class Entry:
    """What became of one recording. Both paths are absolute."""

    recording: Path
    folder: Path | None
    status: Status
    duration: float | None = None  # seconds
    n_speakers: int | None = None
    messages: tuple[str, ...] = ()  # the cause of a failure, or the warnings
    notes: tuple[str, ...] = ()  # what was chosen for the user


class _Row(NamedTuple):
    """A line of the file. The fields' names are its header."""

    recording: str
    folder: str
    status: str
    duration: str
    speakers: str
    message: str


class Index:
    """A row for each recording. Those of earlier runs stay, unless this run has a newer one."""

    def __init__(self, out: Path) -> None:
        self.path = out / INDEX
        self._rows: dict[str, _Row] = {}  # by recording
        with about(self.path), suppress(FileNotFoundError), _open(self.path, "r") as file:
            try:
                rows = list(csv.reader(file))
            except csv.Error:
                rows = [[]]
            if rows and tuple(rows[0]) != _Row._fields:
                raise InputError("it is not an index that this command wrote; move it away")
            complete = (_Row(*row) for row in rows[1:] if len(row) == len(_Row._fields))
            self._rows = {row.recording: row for row in complete}

    def begin(self, entries: Iterable[Entry]) -> None:
        """Take this run's recordings, and drop the rows of others that had their folders."""
        by_folder = {row.folder: row for row in self._rows.values() if row.folder}
        for entry in entries:
            row = self._row(entry)
            if old := by_folder.get(row.folder):
                if self._rows.get(old.recording) is old:
                    del self._rows[old.recording]
                if entry.status == "skipped" and old.status in ("done", "skipped"):
                    row = row._replace(message=old.message)  # the warnings still hold
            self._rows[row.recording] = row

    def add(self, entry: Entry) -> None:
        """Replace a recording's row."""
        self._rows[str(entry.recording)] = self._row(entry)

    def save(self) -> None:
        """Replace the file in one step, so that it is whole at any time."""
        temporary = self.path.with_name(f".{INDEX}.{uuid.uuid4().hex}")
        with about(self.path):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with _open(temporary, "w") as file:
                    table = csv.writer(file, quoting=csv.QUOTE_ALL)
                    table.writerows([_Row._fields, *sorted(self._rows.values())])
                    file.flush()
                    os.fsync(file.fileno())
                temporary.replace(self.path)
            finally:
                temporary.unlink(missing_ok=True)

    def _row(self, entry: Entry) -> _Row:
        """Paths start with `/` or `./`, so a spreadsheet reads none as a formula or a number."""
        message = " ".join("; ".join(entry.messages).split()).replace("\0", "")[:_LONGEST_MESSAGE]
        return _Row(
            str(entry.recording),
            f"./{entry.folder.relative_to(self.path.parent)}" if entry.folder else "",
            entry.status,
            "" if entry.duration is None else f"{entry.duration:.3f}",
            "" if entry.n_speakers is None else str(entry.n_speakers),
            f"'{message}" if message.startswith(("=", "+", "-", "@")) else message,
        )


def _open(path: Path, mode: str) -> IO[str]:
    encoding = "utf-8-sig" if mode == "r" else "utf-8"
    return path.open(mode, encoding=encoding, errors="surrogateescape", newline="")
