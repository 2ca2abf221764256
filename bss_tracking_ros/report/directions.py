"""Each block's place in time, heading, measurements and tracks, as columns for the page."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bss_tracking_ros.core.places import rays
from bss_tracking_ros.core.types import Floats, Measurements, Step
from bss_tracking_ros.report.columns import Column

SECTORS = 240  # sectors of azimuth, from -180°, in each of which a block's measurements are summed
WEIGHT_STEPS = 8  # a sector's weight is stored as a whole number of these parts of 1
_KINDS = {
    # One value per block. `skip` is the samples since the last block's end.
    "skip": "f8",
    "length": "u2",
    "heading": "i2",
    "track_count": "u1",
    # One per live track of a block. Angles are in tenths of a degree, and activity in percent.
    "id": "u4",
    "azimuth": "i2",
    "elevation": "i2",
    "activity": "u1",
}
# The columns of an array's measurements. With several arrays their names end in its number.
# `sector_count` has one value per block, and the others one per sector that has any weight.
_SECTOR_COLUMNS = ("sector_count", "sector", "weight")


class Directions:
    """Collects the columns from batches of steps, and keeps nothing per block in memory."""

    def __init__(self, folder: Path, n_arrays: int = 1) -> None:
        self._suffixes = [f"_{index}" for index in range(n_arrays)] if n_arrays > 1 else [""]
        kinds = _KINDS | {
            name + suffix: "u1" for suffix in self._suffixes for name in _SECTOR_COLUMNS
        }
        self.columns = {name: Column(folder, name, kind) for name, kind in kinds.items()}
        self.ids: set[int] = set()
        self.fixed_frame = ""
        self._end = 0
        self._offset_sum = 0.0  # seconds, summed over the measurements
        self._n_measurements = 0

    @property
    def offset(self) -> float:
        """Seconds from a block's start to the middle of its measurements' windows, on average."""
        return self._offset_sum / max(self._n_measurements, 1)

    def add(self, steps: Sequence[Step]) -> None:
        """Append one or more steps."""
        spans = [step.block.span for step in steps]
        ends = [self._end, *(span.end_sample for span in spans)]
        tracks = [track for step in steps for track in step.tracks.tracks]
        values: dict[str, ArrayLike] = {
            "skip": np.subtract([span.first_sample for span in spans], ends[:-1]),
            "length": [span.n_samples for span in spans],
            "heading": _tenths([step.tracks.heading for step in steps]),
            "track_count": [len(step.tracks.tracks) for step in steps],
            "id": [track.id for track in tracks],
            "azimuth": _tenths([track.azimuth for track in tracks]),
            "elevation": _tenths([track.elevation for track in tracks]),
            # Rounded down, so that the page agrees on who has reached `TALKING`.
            "activity": [int(100 * track.activity) for track in tracks],
        }
        for suffix, weights in zip(self._suffixes, self._sector_weights(steps), strict=True):
            rows, sectors = np.nonzero(weights)
            sparse = np.count_nonzero(weights, axis=1), sectors, weights[rows, sectors]
            values |= {
                name + suffix: column_values
                for name, column_values in zip(_SECTOR_COLUMNS, sparse, strict=True)
            }
        for name, column in self.columns.items():
            column.extend(values[name])
        self._end = ends[-1]
        self.ids.update(int(track.id) for track in tracks)
        self.fixed_frame = steps[-1].tracks.fixed_frame or self.fixed_frame

    def _sector_weights(self, steps: Sequence[Step]) -> Floats:
        """The summed weights (n_arrays, n_steps, SECTORS), in the arrays' common axes.

        They are counted in `WEIGHT_STEPS`, up to 255.
        """
        blocks = [step.measurements for step in steps]
        row = np.repeat(np.arange(len(steps)), [len(block.weight) for block in blocks])
        row += len(steps) * np.concatenate([block.array for block in blocks]).astype(int)
        turns = np.concatenate([_azimuths(block) for block in blocks]) / (2 * np.pi) + 0.5
        cell = row * SECTORS + np.floor(turns * SECTORS).astype(int) % SECTORS
        weight = np.concatenate([block.weight for block in blocks])
        self._offset_sum += sum(int(block.offset.sum()) / block.span.rate for block in blocks)
        self._n_measurements += len(row)
        shape = len(self._suffixes), len(steps), SECTORS
        sums = np.bincount(cell, weight, math.prod(shape)).reshape(shape)
        return np.minimum(np.round(sums * float(WEIGHT_STEPS)), 255)


def _azimuths(measurements: Measurements) -> Floats:
    if not measurements.poses:
        return measurements.azimuth
    _, unit_vectors = rays(measurements)
    return np.arctan2(unit_vectors[:, 1], unit_vectors[:, 0])


def _tenths(radians: list[float]) -> Floats:
    """Angles in tenths of a degree, from -1800 to 1800."""
    return np.round((np.degrees(radians) + 180) % 360 * 10) - 1800
