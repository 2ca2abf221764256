"""Give chunks of live audio their sample index and their capture time."""

import math

DRIFT = 3e-4  # the most that a card's clock is taken to run slow
_WINDOW = 0.5  # seconds for which every chunk must be late, before audio counts as lost
SLIP = 0.02  # seconds; less is jitter


class SampleClock:
    """Time counts samples, so it runs by the card's clock and has no jitter.

    It is steered slowly towards the times at which the host says that chunks were captured. Those
    can only be late, so the earliest count. A lasting lateness means that samples were lost.
    """

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._next = 0
        self._start: float | None = None  # the time of sample 0
        self._late_for, self._least = 0.0, math.inf

    def place(self, n_samples: int, observed: float, lost: bool = False) -> tuple[int, float]:
        """A chunk's first sample and its time. `lost` says that audio is missing before it."""
        if self._start is None:
            self._start, lost = observed, False
        duration = n_samples / self._rate
        late = observed - self._start - self._next / self._rate
        if late > SLIP:
            self._late_for, self._least = self._late_for + duration, min(self._least, late)
        if lost or self._late_for > max(_WINDOW, duration):
            self._next += max(1, round((late if lost else self._least) * self._rate))
            late = 0.0
        if late <= SLIP:
            self._late_for, self._least = 0.0, math.inf
        self._start += min(max(late, -duration / 2), DRIFT * duration)
        first, self._next = self._next, self._next + n_samples
        return first, self._start + first / self._rate
