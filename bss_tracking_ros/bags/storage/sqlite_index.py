"""A whole sqlite3 file, whose topics and times `rosbags` reads."""

from collections.abc import Collection, Iterator
from pathlib import Path

from rosbags.interfaces import MessageDefinitionFormat
from rosbags.rosbag2 import Reader

from bss_tracking_ros.bags.storage.part import Part, Record, Topic
from bss_tracking_ros.bags.storage.sqlite import SqliteScan


class IndexedSqlite(Part):
    """Raises an error of any kind if `rosbags` cannot open the file."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with Reader(path) as reader:
            if reader.message_count:
                self.start, self.end = reader.start_time, reader.end_time
            for each in reader.connections:
                text = each.msgdef.data if each.msgdef.format == MessageDefinitionFormat.MSG else ""
                topic = Topic(each.msgtype, text, getattr(each.ext, "serialization_format", "cdr"))
                self.topics.setdefault(each.topic, topic).count += each.msgcount

    def records(self, names: Collection[str]) -> Iterator[Record]:
        """Yield the messages of these topics, in the order in which they were written."""
        return self._scanned(SqliteScan(self.path), names)
