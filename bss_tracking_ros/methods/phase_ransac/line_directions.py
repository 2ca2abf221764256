"""From a wrapped line's slopes to a direction (Traa, 2.6 and Appendix B)."""

import itertools

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.free_field import FreeField
from bss_tracking_ros.dsp.phase_lines import baselines


class LineDirections:
    """Two estimators that turn slopes (n, n_pairs) in metres into unit vectors (n, 3).

    They solve for a direction's projections on the axes that the array spans.
    """

    def __init__(self, free_field: FreeField) -> None:
        self._ambiguity = free_field.ambiguity
        axes = self._ambiguity.axes
        self._pairs = baselines(free_field) @ axes.T
        self._inverse = np.linalg.pinv(self._pairs)
        choices = map(list, itertools.combinations(range(len(self._pairs)), len(axes)))
        self._widest = max(choices, key=lambda rows: abs(np.linalg.det(self._pairs[rows])))

    def least_squares(self, slopes: Floats) -> Floats:
        """The directions that fit all pairs best (2.79)."""
        return self._to_directions(slopes @ self._inverse.T)

    def trigonometric(self, slopes: Floats) -> Floats:
        """The directions from just the 2, 3 or 4 microphones that span the array best."""
        pairs, leads = self._pairs[self._widest], slopes[:, self._widest]
        if len(pairs) == 1:  # the cosine of B.6
            return self._to_directions(leads / pairs[0, 0])
        if len(pairs) == 2:  # the two sides of B.11's tangent
            along = (leads[:, 1:] * pairs[0] - leads[:, :1] * pairs[1])[:, ::-1] * (1, -1)
        else:  # B.37 and B.29, without their common factor: the first lead, which can be zero
            along = leads @ np.cross(np.roll(pairs, -1, axis=0), np.roll(pairs, -2, axis=0))
        along = along / (np.linalg.norm(along, axis=1, keepdims=True) + 1e-30)
        # The leads' size gives the sign that a tangent lacks, and the angle from a plane (B.18).
        unit_leads = along @ pairs.T
        size = (unit_leads * leads).sum(axis=1) / ((unit_leads**2).sum(axis=1) + 1e-30)
        return self._to_directions(along * size[:, None])

    def _to_directions(self, projections: Floats) -> Floats:
        return self._ambiguity.to_directions(projections @ self._ambiguity.axes)
