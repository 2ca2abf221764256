"""Whether a speaker talks, and since when: what track management knows of any tracker's state."""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

from bss_tracking_ros.core.types import TALKING, Floats, Span

Value = TypeVar("Value", float, Floats)

_EVIDENCE_MEMORY = 0.12  # seconds
_QUIET, _QUIET_SHARE = 0.3, 0.08  # weight per block, and share of all, at an activity of a half


def smoothed(value: Value, fresh: Value, elapsed: float, memory: float = _EVIDENCE_MEMORY) -> Value:
    """`value`, moved towards `fresh` with a time constant of `memory`."""
    return fresh + math.exp(-elapsed / memory) * (value - fresh)


@dataclass(eq=False, kw_only=True)
class Presence:
    """Times are in seconds."""

    last_heard: Any = None  # the `place` at which they last talked
    id: int = 0
    slot: int = 0
    evidence: float = 1.0  # the recent weight of their measurements, per block
    activity: float = 1.0
    silence: float = 0.0  # since they last talked
    spoken: float = 0.0  # in all
    shadowed: float = 0.0  # for how long a better-known track has stood in the same place
    # A tracker may keep these, so that somebody who moves about is known again further away.
    pace: float = 0.0  # how much their rate has lately varied, in rad/s
    hush: float = 0.0  # since their last sound, which `silence` follows late
    anchor: Any = None  # the `place` of about a second ago

    def __post_init__(self) -> None:
        self.last_heard = self.place

    @property
    def place(self) -> Any:
        """Where they are, as a value that no later step changes."""
        raise NotImplementedError

    def listen(self, evidence: float, everybody: float, elapsed: float) -> None:
        """Update the activity from one block's weight, given the recent weight of `everybody`."""
        self.evidence = smoothed(self.evidence, evidence, elapsed)
        quiet = _QUIET + _QUIET_SHARE * everybody
        self.activity = self.evidence**2 / (self.evidence**2 + quiet**2)
        self.count(elapsed)

    def count(self, elapsed: float) -> None:
        """Let time pass at the present activity."""
        if self.activity >= TALKING:
            self.silence, self.last_heard = 0.0, self.place
            self.spoken += elapsed
        else:
            self.silence += elapsed


class BlockClock:
    """Times a tracker's blocks."""

    def __init__(self) -> None:
        self._time = math.inf

    def advance(self, span: Span) -> tuple[float, bool]:
        """Seconds since the last block, gaps included, and whether a new input starts here."""
        start = span.first_sample / span.rate
        afresh = start < self._time
        elapsed = span.end_time - min(self._time, start)
        self._time = math.inf if span.last else span.end_time
        return elapsed, afresh
