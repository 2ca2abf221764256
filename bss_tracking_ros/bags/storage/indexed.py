"""A whole MCAP or sqlite3 file, whose index `rosbags` reads."""

from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from rosbags.interfaces import MessageDefinitionFormat
from rosbags.rosbag2 import Reader

from bss_tracking_ros.bags.storage.part import Part, Record, ScannedPart, Topic


class IndexedPart(Part):
    """Raises what `rosbags` does if the file does not open.

    `scanner` gives the messages: `rosbags` sorts them by time, which shuffles the audio around a
    clock that was set back.
    """

    def __init__(self, path: Path, scanner: Callable[[Path], ScannedPart]) -> None:
        super().__init__(path)
        self._scanner = scanner
        with Reader(path) as reader:
            if reader.message_count:
                self.start, self.end = reader.start_time, reader.end_time
            for each in reader.connections:
                text = each.msgdef.data if each.msgdef.format == MessageDefinitionFormat.MSG else ""
                topic = Topic(each.msgtype, text, getattr(each.ext, "serialization_format", "cdr"))
                self.topics.setdefault(each.topic, topic).count += each.msgcount

    def records(self, names: Collection[str]) -> Iterator[Record]:
        """In the order in which they were written."""
        scanner = self._scanner(self.path)
        for record in scanner.records(names):
            self.damaged |= scanner.damaged
            yield record
        self.damaged |= scanner.damaged
