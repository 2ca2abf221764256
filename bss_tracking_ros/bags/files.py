"""Tell which files and folders are bags, and order a bag's files."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

_SUFFIX = re.compile(r"\.(bag(\.active)?|(mcap|db3)(\.zstd)?)$", re.IGNORECASE)
_COUNTER = re.compile(r"(.*?)(?:_?\d{4}(?:-\d\d){5})?_(\d+)")  # ROS 1 dates each part
_MAGIC = (b"#ROSBAG V", b"\x89MCAP", b"SQLite format 3")


class PartName(NamedTuple):
    """What a file's name says of its place in a split bag. The fields are in sorting order."""

    folder: Path
    series: str  # the name without its date and counter
    dated_series: str  # the name without its counter
    counter: int  # -1 if the name has none


def is_bag_file(path: Path) -> bool:
    """Whether `path` is named like a bag's file."""
    return bool(_SUFFIX.search(path.name)) and not path.name.startswith("._")


def is_bag_folder(path: Path) -> bool:
    """Whether `path` is a ROS 2 bag's folder with its metadata file."""
    return (path / "metadata.yaml").is_file() and any(map(is_bag_file, path.iterdir()))


def is_bag(path: Path) -> bool:
    """Whether `path` is a folder of a bag's files, or one such file under any name."""
    if path.is_dir():
        return any(map(is_bag_file, path.iterdir()))
    if is_bag_file(path) or not path.is_file():
        return is_bag_file(path)
    with path.open("rb") as file:
        return file.read(16).startswith(_MAGIC)


def in_order(paths: Iterable[Path]) -> list[Path]:
    """Sort files by their counters, without a compressed copy that a recorder had not finished."""
    files = set(paths)
    kept = (p for p in files if not (p.suffix == ".zstd" and p.with_suffix("") in files))
    return sorted(kept, key=lambda path: (parse_name(path), path))


def bag_stem(path: Path) -> str:
    """The name of a bag's file without its suffixes, such as `.mcap.zstd`."""
    return _SUFFIX.sub("", path.name)


def parse_name(path: Path) -> PartName:
    """Split the name of a bag's file into the bag's name and the file's counter."""
    stem = bag_stem(path)
    if match := _COUNTER.fullmatch(stem):
        return PartName(path.parent, match[1], stem.rpartition("_")[0], int(match[2]))
    return PartName(path.parent, stem, stem, -1)
