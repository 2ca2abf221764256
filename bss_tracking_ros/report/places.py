"""With several arrays: the tracks' positions and the arrays' poses, for the page."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bss_tracking_ros.core.array_group import ArrayGroup
from bss_tracking_ros.core.places import SIGMAS, uncertainty_axes
from bss_tracking_ros.core.types import Step, Track
from bss_tracking_ros.report.columns import Column
from bss_tracking_ros.report.text import encodable

# One value per live track of a block, as in `directions.py`. Lengths are in centimetres. `major`
# and `minor` are the ellipse's half axes, and `slant` the first one's azimuth in degrees.
_KINDS = {"x": "i4", "y": "i4", "z": "i4", "major": "i4", "minor": "i4", "slant": "i2"}


class Places:
    """Collects the positions' columns from batches of steps.

    A track without a position has a negative `major`.
    """

    def __init__(self, folder: Path, group: ArrayGroup) -> None:
        self.columns = {name: Column(folder, name, kind) for name, kind in _KINDS.items()}
        self.arrays = [
            {
                "name": encodable(name),
                "centre": member.centre.round(4).tolist(),
                "front": member.rotation[:2, 0].round(4).tolist(),
                "first": member.first,
                "count": len(member.array),
            }
            for name, member in zip(group.names, group.members, strict=True)
        ]

    def add(self, steps: Sequence[Step]) -> None:
        """Append one or more steps."""
        rows = [_row(track) for step in steps for track in step.tracks.tracks]
        table = np.reshape(rows, (-1, len(_KINDS))).round()
        for column, values in zip(self.columns.values(), table.T, strict=True):
            column.extend(values)


def _row(track: Track) -> list[float]:
    """A track's values, in the order of `_KINDS`."""
    if track.position is None:
        return [0, 0, 0, -1, -1, 0]
    (minor, major), axes = uncertainty_axes(track, 2)
    metres = *track.position, SIGMAS * major, SIGMAS * minor
    return [*(100 * length for length in metres), math.degrees(math.atan2(axes[1, 1], axes[0, 1]))]
