"""The array's recent headings."""

from collections import deque

import numpy as np

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats, Measurements

_KEPT_BLOCKS = 24  # they reach further back than any measurement's window


class Headings:
    """The headings of the last blocks, unwrapped so that they can be interpolated."""

    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=_KEPT_BLOCKS)
        self._headings: deque[float] = deque(maxlen=_KEPT_BLOCKS)
        self._n_unchanged = 0  # how many of the last headings are the same
        self.now = 0.0

    def turn(self, time: float, heading: float) -> None:
        """Note the array's heading at `time`."""
        if self._times and time <= self._times[-1]:
            self._times.clear()
            self._headings.clear()
            self.now = 0.0
        turn = wrap(heading - self.now)
        self._n_unchanged = 1 if turn else self._n_unchanged + 1
        self.now += turn
        self._times.append(time)
        self._headings.append(self.now)

    def ago(self, seconds: float) -> float:
        """The heading that many seconds before the last one."""
        if self._n_unchanged >= _KEPT_BLOCKS:
            return self.now
        return float(np.interp(self._times[-1] - seconds, self._times, self._headings))

    def at(self, measurements: Measurements) -> Floats:
        """The heading at each measurement's own time."""
        if self._n_unchanged >= _KEPT_BLOCKS:
            return np.full(len(measurements.offset), self.now)
        span = measurements.span
        times = measurements.offset / span.rate + span.first_sample / span.rate
        return np.interp(times, self._times, self._headings)
