"""Give chunks of live audio their sample index and their capture time."""

import math

MAX_DRIFT = 3e-4  # seconds per second: the most that a card's clock is taken to run slow
_WINDOW = 0.5  # seconds for which every chunk must be late, before audio counts as lost
MAX_JITTER = 0.02  # seconds of lateness up to which a chunk's time is only jitter


class SampleClock:
    """Time counts samples, so it runs by the card's clock and has no jitter.

    It is steered slowly towards the times at which the host says that chunks were captured. Those
    can only be late, so the earliest count. A lasting lateness means that samples were lost.
    """

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._next_sample = 0
        self._start: float | None = None  # the time of sample 0
        self._late_for = 0.0  # seconds for which every chunk has been late
        self._min_lateness = math.inf  # the smallest lateness in that time, in seconds

    def place(self, n_samples: int, observed: float, lost: bool = False) -> tuple[int, float]:
        """The index of a chunk's first sample, and that sample's time in seconds.

        `observed` is the capture time that the host gives. `lost` says that audio is missing before
        the chunk.
        """
        if self._start is None:
            self._start, lost = observed, False
        duration = n_samples / self._rate
        lateness = observed - self._start - self._next_sample / self._rate
        if lateness > MAX_JITTER:
            self._late_for += duration
            self._min_lateness = min(self._min_lateness, lateness)
        if lost or self._late_for > max(_WINDOW, duration):
            self._next_sample += max(
                1, round((lateness if lost else self._min_lateness) * self._rate)
            )
            lateness = 0.0
        if lateness <= MAX_JITTER:
            self._late_for, self._min_lateness = 0.0, math.inf
        self._start += min(max(lateness, -duration / 2), MAX_DRIFT * duration)
        first, self._next_sample = self._next_sample, self._next_sample + n_samples
        return first, self._start + first / self._rate
