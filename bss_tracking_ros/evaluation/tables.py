"""Read the truth's and the tracks' CSV files, as programs write and as people save them."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.parameters import as_number
from bss_tracking_ros.core.types import TALKING
from bss_tracking_ros.evaluation.trajectories import Trajectory
from bss_tracking_ros.io.csv_cells import is_data_row, split_cells
from bss_tracking_ros.io.text import about, read_text

_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_HEADER_WITHIN = 50  # lines from the top in which the header is looked for
# The largest magnitude that each column may hold.
_BOUNDS = {"time": 1e10, "azimuth_deg": 1e6, "elevation_deg": 90.0}
_FARTHEST = 1e8  # metres; a larger coordinate counts as missing


def read_truth(path: Path) -> dict[str, Trajectory]:
    """Each talker's rows."""
    return _read(path, "talker", "speaking")


def read_tracks(path: Path) -> dict[str, Trajectory]:
    """Each track's rows. A program that found none may have written no header either."""
    return _read(path, "id", "activity", may_be_blank=True)


def label(text: str) -> str:
    """One spelling for an id, so that `1`, `01` and `1.0` are the same."""
    whole = re.fullmatch(r"\+?0*(\d+)(?:[.,]0*)?", text)
    if not whole and re.fullmatch(r"\d\.\d+e\+\d\d", text, re.I):  # as numpy.savetxt writes it
        return f"{float(text):.15g}"
    return whole[1] if whole else text


def _read(
    path: Path, id_column: str, activity_column: str, may_be_blank: bool = False
) -> dict[str, Trajectory]:
    """Each id's trajectory.

    `id_column` names the id's column, and `activity_column` that of the activity.
    """
    rows: dict[str, list[list[float]]] = {}
    with about(path):
        lines = read_text(path).split("\n")
        if may_be_blank and not any(line.strip() for line in lines):
            return {}
        for number, row in _rows(lines, ("time", id_column, "azimuth_deg")):
            if not row[id_column] or row[id_column].startswith("#"):
                raise InputError(f"line {number}: {id_column} is missing")
            values = [_value(number, row, name) for name in (*_BOUNDS, activity_column)]
            values += [_coordinate(row.get(name, "")) for name in "xyz"]
            rows.setdefault(label(row[id_column]), []).append(values)
    trajectories = {}
    for name in sorted(rows, key=lambda name: (len(name), name)):
        table = np.array(sorted(rows[name], key=lambda row: row[0]))
        time, azimuth, elevation, activity, *xyz = table.T
        position = np.column_stack(xyz)
        has_position = np.isfinite(position[:, :2]).all(axis=1).any()
        elevation_rad = None if np.isnan(elevation).any() else np.radians(elevation)
        talking = np.isnan(activity) | (activity >= TALKING)
        trajectories[name] = Trajectory(
            time, np.radians(azimuth), elevation_rad, talking, position if has_position else None
        )
    return trajectories


def _coordinate(cell: str) -> float:
    """NaN unless it is a number: a table may have something else under `x`, or nothing."""
    value = as_number(cell.replace(",", "."))
    return np.nan if value is None or abs(value) > _FARTHEST else value


def _value(number: int, row: dict[str, str], name: str) -> float:
    """The number in column `name` of line `number`; NaN if the table has no such column."""
    if name not in row:
        return np.nan
    value = as_number(row[name].replace(",", "."))
    if value is None and name not in _BOUNDS:
        value = _WORDS.get(row[name].lower())
    if value is None:
        raise InputError(f"line {number}: {name} must be a number, not {row[name]!r}")
    if abs(value) > _BOUNDS.get(name, np.inf):
        raise InputError(f"line {number}: {name} cannot be {row[name]}")
    return value


def _rows(lines: list[str], needed: tuple[str, ...]) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row below the header, with its line's number."""
    header, delimiter, names = _header(lines, needed)
    for number, line in enumerate(lines[header + 1 :], header + 2):
        cells = split_cells(line, delimiter)
        if not is_data_row(cells):
            continue
        if any(cells[len(names) :]):
            raise InputError(f"line {number} has more cells than the header: {line[:80]!r}")
        yield number, dict(zip(names, cells + [""] * len(names), strict=False))


def _header(lines: list[str], needed: tuple[str, ...]) -> tuple[int, str, list[str]]:
    """The header's line index, its delimiter and its column names. Titles may stand above it."""
    for index, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in ",;\t| ":
            cells = split_cells(line.lstrip("# "), delimiter)
            names = [re.sub(r"[ -]", "_", cell.lower()) for cell in cells]
            if set(needed) <= set(names):
                return index, delimiter, names
    raise InputError(f"it needs a header with the columns {', '.join(needed)}")
