"""Choose the reader for a bag's file by what is in it."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from bss_tracking_ros.bags.storage import mcap_recovery, ros1, sqlite
from bss_tracking_ros.bags.storage.compression import ZSTD, unpack_file
from bss_tracking_ros.bags.storage.part import Part
from bss_tracking_ros.core.errors import InputError


def open_part(path: Path, new_folder: Callable[[], Path]) -> Part:
    """Open a bag's file. `new_folder` makes a temporary folder that lasts as long as the part."""
    if _head(path).startswith(ZSTD):
        packed, path = path, new_folder() / path.stem
        try:
            unpack_file(packed, path)
        except OSError as error:
            raise InputError(f"cannot unpack it in {path.parents[1]} (TMPDIR): {error}") from None
    head = _head(path)
    if head.startswith(ros1.MAGIC):
        return ros1.Ros1Scan(path).survey()
    if head.startswith(mcap_recovery.MAGIC):
        return _open_mcap(path)
    if not head.startswith(sqlite.MAGIC):
        raise InputError("it is no MCAP, sqlite3 or ROS 1 bag" if head else "it is empty")
    recovered = sqlite.with_journal(path, new_folder)
    part = _open_sqlite(recovered or path)
    part.damaged |= recovered is not None or sqlite.is_cut_short(path)
    return part


def _open_mcap(path: Path) -> Part:
    # Damage comes out as an error of any kind, from any layer. And `mcap` may be missing from a
    # workspace, since colcon installs no Python package.
    with suppress(Exception):
        from bss_tracking_ros.bags.storage.mcap import IndexedMcap  # slow to import

        return IndexedMcap(path)
    return mcap_recovery.McapScan(path).survey()


def _open_sqlite(path: Path) -> Part:
    from bss_tracking_ros.bags.storage.sqlite_index import IndexedSqlite  # slow to import

    # `rosbags` puts a database's path into a URI as it is, where these would mean something else.
    if not set(str(path)) & set("?#%"):
        with suppress(Exception):  # damage comes out as an error of any kind, from any layer
            if (part := IndexedSqlite(path)).topics:
                return part
    return sqlite.SqliteScan(path).survey()


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)
