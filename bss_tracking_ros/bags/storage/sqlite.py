"""A sqlite3 bag that `rosbags` refuses: one that is cut short, or has an unusual name."""

import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path

from bss_tracking_ros.bags.storage.part import Record, ScannedPart, Topic

MAGIC = b"SQLite format 3\0"


def with_journal(path: Path, new_folder: Callable[[], Path]) -> Path | None:
    """A copy with what a killed recorder left in the journal beside it, if anything."""
    journals = [Path(f"{path}-{kind}") for kind in ("wal", "journal")]
    if not (left := [each for each in journals if each.is_file() and each.stat().st_size]):
        return None
    copy = new_folder() / "bag.db3"
    for source in (path, *left):
        shutil.copyfile(source, f"{copy}{source.name.removeprefix(path.name)}")
    with suppress(sqlite3.Error), closing(sqlite3.connect(copy)) as database:
        database.execute("PRAGMA journal_mode = DELETE").fetchall()
    return copy


class SqliteScan(ScannedPart):
    """Reads the rows up to the first page that is missing."""

    def _scan(self) -> Iterator[Record]:
        address = f"{self.path.absolute().as_uri()}?immutable=1"
        try:
            with closing(sqlite3.connect(address, uri=True, check_same_thread=False)) as database:
                # With this, SQLite opens a file that is shorter than its header says.
                database.execute("PRAGMA writable_schema = ON")
                names = self._add_topics(database)
                rows = database.execute("SELECT topic_id, timestamp, data FROM messages")
                for topic, time, data in rows:
                    if topic in names and isinstance(time, int) and isinstance(data, bytes):
                        yield names[topic], time, data
        except (sqlite3.Error, UnicodeDecodeError):
            self.damaged = True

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
