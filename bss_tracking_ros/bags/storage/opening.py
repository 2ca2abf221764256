"""Choose the reader for a bag's file by what is in it."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from bss_tracking_ros.bags.storage import mcap, ros1, sqlite
from bss_tracking_ros.bags.storage.compression import ZSTD, unpack_file
from bss_tracking_ros.bags.storage.part import Part, ScannedPart
from bss_tracking_ros.core.errors import InputError


def open_part(path: Path, new_folder: Callable[[], Path]) -> Part:
    """`new_folder` gives a place for a temporary copy, which must last as long as the part."""
    if _head(path).startswith(ZSTD):
        packed, path = path, new_folder() / path.stem
        try:
            unpack_file(packed, path)
        except OSError as error:
            raise InputError(f"cannot unpack it in {path.parents[1]} (TMPDIR): {error}") from None
    head = _head(path)
    if head.startswith(ros1.MAGIC):
        return ros1.Ros1Scan(path).survey()
    if head.startswith(mcap.MAGIC):
        return _indexed_or_scanned(path, mcap.McapScan)
    if not head.startswith(sqlite.MAGIC):
        raise InputError("it is no MCAP, sqlite3 or ROS 1 bag" if head else "it is empty")
    recovered = sqlite.with_journal(path, new_folder)
    part = _indexed_or_scanned(recovered or path, sqlite.SqliteScan)
    part.damaged |= recovered is not None or sqlite.is_cut_short(path)
    return part


def _indexed_or_scanned(path: Path, scanner: type[ScannedPart]) -> Part:
    from bss_tracking_ros.bags.storage.indexed import IndexedPart  # slow, and no use for ROS 1

    # `rosbags` puts a database's path into a URI as it is, where these would mean something else.
    if scanner is mcap.McapScan or not set(str(path)) & set("?#%"):
        with suppress(Exception):  # damage comes out as an error of any kind, from any layer
            if (part := IndexedPart(path, scanner)).topics:
                return part
    return scanner(path).survey()


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)
