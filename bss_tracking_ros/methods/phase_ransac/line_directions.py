"""From a wrapped line's slopes to a direction (Traa, 2.6 and Appendix B)."""

import itertools

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.free_field import response_of
from bss_tracking_ros.dsp.phase_lines import baselines


class LineDirections:
    """Both estimators take slopes (n, n_pairs), and give unit vectors (n, 3).

    They work in the array's own axes.
    """

    def __init__(self, array: MicrophoneArray) -> None:
        self._array = array
        self._pairs = baselines(array) @ array.axes.T
        self._inverse = np.linalg.pinv(self._pairs)
        choices = map(list, itertools.combinations(range(len(self._pairs)), len(array.axes)))
        self._widest = max(choices, key=lambda rows: abs(np.linalg.det(self._pairs[rows])))

    def least_squares(self, slopes: Floats) -> Floats:
        """From all pairs (2.79)."""
        return self._completed(slopes @ self._inverse.T)

    def trigonometric(self, slopes: Floats) -> Floats:
        """From the 2, 3 or 4 microphones that span the array best."""
        pairs, leads = self._pairs[self._widest], slopes[:, self._widest]
        if len(pairs) == 1:  # the cosine of B.6
            return self._completed(leads / pairs[0, 0])
        if len(pairs) == 2:  # the two sides of B.11's tangent
            along = (leads[:, 1:] * pairs[0] - leads[:, :1] * pairs[1])[:, ::-1] * (1, -1)
        else:  # B.37 and B.29, without their common factor: the first lead, which can be zero
            along = leads @ np.cross(np.roll(pairs, -1, axis=0), np.roll(pairs, -2, axis=0))
        along = along / (np.linalg.norm(along, axis=1, keepdims=True) + 1e-30)
        # The leads' size gives the sign that a tangent lacks, and the angle from a plane (B.18).
        heard = along @ pairs.T
        size = (heard * leads).sum(axis=1) / ((heard**2).sum(axis=1) + 1e-30)
        return self._completed(along * size[:, None])

    def _completed(self, projections: Floats) -> Floats:
        return response_of(self._array).ambiguity.to_directions(projections @ self._array.axes)
