"""The array's recent headings."""

from collections import deque

import numpy as np

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats, Measurements

_KEPT = 24  # blocks: further back than any measurement's window


class Headings:
    """They count on past a full turn, so that they can be interpolated."""

    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=_KEPT)
        self._headings: deque[float] = deque(maxlen=_KEPT)
        self.now = 0.0

    def turn(self, time: float, heading: float) -> None:
        """Note the array's heading at `time`."""
        if self._times and time <= self._times[-1]:
            self._times.clear()
            self._headings.clear()
            self.now = 0.0
        self.now += wrap(heading - self.now)
        self._times.append(time)
        self._headings.append(self.now)

    def ago(self, seconds: float) -> float:
        """The heading a moment before the last."""
        return float(np.interp(self._times[-1] - seconds, self._times, self._headings))

    def at(self, measurements: Measurements) -> Floats:
        """The heading at each measurement's own time."""
        span = measurements.span
        times = measurements.offset / span.rate + span.first_sample / span.rate
        return np.interp(times, self._times, self._headings)
