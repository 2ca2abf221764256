"""A sqlite3 bag's rows as they were written, also if it is cut short or has an unusual name.

SQLite itself reads a healthy file. `rosbags` is as fast and as small, but sorts the messages by
time, which shuffles the audio around a clock that was set back.
"""

import shutil
import sqlite3
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path

from bss_tracking_ros.bags.storage.part import Record, ScannedPart, Topic
from bss_tracking_ros.bags.storage.sqlite_pages import page_size, rows_after

MAGIC = b"SQLite format 3\0"


def with_journal(path: Path, new_folder: Callable[[], Path]) -> Path | None:
    """Copy the database and apply the journal that a killed recorder left. None without one."""
    journals = [Path(f"{path}-{kind}") for kind in ("wal", "journal")]
    if not (filled := [each for each in journals if each.is_file() and each.stat().st_size]):
        return None
    copy = new_folder() / "bag.db3"
    for source in (path, *filled):
        shutil.copyfile(source, f"{copy}{source.name.removeprefix(path.name)}")
    with suppress(sqlite3.Error), closing(sqlite3.connect(copy)) as database:
        database.execute("PRAGMA journal_mode = DELETE").fetchall()
    return copy


def is_cut_short(path: Path) -> bool:
    """Whether the file ends within a page, which SQLite silently fills with zeros."""
    with path.open("rb") as file:
        return path.stat().st_size % page_size(file.read(18)) != 0


class SqliteScan(ScannedPart):
    """Reads through SQLite up to the first page that is missing, and then from the pages."""

    def _scan(self, wanted: Collection[str] | None) -> Iterator[Record]:
        address = f"{self.path.absolute().as_uri()}?immutable=1"
        names: dict[int, str] = {}
        last_row = 0
        try:
            with closing(sqlite3.connect(address, uri=True, check_same_thread=False)) as database:
                # With this, SQLite opens a file that is shorter than its header says.
                database.execute("PRAGMA writable_schema = ON")
                names = self._add_topics(database)
                topic_ids = [key for key, name in names.items() if wanted is None or name in wanted]
                query = (
                    "SELECT id, topic_id, timestamp, data FROM messages NOT INDEXED"
                    f" WHERE topic_id IN ({','.join('?' * len(topic_ids))})"
                )
                for key, topic, time, data in database.execute(query, topic_ids):
                    if isinstance(time, int) and isinstance(data, bytes):
                        last_row = key if isinstance(key, int) else last_row
                        yield names[topic], time, data
        except (sqlite3.Error, UnicodeDecodeError):
            self.damaged = True
            for _, topic, time, data in rows_after(self.path, last_row) if names else ():
                if topic in names:
                    yield names[topic], time, data

    def _add_topics(self, database: sqlite3.Connection) -> dict[int, str]:
        definitions = {}
        with suppress(sqlite3.Error):  # they are stored since Iron
            query = (
                "SELECT topic_type, encoded_message_definition FROM message_definitions"
                " WHERE encoding = 'ros2msg'"
            )
            definitions = dict(database.execute(query))
        names = {}
        for number, name, kind in database.execute("SELECT id, name, type FROM topics"):
            names[number] = str(name)
            self.topics.setdefault(str(name), Topic(str(kind), definitions.get(kind, ""), "cdr"))
        return names
