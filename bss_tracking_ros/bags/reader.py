"""A bag of any kind, in any number of files, as topics and messages."""

import struct
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from rosbags.serde import SerdeError

from bss_tracking_ros.bags.definitions import decoder
from bss_tracking_ros.bags.files import in_order, is_bag_file
from bss_tracking_ros.bags.storage.compression import ZSTD, unpack
from bss_tracking_ros.bags.storage.opening import open_part
from bss_tracking_ros.bags.storage.part import Part, Topic
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.io.text import about, read_mapping

Message = tuple[str, int, Any]  # its topic, when it was logged in nanoseconds, and the message
_UNREADABLE = (SerdeError, InputError, struct.error, IndexError, AttributeError)


class _Skipped(NamedTuple):
    """A topic's messages that could not be read."""

    n_messages: int
    first_fault: str


class Bag:
    """An open bag. `paths` is its folder, or its files in order. It needs no metadata file.

    `topics` has the topics with messages. `start` and `end` are the first and last logged times, in
    nanoseconds.
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        self._copies = ExitStack()
        self._parts: list[tuple[Path, Part]] = []
        self._file_warnings: list[str] = []  # warnings of files that are missing or do not open
        self._unread: dict[str, _Skipped] = {}  # by topic
        try:
            self._open(self._files(paths))
        except BaseException:
            self.close()
            raise
        self.topics: dict[str, Topic] = {}
        for _, part in self._parts:
            for name, topic in part.topics.items():
                if topic.count:
                    self.topics.setdefault(name, replace(topic, count=0)).count += topic.count
        used = [part for _, part in self._parts if part.end]
        self.start = min((part.start for part in used), default=0)
        self.end = max((part.end for part in used), default=0)

    def __enter__(self) -> "Bag":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Remove the unpacked copies."""
        self._copies.close()

    def named(self, name: str) -> str:
        """The topic that the user means, with or without its first slash."""
        for known in (name, f"/{name}", name.removeprefix("/")):
            if known in self.topics:
                return known
        raise InputError(f"it has no messages on {name!r}; {self.contents()}")

    def of_kind(self, *kinds: str) -> list[str]:
        """The topics of these types."""
        return sorted(name for name, topic in self.topics.items() if topic.kind in kinds)

    def contents(self, max_listed: int = 12) -> str:
        """A phrase that lists the bag's topics, for an error message."""
        names = sorted(self.topics)
        listed = ", ".join(f"{name} ({self.topics[name].kind})" for name in names[:max_listed])
        more = f" and {len(names) - max_listed} more" if len(names) > max_listed else ""
        cut = ", and is cut short" if any(part.damaged for _, part in self._parts) else ""
        return f"it holds {listed or 'no messages'}{more}{cut}"

    def messages(
        self,
        names: Collection[str],
        read: Callable[[Any], Any] | None = None,
        wanted: Callable[[bytes], bool] | None = None,
    ) -> Iterator[Message]:
        """Yield the messages of these topics, in the order in which they were written.

        `wanted` filters them by their bytes before they are decoded, and `read` converts each
        decoded message. One that cannot be decoded, or that `read` refuses, is skipped and counted
        in `warnings`.
        """
        unread: Counter[str] = Counter()
        for path, part in self._parts:
            with about(path):
                decoders = {n: decoder(part.topics[n]) for n in names if n in part.topics}
                for name, logged, data in part.records(decoders) if decoders else ():
                    if data[:4] == ZSTD and part.topics[name].encoding == "cdr":
                        data = unpack(data, "zstd")
                    if wanted and not wanted(data):
                        continue
                    try:
                        message = decoders[name](data)
                        message = read(message) if read else message
                    except _UNREADABLE as error:
                        unread[name] += 1
                        count, fault = self._unread.get(name, (0, str(error)))
                        self._unread[name] = _Skipped(max(count, unread[name]), fault)
                    else:
                        yield name, logged, message

    def fault(self, name: str) -> str:
        """Why the first skipped message of this topic could not be read."""
        skipped = self._unread.get(name)
        return skipped.first_fault if skipped else "none of its messages can be read"

    def warnings(self, names: Collection[str]) -> list[str]:
        """Warnings of the damage met so far in the files, and of these topics' skipped messages."""
        damaged = [
            f"{path} is damaged or cut short; what is whole in it is used"
            for path, part in self._parts
            if part.damaged
        ]
        unread = [
            f"{count} of the messages on {name} are left out; the first: {fault}"
            for name, (count, fault) in self._unread.items()
            if name in names
        ]
        return self._file_warnings + damaged + unread

    def _files(self, paths: Sequence[Path]) -> Sequence[Path]:
        if not (folder := paths[0]).is_dir():
            return paths
        with about(folder):
            files = in_order(filter(is_bag_file, folder.iterdir()))
        with suppress(InputError, OSError, KeyError, TypeError):  # it only tells what is missing
            listed = read_mapping(folder / "metadata.yaml")["rosbag2_bagfile_information"]
            present = {file.name.removesuffix(".zstd") for file in files}
            for name in (Path(each).name for each in listed["relative_file_paths"]):
                if name.removesuffix(".zstd") not in present:
                    self._file_warnings.append(f"{folder / name} is missing from the bag")
        return files

    def _open(self, files: Sequence[Path]) -> None:
        def new_folder() -> Path:
            return Path(self._copies.enter_context(TemporaryDirectory(prefix="bss-tracking-")))

        errors = []
        for path in files:
            try:
                with about(path):
                    self._parts.append((path, open_part(path, new_folder)))
            except InputError as error:
                errors.append(error)
        if not self._parts:
            raise errors[0] if errors else InputError("there are no bag files")
        self._file_warnings += [f"{error}; the bag's other files are used" for error in errors]
