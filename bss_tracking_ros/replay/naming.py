"""Give each recording of an archive a separate result folder, the same one in every run."""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.io.staging import PARTIAL, RECORD, RESULT_NAME, set_aside
from bss_tracking_ros.replay.archive import ArchivedRecording
from bss_tracking_ros.replay.index import INDEX
from bss_tracking_ros.replay.record_keeping import file_stamps, location_digest, read_record


@dataclass(frozen=True)
class _Result:
    """A result that is there already, and what it says of its recording."""

    name: Path  # its folder, relative to the batch's
    input: str  # the name of the recording's first file
    location: str  # the recording's `location_digest`, or empty
    stamps: Any  # the recording's `file_stamps`


def result_folders(recordings: Sequence[ArchivedRecording], out: Path) -> list[Path]:
    """A folder in `out` for each recording.

    One that has a result keeps its folder. The others get the shortest of their names that is free
    and that no other wants: without the suffix, with it, and then with more of the path.
    """
    results = list(_results(out))
    names = _existing_folders(recordings, results)
    taken = {_key(result.name) for result in results}
    # With these, a second run.wav is named after its folder, which tells more than its suffix.
    taken |= {_key(result.name.parent / result.input) for result in results}
    ancestors = {_key(parent) for result in results for parent in result.name.parents}
    ancestors |= _folders_with_recordings(recordings, out)
    waiting = {
        i: _candidate_names(recording) for i, recording in enumerate(recordings) if i not in names
    }
    while waiting:
        candidates = {i: next(choices) for i, choices in waiting.items()}
        claims = Counter(map(_key, candidates.values()))
        ancestors |= {_key(parent) for name in candidates.values() for parent in name.parents}
        for i, name in candidates.items():
            key = _key(name)
            if claims[key] == 1 and not (key in taken or key in ancestors or _is_file(out / name)):
                names[i] = name
                taken.add(key)
                del waiting[i]
    return [out / names[i] for i in range(len(recordings))]


def _results(out: Path) -> Iterator[_Result]:
    for path, folders, files in os.walk(out):
        folder, is_partial = Path(path), PARTIAL in folders
        folders[:] = sorted(name for name in folders if name != PARTIAL and name[0] != ".")
        if folder == out or not (is_partial or RECORD in files):
            continue
        record = read_record(folder if RECORD in files else set_aside(folder))
        if record is not None:
            fingerprint = record.get("fingerprint")
            fingerprint = fingerprint if isinstance(fingerprint, dict) else {}
            name, first = folder.relative_to(out), str(record.get("input") or "")
            yield _Result(name, first, str(fingerprint.get("place", "")), fingerprint.get("inputs"))


def _existing_folders(
    recordings: Sequence[ArchivedRecording], results: list[_Result]
) -> dict[int, Path]:
    """The folders of those recordings that have a result, by the recording's index."""
    locations = {location_digest(recording.inputs): i for i, recording in enumerate(recordings)}
    names: dict[int, Path] = {}
    others: dict[str, list[_Result]] = {}
    for result in results:
        if result.location in locations:
            names.setdefault(locations[result.location], result.name)
        else:
            others.setdefault(str(result.stamps), []).append(result)
    # A result that does not say where it came from is taken to be of the recording that it names.
    without_location = {result.name: result.input for result in results if not result.location}
    for i, recording in enumerate(recordings):
        if i in names or not others:
            continue
        first = next(_candidate_names(recording))
        if without_location.get(first) in ("", recording.inputs[0].name):
            names[i] = first
            del without_location[first]
            continue
        with suppress(InputError):  # an archive that was moved has the same files elsewhere
            if moved := others.get(str(file_stamps(recording.inputs))):
                match = next((result for result in moved if result.name == first), moved[0])
                moved.remove(match)
                names[i] = match.name
    return names


def _folders_with_recordings(recordings: Sequence[ArchivedRecording], out: Path) -> set[str]:
    """The folders in `out` that are or hold recordings. A result would hide them from a search."""
    paths = (path for each in recordings for path in (each.inputs[0], *each.inputs[0].parents))
    return {_key(path.relative_to(out)) for path in paths if path.is_relative_to(out)}


def _candidate_names(recording: ArchivedRecording) -> Iterator[Path]:
    """Ever longer names for a recording's result folder, and at last numbered ones."""
    root, stem, first = recording.root, recording.stem, recording.inputs[0]
    for base in (root, *root.parents):
        short = stem.relative_to(base).parts or (stem.name or first.name,)
        yield Path(*map(_safe_name, short))
        yield Path(*map(_safe_name, first.relative_to(base).parts))
    for number in count(1):
        yield Path(f"{location_digest(recording.inputs)}-{number}")


def _safe_name(name: str) -> str:
    """A folder's name that is not hidden, and that no file of a result or of the batch has."""
    lower = name.lower()
    clashes = lower in (INDEX, PARTIAL) or RESULT_NAME.fullmatch(lower) or name.startswith(".")
    return f"_{name}" if clashes else name


def _is_file(path: Path) -> bool:
    return os.path.lexists(path) and not os.path.isdir(path)


def _key(name: Path) -> str:
    """A name for comparing: some file systems ignore case, or how an accent is encoded."""
    return unicodedata.normalize("NFC", str(name)).casefold()
