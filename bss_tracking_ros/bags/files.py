"""Tell which files and folders are bags, and which files are parts of one."""

import re
from collections.abc import Iterable
from pathlib import Path

_SUFFIX = re.compile(r"\.(bag(\.active)?|(mcap|db3)(\.zstd)?)$", re.IGNORECASE)
_COUNTER = re.compile(r"(.*?)(_?\d{4}(-\d\d){5})?_(\d+)")


def is_bag_file(path: Path) -> bool:
    """Whether it is named as a bag's file."""
    return bool(_SUFFIX.search(path.name))


def is_bag_folder(path: Path) -> bool:
    """Whether it is a ROS 2 bag with its metadata file."""
    return (path / "metadata.yaml").is_file() and any(map(is_bag_file, path.iterdir()))


def group_parts(paths: Iterable[Path]) -> list[tuple[Path, ...]]:
    """These bag files, with the parts of each split bag together and in order."""
    groups: dict[tuple[Path, str], list[tuple[int, Path]]] = {}
    for path in paths:
        match = _COUNTER.fullmatch(_SUFFIX.sub("", path.name))
        key, count = (match[1], int(match[4])) if match else (path.name, 0)
        groups.setdefault((path.parent, key), []).append((count, path))
    return [tuple(path for _, path in sorted(group)) for group in groups.values()]
