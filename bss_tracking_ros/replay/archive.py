"""Find the recordings among the files and folders that the user names."""

import os
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bss_tracking_ros.bags.files import bag_stem, is_bag_file, is_bag_folder
from bss_tracking_ros.bags.split import group_parts
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.io.staging import PARTIAL, RECORD, RESULT_NAME
from bss_tracking_ros.replay.channel_sets import RAW_SUFFIXES, channel_sets, part_lengths
from bss_tracking_ros.replay.record_keeping import location_digest

MAX_DEPTH = 32  # levels of folders below an input; a deeper tree is refused
HEADING_SUFFIX = ".heading.csv"
_AUDIO_SUFFIXES = (
    *(".wav", ".wave", ".bwf", ".rf64", ".w64", ".flac", ".aif", ".aiff", ".aifc", ".caf", ".au"),
    *(".ogg", ".oga", ".opus"),
    *RAW_SUFFIXES,
)


@dataclass(frozen=True)
class ArchivedRecording:
    """The inputs of one job, as absolute paths."""

    inputs: tuple[Path, ...]
    stem: Path  # its path without a suffix, a channel or a part's number
    root: Path  # the folder that was searched, or the one that holds a listed recording

    @property
    def heading(self) -> Path | None:
        """The heading file beside the recording, if there is one."""
        path = Path(f"{self.stem}{HEADING_SUFFIX}")
        return path if os.path.lexists(path) else None


@dataclass
class Archive:
    """The recordings that a search found, and the folders that it could not list."""

    recordings: list[ArchivedRecording] = field(default_factory=list)
    unreadable: dict[Path, str] = field(default_factory=dict)  # folders, with the cause

    @property
    def is_one(self) -> bool:
        """Whether it is one recording, which was listed or lies directly in a listed folder."""
        first = self.recordings[0]
        return len(self.recordings) == 1 and first.inputs[0].parent == first.root


def absolute(path: Path) -> Path:
    """The same file from anywhere. Links keep their names, unless a `..` leads out of one."""
    path = path.expanduser().absolute()
    while ".." in path.parts:
        end = path.parts.index("..") + 1
        path = Path(os.path.realpath(Path(*path.parts[:end])), *path.parts[end:])
    return path


def find_recordings(
    inputs: Sequence[Path], out: Path, min_parts: int, raw_channels: int = 0, min_channels: int = 2
) -> Archive:
    """Find each recording once, in the order of their paths.

    The folder `out` is not searched unless it is the only input. A file of fewer than
    `min_channels` channels is one part of a recording, which has `min_parts` parts or more.
    `raw_channels` is the channel count of raw files, or 0 if it is not known.
    """
    search, files, folders = _Search(out, raw_channels, min_channels), [], []
    for typed in inputs:
        path = absolute(typed)
        if not os.path.lexists(path):
            raise InputError(f"{typed}: no such file or directory")
        if os.path.isdir(path):
            folders.append(path)
        elif len(inputs) == 1 or not _is_sidecar(path):
            files.append(path)
    for folder in folders:
        if len(inputs) == 1 or not search.is_out(folder):
            search.walk(folder)
    archive = search.archive
    unique: dict[str, ArchivedRecording] = {}
    for recording in (*archive.recordings, *_listed(files, min_parts, raw_channels, min_channels)):
        unique.setdefault(location_digest(recording.inputs), recording)
    archive.recordings = sorted(unique.values(), key=lambda recording: recording.inputs)
    if not unique:
        for folder, cause in archive.unreadable.items():
            raise InputError(f"{folder}: {cause}")
        where = inputs[0] if len(inputs) == 1 else f"{inputs[0]} and the other inputs"
        raise InputError(f"{where}: found no audio file and no bag")
    return archive


class _Search:
    def __init__(self, out: Path, raw_channels: int, min_channels: int) -> None:
        self.archive, self._min_channels = Archive(), min_channels
        self._out, self._raw_channels = os.path.realpath(out), raw_channels
        self._seen: set[str] = set()

    def is_out(self, folder: Path) -> bool:
        return os.path.realpath(folder) == self._out

    def walk(self, root: Path) -> None:
        queue = deque([root])
        while queue:
            folder = queue.popleft()
            if (real := os.path.realpath(folder)) in self._seen:
                continue
            self._seen.add(real)
            if len(folder.parts) - len(root.parts) > MAX_DEPTH:
                raise InputError(f"{root}: its folders are nested more than {MAX_DEPTH} deep")
            try:
                below = self._visit(folder, root)
            except OSError as error:
                self.archive.unreadable[folder] = (error.strerror or str(error)).lower()
                continue
            # Links wait until last, so that a folder with two paths goes by its real name.
            queue.extend(filter(os.path.islink, below))
            queue.extendleft(path for path in reversed(below) if not os.path.islink(path))

    def _visit(self, folder: Path, root: Path) -> list[Path]:
        """Take the recordings in `folder`, and return the folders in it that are to be searched."""
        with os.scandir(folder) as listing:
            is_folder = {entry.name: _is_folder(entry) for entry in listing}
        names = set(is_folder)
        if is_bag_folder(folder):
            bag_root = root.parent if folder == root else root
            self.archive.recordings.append(ArchivedRecording((folder,), folder, bag_root))
            return []
        if PARTIAL in names or {RECORD, "tracks.csv"} <= names:
            if folder != root:
                return []
            names = {name for name in names if not RESULT_NAME.fullmatch(name)}
        names -= {PARTIAL, "lost+found"}
        paths = [folder / name for name in sorted(names) if not name.startswith(".")]
        files = [path for path in paths if not is_folder[path.name]]
        audio = [path for path in files if path.suffix.lower() in _AUDIO_SUFFIXES]
        lengths = (
            part_lengths(audio, self._raw_channels, self._min_channels) if len(audio) > 1 else {}
        )
        self.archive.recordings += _bags(list(filter(is_bag_file, files)), root)
        self.archive.recordings += _audio(audio, lengths, root)
        return [path for path in paths if is_folder[path.name] and not self.is_out(path)]


def _is_folder(entry: os.DirEntry[str]) -> bool:
    """Ask the listing, which knows a folder that cannot be entered, so that it is reported."""
    return os.path.isdir(entry) if entry.is_symlink() else entry.is_dir()


def _is_sidecar(path: Path) -> bool:
    """Whether a file that a glob has matched belongs to a recording, and is none itself."""
    return path.name == "metadata.yaml" or path.name.endswith(HEADING_SUFFIX)


def _listed(
    files: list[Path], min_parts: int, raw_channels: int, min_channels: int
) -> Iterator[ArchivedRecording]:
    """The recordings among files that the user named one by one."""
    yield from _bags(list(dict.fromkeys(filter(is_bag_file, files))))
    audio = [path for path in files if not is_bag_file(path)]
    lengths = part_lengths(audio, raw_channels, min_channels)
    sets = channel_sets(lengths)
    # front_left, front_right, rear_left and rear_right are two sets by name, but too small ones.
    if len(sets) > 1 and max(len(channel_set.files) for channel_set in sets) >= min_parts:
        yield from _audio(audio, lengths)
        return
    in_sets = {path for channel_set in sets for path in channel_set.files}
    parts = tuple(path for path in audio if lengths.get(path) is not None or path in in_sets)
    if parts:
        stems = [channel_set.stem for channel_set in sets if set(channel_set.files) == set(parts)]
        folder = parts[0].parent
        yield ArchivedRecording(parts, folder / (stems[0] if stems else parts[0].stem), folder)
    yield from _audio([path for path in audio if path not in parts], {})


def _audio(
    files: list[Path], lengths: dict[Path, int | None], root: Path | None = None
) -> Iterator[ArchivedRecording]:
    alone = dict.fromkeys(files)
    for channel_set in channel_sets(lengths):
        folder = channel_set.files[0].parent
        yield ArchivedRecording(channel_set.files, folder / channel_set.stem, root or folder)
        for path in channel_set.files:
            del alone[path]
    for path in alone:
        yield ArchivedRecording((path,), path.parent / path.stem, root or path.parent)


def _bags(files: list[Path], root: Path | None = None) -> Iterator[ArchivedRecording]:
    try:
        groups = group_parts(files)
    except Exception:  # it may look into the files, and a bad one is to fail alone, in its job
        groups = [(path,) for path in files]
    for parts in groups:
        folder, stems = parts[0].parent, [bag_stem(part) for part in parts]
        stem = re.sub(r"_?\d+$", "", stems[0]) if len(parts) > 1 else stems[0]
        yield ArchivedRecording(parts, folder / stem, root or folder)
