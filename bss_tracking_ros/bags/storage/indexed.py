"""A whole MCAP or sqlite3 file, through `rosbags`."""

from collections.abc import Callable, Collection, Iterator
from itertools import islice
from pathlib import Path

from rosbags.interfaces import MessageDefinitionFormat
from rosbags.rosbag2 import Reader

from bss_tracking_ros.bags.storage.part import Part, Record, ScannedPart, Topic


class IndexedPart(Part):
    """Raises what `rosbags` does if the file does not open. `scanner` gets past later damage."""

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
        """In the order of their times."""
        done = 0
        try:
            with Reader(self.path) as reader:
                wanted = [each for each in reader.connections if each.topic in names]
                for connection, time, data in reader.messages(wanted) if wanted else ():
                    yield connection.topic, time, data
                    done += 1
        except Exception:  # damage comes out as an error of any kind, from any layer
            scanner = self._scanner(self.path)
            yield from islice(scanner.records(names), done, None)
            self.damaged = scanner.damaged
