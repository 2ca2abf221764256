"""Heading files: a CSV of `time,yaw_deg`, the array's rotation in a fixed frame."""

import csv
import re
from pathlib import Path

import numpy as np

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.parameters import as_number
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.io.text import about, read_text

_COLUMNS = ("time", "yaw_deg")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's #N/A or #DIV/0!
_LATEST_START = 86_400.0  # seconds; a later one is a date, as odometry is stamped with
_SLACK = 1.0  # seconds of the audio that may lie outside the table without a word


class Heading:
    """The yaw in radians at a time: linear between the rows, and held before and after them."""

    def __init__(self, path: str | Path) -> None:
        self._path = path
        with about(path):
            self._times, yaw_deg = _read(read_text(Path(path).expanduser()).split("\n"))
        self._yaw = np.unwrap(np.radians(yaw_deg))

    def __call__(self, time: float) -> float:
        after = int(np.searchsorted(self._times, time))
        near = slice(max(after - 1, 0), after + 1)
        return float(np.interp(time, self._times[near], self._yaw[near]))

    def coverage_warning(self, duration: float) -> str | None:
        """What to tell the user if the table covers only part of `duration` seconds of audio."""
        first, last = self._times[0], self._times[-1]
        if first <= _SLACK and last >= duration - _SLACK:
            return None
        return (
            f"{self._path}: its times are {first:g} to {last:g} s, the audio's 0 to {duration:g};"
            " the array is taken as still outside them"
        )


def _read(lines: list[str]) -> tuple[Floats, Floats]:
    header, delimiter, columns = _find_header(lines)
    rows: list[tuple[float, float]] = []
    for number, line in enumerate(lines[header + 1 :], header + 2):
        cells = _cells(line, delimiter)
        if not any(cells) or _COMMENT.match(cells[0]):
            continue
        if any(cells[len(columns) :]):
            raise InputError(f"line {number} has more cells than the header: {line!r}")
        row = dict(zip(columns, cells, strict=False))
        time, yaw = (as_number(row.get(name, "").replace(",", ".")) for name in _COLUMNS)
        if time is None or yaw is None:
            raise InputError(f"line {number}: time and yaw_deg must be numbers: {line!r}")
        if rows and time < rows[-1][0]:
            raise InputError(f"line {number}: time goes back from {rows[-1][0]:g} to {time:g}")
        rows.append((time, yaw))
    if not rows:
        raise InputError("it has no rows below its header")
    if rows[0][0] > _LATEST_START:
        raise InputError(f"it starts at {rows[0][0]:g} s; time counts from the audio's start")
    times, yaw_deg = np.array(rows).T.copy()
    return times, yaw_deg


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """The header's index, its delimiter and its names. Titles may stand above it."""
    for index, line in enumerate(lines):
        for delimiter in ",;\t| ":
            names = [re.sub(r"[ -]", "_", c.lower().lstrip("# ")) for c in _cells(line, delimiter)]
            if all(name in names for name in _COLUMNS):
                return index, delimiter, names
    raise InputError("it needs a header with the columns time and yaw_deg")


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"not a CSV file: {error}") from None
    return [cell.strip() for cell in cells]
