"""Score a result's files against a scene's."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import ArrayGroup
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.evaluation.audio_scoring import NotScored, score_audio
from bss_tracking_ros.evaluation.tables import read_tracks, read_truth
from bss_tracking_ros.evaluation.tracking_metrics import Rules, position_errors, score_tracks
from bss_tracking_ros.evaluation.trajectories import Distance, Trajectory
from bss_tracking_ros.io.array_file import load_array
from bss_tracking_ros.io.text import about


def score_result(
    result: Path,
    scene: Path,
    rules: Rules,
    distance: str = "auto",
    array: MicrophoneArray | None = None,
    audio: bool = True,
) -> dict[str, Any]:
    """All figures, as plain values. Each path is a folder, or the CSV file in it.

    `distance` is `auto`, `azimuth` or `great-circle`, and replaces that of `rules`.
    """
    tracks_file, truth_file = _table(result, "tracks.csv"), _table(scene, "truth.csv")
    tracks, truth = read_tracks(tracks_file), read_truth(truth_file)
    if array is None and (beside := truth_file.with_name("array.yaml")).exists():
        array = load_array(beside)
    if single_array := array is not None and not isinstance(array, ArrayGroup):
        truth = {name: replace(rows, position=None) for name, rows in truth.items()}
    elevations = all(rows.elevation is not None for rows in (*truth.values(), *tracks.values()))
    if distance == "great-circle" and not elevations:
        raise InputError(
            "the great-circle distance needs elevation_deg in the truth and the tracks"
        )
    chosen = Distance.suiting(array, elevations) if distance == "auto" else Distance(distance)
    rules = replace(rules, distance=chosen)
    tracking = asdict(score_tracks(truth, tracks, rules))
    owners = tracking.pop("owners")
    followers = {name: [track for track in tracks if owners.get(track) == name] for name in truth}
    notes = _time_notes(truth, tracks)
    position = position_errors(tracking.pop("offsets"))
    if single_array and any(rows.position is not None for rows in tracks.values()):
        notes.append("The tracks have positions, but the truth is one array's, in another frame.")
    separation = None
    if audio:
        try:
            separation = score_audio(truth_file.parent, tracks_file.parent, array, followers, notes)
        except NotScored as reason:
            notes.append(f"No SDR, SIR or STOI: {reason}.")
    return {
        "format": 1,
        "rules": asdict(rules) | {"distance": chosen.kind},
        "tracking": {"talkers": len(truth), "ids": len(tracks), **tracking, "followers": followers},
        "position": position,
        "separation": separation,
        "notes": notes,
    }


def _table(path: Path, name: str) -> Path:
    """The file `name` in the folder `path`, or `path` itself if it is no folder."""
    path = path.expanduser()
    with about(path):
        if not path.is_dir():
            return path
        if (path / name).exists():
            return path / name
        inner = sorted(file.parent.name for file in path.glob(f"*/{name}"))
        hint = f"; name one of its folders, such as {inner[0]}" if inner else ""
        raise InputError(f"it holds no {name}{hint}")


def _time_notes(truth: Mapping[str, Trajectory], tracks: Mapping[str, Trajectory]) -> list[str]:
    """A warning if the tracks' times lie outside the truth's, as when their clocks differ."""
    if not truth or not tracks:
        return []
    (start, end), (first, last) = (
        (
            min(rows.times[0] for rows in table.values()),
            max(rows.times[-1] for rows in table.values()),
        )
        for table in (truth, tracks)
    )
    if start - 1 <= first and last <= end + 1:
        return []
    return [
        f"The tracks' times are {first:g} to {last:g} s, and the truth's {start:g} to {end:g};"
        " tracks are scored only within the truth's."
    ]
