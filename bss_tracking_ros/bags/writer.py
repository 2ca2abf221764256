"""Write one MCAP file that `ros2 bag play` and Foxglove open."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from tempfile import mkdtemp
from typing import Any, Final

from rosbags.interfaces import Qos
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys.store import Typestore

_VERSION: Final = 8  # of the metadata: Humble cannot read the QoS of later ones


class McapFile:
    """An MCAP file that is being written. It replaces `path` at once.

    If it is never closed, it can be read up to its last megabyte.
    """

    def __init__(self, path: Path) -> None:
        # `rosbags` writes a folder with a metadata file, which the MCAP file also holds itself.
        self._folder = Path(mkdtemp(prefix=".", dir=path.parent)) / path.stem
        self._writer = Writer(self._folder, version=_VERSION, storage_plugin=StoragePlugin.MCAP)
        self._writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        try:
            self._writer.open()
            next(self._folder.iterdir()).replace(path)
        finally:
            shutil.rmtree(self._folder.parent)
        self._connections: dict[str, Any] = {}
        self.counts: dict[str, int] = {}

    def add_topic(self, name: str, kind: str, types: Typestore, qos: Sequence[Qos] = ()) -> None:
        """Declare a topic, before its first message."""
        add = self._writer.add_connection
        self._connections[name] = add(name, kind, typestore=types, offered_qos_profiles=qos)
        self.counts[name] = 0

    def write(self, name: str, time: int, data: bytes | memoryview) -> None:
        """Add a serialized message, logged at `time` in nanoseconds."""
        self._writer.write(self._connections[name], time, data)
        self.counts[name] += 1

    def close(self) -> None:
        """Write the index and close the file."""
        try:
            self._folder.mkdir(parents=True)
            self._writer.close()
        finally:
            shutil.rmtree(self._folder.parent, ignore_errors=True)

    def abandon(self) -> None:
        """Close the file without an index, if it is still open."""
        self._writer.abort()
