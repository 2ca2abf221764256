"""Read the truth's and the tracks' CSV files, as programs write and as people save them."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.parameters import as_number
from bss_tracking_ros.core.types import TALKING
from bss_tracking_ros.evaluation.trajectories import Trajectory
from bss_tracking_ros.io.text import about, read_text

_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's #N/A or #DIV/0!
_HEADER_WITHIN = 50  # lines
_BOUNDS = {"time": 1e10, "azimuth_deg": 1e6, "elevation_deg": 90.0}
_FARTHEST = 1e8  # metres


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


def _read(path: Path, who: str, state: str, may_be_blank: bool = False) -> dict[str, Trajectory]:
    rows: dict[str, list[list[float]]] = {}
    with about(path):
        lines = read_text(path).split("\n")
        if may_be_blank and not any(line.strip() for line in lines):
            return {}
        for number, row in _rows(lines, ("time", who, "azimuth_deg")):
            if not row[who] or row[who].startswith("#"):
                raise InputError(f"line {number}: {who} is missing")
            values = [_value(number, row, name) for name in (*_BOUNDS, state)]
            values += [_coordinate(row.get(name, "")) for name in "xyz"]
            rows.setdefault(label(row[who]), []).append(values)
    trajectories = {}
    for name in sorted(rows, key=lambda name: (len(name), name)):
        table = np.array(sorted(rows[name], key=lambda row: row[0]))
        (time, azimuth, elevation, on), position = table[:, :4].T, table[:, 4:]
        placed = np.isfinite(position[:, :2]).all(axis=1).any()
        upward = None if np.isnan(elevation).any() else np.radians(elevation)
        talks = np.isnan(on) | (on >= TALKING)
        trajectories[name] = Trajectory(
            time, np.radians(azimuth), upward, talks, position if placed else None
        )
    return trajectories


def _coordinate(cell: str) -> float:
    """NaN unless it is a number: a table may have something else under `x`, or nothing."""
    value = as_number(cell.replace(",", "."))
    return np.nan if value is None or abs(value) > _FARTHEST else value


def _value(number: int, row: dict[str, str], name: str) -> float:
    """NaN if the table has no such column."""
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
        cells = _cells(line, delimiter)
        if not any(cells) or _COMMENT.match(cells[0]):
            continue
        if any(cells[len(names) :]):
            raise InputError(f"line {number} has more cells than the header: {line[:80]!r}")
        yield number, dict(zip(names, cells + [""] * len(names), strict=False))


def _header(lines: list[str], needed: tuple[str, ...]) -> tuple[int, str, list[str]]:
    """Its index, its delimiter and its names. Titles may stand above it."""
    for index, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in ",;\t| ":
            cells = _cells(line.lstrip("# "), delimiter)
            names = [re.sub(r"[ -]", "_", cell.lower()) for cell in cells]
            if set(needed) <= set(names):
                return index, delimiter, names
    raise InputError(f"it needs a header with the columns {', '.join(needed)}")


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"not a CSV file: {error}") from None
    return [cell.strip() for cell in cells]
