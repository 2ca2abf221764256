"""What every kind of bag file offers."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

Record = tuple[str, int, bytes]  # a topic's name, when it was logged in nanoseconds, and a message


@dataclass
class Topic:
    """A topic's type, and how many messages it has."""

    kind: str  # the type's name, such as `nav_msgs/msg/Odometry`
    definition: str  # the `.msg` text of the type and of all that it depends on, or empty
    encoding: str  # `cdr` or `ros1`, if it is ROS's
    count: int = 0


class Part(ABC):
    """One file of a bag. `start` and `end` are its first and last logged times, in nanoseconds."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.topics: dict[str, Topic] = {}
        self.start = self.end = 0
        self.damaged = False  # damage in mid-file shows only once the messages are read

    @abstractmethod
    def records(self, names: Collection[str]) -> Iterator[Record]:
        """The messages of these topics. Several iterators may be open at once."""

    def _scanned(self, scan: "Part", names: Collection[str]) -> Iterator[Record]:
        """Yield the messages from another reader of this file, and note any damage it meets."""
        for record in scan.records(names):
            self.damaged |= scan.damaged
            yield record
        self.damaged |= scan.damaged


class ScannedPart(Part):
    """A file that is read from its start without an index, as far as it is whole."""

    def survey(self) -> "ScannedPart":
        """Read the whole file, to learn its topics and times."""
        for number, (name, time, _) in enumerate(self._scan(None)):
            self.topics[name].count += 1
            self.start, self.end = min(self.start, time) if number else time, max(self.end, time)
        return self

    def records(self, names: Collection[str]) -> Iterator[Record]:
        """Yield the messages of these topics, in the order in which they were written."""
        return (record for record in self._scan(names) if record[0] in names)

    @abstractmethod
    def _scan(self, wanted: Collection[str] | None) -> Iterator[Record]:
        """The messages of at least the `wanted` topics, or of all.

        It adds each topic before its first message, and notes damage.
        """


def ros2_name(kind: str) -> str:
    """`package/msg/Type`, also for ROS 1's `package/Type`."""
    return kind.replace("/", "/msg/") if kind.count("/") == 1 else kind
