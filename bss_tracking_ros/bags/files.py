"""Tell which files and folders are bags, and which files are parts of one."""

import re
from collections.abc import Iterable
from pathlib import Path

from bss_tracking_ros.core.errors import InputError

_SUFFIX = re.compile(r"\.(bag(\.active)?|(mcap|db3)(\.zstd)?)$", re.IGNORECASE)
_COUNTER = re.compile(r"(.*?)(?:_?\d{4}(?:-\d\d){5})?_(\d+)")  # ROS 1 dates each part
_MAGIC = (b"#ROSBAG V", b"\x89MCAP", b"SQLite format 3")
_ADJOINING = 2_000_000_000  # nanoseconds between two parts of one bag, at most


def is_bag_file(path: Path) -> bool:
    """Whether it is named as a bag's file."""
    return bool(_SUFFIX.search(path.name)) and not path.name.startswith("._")


def is_bag_folder(path: Path) -> bool:
    """Whether it is a ROS 2 bag with its metadata file."""
    return (path / "metadata.yaml").is_file() and any(map(is_bag_file, path.iterdir()))


def is_bag(path: Path) -> bool:
    """Whether it is a folder of a bag's files, or one such file under any name."""
    if path.is_dir():
        return any(map(is_bag_file, path.iterdir()))
    if is_bag_file(path) or not path.is_file():
        return is_bag_file(path)
    with path.open("rb") as file:
        return file.read(16).startswith(_MAGIC)


def in_order(paths: Iterable[Path]) -> list[Path]:
    """By their counters, and without a packed copy that a killed recorder had not finished."""
    files = set(paths)
    kept = (p for p in files if not (p.suffix == ".zstd" and p.with_suffix("") in files))
    return sorted(kept, key=lambda path: (_series(path), path))


def group_parts(paths: Iterable[Path]) -> list[tuple[Path, ...]]:
    """These bag files, with the parts of each split bag together and in order."""
    groups: list[list[Path]] = []
    for path in in_order(paths):
        if groups and _continues(groups[-1][-1], path):
            groups[-1].append(path)
        else:
            groups.append([path])
    return [tuple(group) for group in groups]


def _series(path: Path) -> tuple[Path, str, str, int]:
    """The folder, the name without its counter, the name with its date, and the counter."""
    stem = _SUFFIX.sub("", path.name)
    if match := _COUNTER.fullmatch(stem):
        return path.parent, match[1], stem.rpartition("_")[0], int(match[2])
    return path.parent, stem, stem, -1


def _continues(earlier: Path, later: Path) -> bool:
    """`run_1.bag` and `run_2.bag` may be two runs, so their times decide."""
    first, second = _series(earlier), _series(later)
    if first[:2] != second[:2] or not 0 <= first[3] < second[3]:
        return False
    if second[2] == later.absolute().parent.name and ".bag" not in later.suffixes:
        return True  # as rosbag2 names them
    from bss_tracking_ros.bags.reader import Bag  # slow to import

    try:
        with Bag([earlier]) as before, Bag([later]) as after:
            return abs(after.start - before.end) < _ADJOINING
    except InputError:
        return False
