"""Find which files are the parts of one bag that its recorder split."""

from collections.abc import Iterable
from pathlib import Path

from bss_tracking_ros.bags.files import in_order, parse_name
from bss_tracking_ros.core.errors import InputError

_MAX_GAP = 2_000_000_000  # nanoseconds; files that are further apart are separate recordings


def group_parts(paths: Iterable[Path]) -> list[tuple[Path, ...]]:
    """Group these bag files, with the parts of each split bag together and in order."""
    groups: list[list[Path]] = []
    for path in in_order(paths):
        if groups and _continues(groups[-1][-1], path):
            groups[-1].append(path)
        else:
            groups.append([path])
    return [tuple(group) for group in groups]


def _continues(earlier: Path, later: Path) -> bool:
    """`run_1.bag` and `run_2.bag` may be two runs, so their times decide."""
    first, second = parse_name(earlier), parse_name(later)
    same_series = (first.folder, first.series) == (second.folder, second.series)
    if not same_series or not 0 <= first.counter < second.counter:
        return False
    if second.dated_series == later.absolute().parent.name and ".bag" not in later.suffixes:
        return True  # rosbag2 names the parts after their folder
    from bss_tracking_ros.bags.reader import Bag  # slow to import

    try:
        with Bag([earlier]) as before, Bag([later]) as after:
            return abs(after.start - before.end) < _MAX_GAP
    except InputError:
        return False
