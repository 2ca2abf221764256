"""Put a result's files into their folder so that no kill or power loss leaves a false result.

A folder is whole exactly when it holds `result.yaml`, which is the first file out and the last in.
A run works in `result.partial`, which holds:

    lock       locked for as long as the run lives
    new/       the run's files
    earlier/   the result that is being replaced
    incoming/  `new`, renamed once the earlier result is out of the way

So the files alone say how far a commit came, and one that did not end can be undone.
"""

import errno
import fcntl
import os
import re
import shutil
from contextlib import suppress
from pathlib import Path

import yaml

from bss_tracking_ros.core.errors import InputError

RECORD = "result.yaml"
PARTIAL = "result.partial"
# Files with these names always belong to a result.
_RESERVED_NAMES = r"tracks\.(csv|png)|speaker_[1-9][0-9]*\.wav|result\.yaml"
# Users may keep files under the other names, so those count only if `result.yaml` lists them.
RESULT_NAME = re.compile(
    rf"{_RESERVED_NAMES}|result\.mcap|report\.html|speakers\.(rttm|labels\.txt)|transcripts\.jsonl"
)
# The errors of a file system that cannot lock or sync, on which the work goes on without.
_UNSUPPORTED = (errno.EINVAL, errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


def result_files(folder: Path, record: Path | None = None) -> list[Path]:
    """The files in `folder` that a new result would replace, by its `result.yaml` or `record`."""
    try:
        listed = set(yaml.safe_load((record or folder / RECORD).read_bytes())["files"])
    except (OSError, ValueError, LookupError, TypeError, RecursionError, yaml.YAMLError):
        listed = set()
    return [
        p for p in staged_files(folder) if p.name in listed or re.fullmatch(_RESERVED_NAMES, p.name)
    ]


def staged_files(folder: Path) -> list[Path]:
    """The files in `folder` that are named like a result's files."""
    return [p for p in sorted(folder.glob("*")) if RESULT_NAME.fullmatch(p.name) and p.is_file()]


def set_aside(folder: Path) -> Path:
    """Where the earlier result of `folder` is while a new one moves in."""
    return folder / PARTIAL / "earlier"


def sync(path: Path) -> None:
    """Flush a file's content, or a folder's entries, to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
    finally:
        os.close(descriptor)


class Staging:
    """An exclusive lock on writing a result to `folder`, until `close`.

    The result's files go into `new`. Taking the lock undoes whatever a killed run has left.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self.root = folder, folder / PARTIAL
        self.new, self._incoming = self.root / "new", self.root / "incoming"
        self._earlier = set_aside(folder)
        self._created = not folder.exists()
        self._lock: int | None = None
        try:
            self._take_lock()
            self._clear()
            self.new.mkdir()
        except BaseException:
            self.close()
            raise

    def commit(self) -> None:
        """Replace the folder's result by the files in `new`, among which is `result.yaml`."""
        self._earlier.mkdir()
        for path in (*staged_files(self.new), self.new, self.root, self._folder):
            sync(path)
        _move_out(self._folder, self._earlier)
        self.new.rename(self._incoming)
        sync(self.root)
        _move_in(self._incoming, self._folder)
        if self._created:
            with suppress(PermissionError):  # a folder can be writable and not readable
                sync(self._folder.parent)

    def close(self) -> None:
        """Undo all that was not committed. If that fails, the folder stays marked as partial."""
        lock, self._lock = self._lock, None
        if lock is not None:
            try:
                with suppress(OSError):
                    self._clear()
                    (self.root / "lock").unlink()
            finally:
                os.close(lock)
        with suppress(OSError):
            self.root.rmdir()
        if self._created:
            with suppress(OSError):
                self._folder.rmdir()

    def _take_lock(self) -> None:
        path = self.root / "lock"
        if self.root.is_symlink() or self.root.is_file():
            raise InputError(f"{PARTIAL} is in the way, and no run has made it")
        while self._lock is None:
            self.root.mkdir(parents=True, exist_ok=True)
            # A run that is just ending removes the file, and a lock on a removed file excludes
            # nothing.
            with suppress(FileNotFoundError), path.open("ab") as file:
                try:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise InputError("another run is writing here") from None
                except OSError as error:
                    if error.errno not in _UNSUPPORTED:
                        raise
                if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                    self._lock = os.dup(file.fileno())

    def _clear(self) -> None:
        """Bring the earlier result back, if a commit stopped halfway, and remove the rest."""
        if not (self._folder / RECORD).is_file():
            if (self._incoming / RECORD).exists():
                for path in result_files(self._folder, self._incoming / RECORD):
                    path.unlink()
                sync(self._folder)
                self._incoming.rename(self.new)
                sync(self.root)
            if (self.new / RECORD).exists() and self._earlier.exists():
                _move_in(self._earlier, self._folder)
        for path in self.root.iterdir():
            if path.is_dir():
                shutil.rmtree(path)
            elif path.name != "lock":
                path.unlink()


def recover(folder: Path) -> None:
    """Undo what a killed run has left in `folder`. A live run there is an `InputError`."""
    if (folder / PARTIAL).exists():
        Staging(folder).close()


def _move_out(source: Path, target: Path) -> None:
    files = result_files(source)
    _move([path for path in files if path.name == RECORD], target)
    _move([path for path in files if path.name != RECORD], target)


def _move_in(source: Path, target: Path) -> None:
    files = staged_files(source)
    _move([path for path in files if path.name != RECORD], target)
    _move([path for path in files if path.name == RECORD], target)


def _move(files: list[Path], target: Path) -> None:
    for path in files:
        path.replace(target / path.name)
    if files:
        sync(target)
        sync(files[0].parent)
