"""Each block's place in time, heading, measurements and tracks, as columns for the page."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bss_tracking_ros.core.places import rays
from bss_tracking_ros.core.types import Floats, Measurements, Step
from bss_tracking_ros.report.columns import Column

SECTORS = 240  # of azimuth, from -180°, in each of which a block's measurements are summed
WEIGHT_STEPS = 8  # to a weight of 1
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
# Each array has these, and with several their names end in its number. The first has a value per
# block, and the others one per sector in which that block heard something.
_HEARD = ("sector_count", "sector", "weight")


class Directions:
    """Takes steps in batches, and keeps nothing per block in memory."""

    def __init__(self, folder: Path, n_arrays: int = 1) -> None:
        self._endings = [f"_{index}" for index in range(n_arrays)] if n_arrays > 1 else [""]
        kinds = _KINDS | {name + ending: "u1" for ending in self._endings for name in _HEARD}
        self.columns = {name: Column(folder, name, kind) for name, kind in kinds.items()}
        self.ids: set[int] = set()
        self.fixed_frame = ""
        self._end = 0
        self._offsets, self._measurements = 0.0, 0

    @property
    def offset(self) -> float:
        """Seconds from a block's start to the middle of its measurements' windows, on average."""
        return self._offsets / max(self._measurements, 1)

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
        for ending, weights in zip(self._endings, self._sector_weights(steps), strict=True):
            rows, sectors = np.nonzero(weights)
            heard = np.count_nonzero(weights, axis=1), sectors, weights[rows, sectors]
            values |= {name + ending: own for name, own in zip(_HEARD, heard, strict=True)}
        for name, column in self.columns.items():
            column.extend(values[name])
        self._end = ends[-1]
        self.ids.update(int(track.id) for track in tracks)
        self.fixed_frame = steps[-1].tracks.fixed_frame or self.fixed_frame

    def _sector_weights(self, steps: Sequence[Step]) -> Floats:
        """(n_arrays, n_steps, SECTORS), in whole steps up to 255, and in the common axes."""
        heard = [step.measurements for step in steps]
        row = np.repeat(np.arange(len(steps)), [len(each.weight) for each in heard])
        row += len(steps) * np.concatenate([each.array for each in heard]).astype(int)
        turn = np.concatenate([_azimuths(each) for each in heard]) / (2 * np.pi) + 0.5
        cell = row * SECTORS + np.floor(turn * SECTORS).astype(int) % SECTORS
        weight = np.concatenate([each.weight for each in heard])
        self._offsets += sum(int(each.offset.sum()) / each.span.rate for each in heard)
        self._measurements += len(row)
        shape = len(self._endings), len(steps), SECTORS
        sums = np.bincount(cell, weight, math.prod(shape)).reshape(shape)
        return np.minimum(np.round(sums * float(WEIGHT_STEPS)), 255)


def _azimuths(measurements: Measurements) -> Floats:
    if not measurements.poses:
        return measurements.azimuth
    _, ways = rays(measurements)
    return np.arctan2(ways[:, 1], ways[:, 0])


def _tenths(radians: list[float]) -> Floats:
    return np.round((np.degrees(radians) + 180) % 360 * 10) - 1800
