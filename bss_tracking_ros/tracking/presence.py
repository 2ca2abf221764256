"""Whether a speaker talks, and since when: what track management knows of any tracker's state."""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

from bss_tracking_ros.core.types import TALKING, Floats, Span

Value = TypeVar("Value", float, Floats)

EVIDENCE_MEMORY = 0.12  # seconds over which a speaker's weight of measurements is averaged
QUIET_WEIGHT = 0.3  # the weight per block at which a lone speaker's activity is a half
# The share of all measurements' weight that is added to `QUIET_WEIGHT`, so that one talker's
# reflections do not keep another active. Rule `quiet-share` buys 0.013 of precision beside dishes,
# and 0.2 on real arrays.
QUIET_SHARE = 0.08


def smoothed(value: Value, fresh: Value, elapsed: float, memory: float = EVIDENCE_MEMORY) -> Value:
    """`value`, moved towards `fresh` with a time constant of `memory` seconds."""
    return fresh + math.exp(-elapsed / memory) * (value - fresh)


@dataclass(eq=False, kw_only=True)
class Presence:
    """The part of a speaker's state that every tracker has. Times are in seconds."""

    last_heard: Any = None  # the `place` at which they last talked
    id: int = 0
    slot: int = 0
    evidence: float = 1.0  # the recent weight of their measurements, per block
    activity: float = 1.0  # the probability that they talk now
    silence: float = 0.0  # the time since they last talked
    spoken: float = 0.0  # the time for which they have talked in all
    duplicate_time: float = 0.0  # for how long an older track has been in the same place

    def __post_init__(self) -> None:
        self.last_heard = self.place

    @property
    def place(self) -> Any:
        """Where they are, as a value that no later step changes."""
        raise NotImplementedError

    def update_activity(self, evidence: float, total_evidence: float, elapsed: float) -> None:
        """Take in one block's weight, given the recent weight of all measurements together."""
        self.evidence = smoothed(self.evidence, evidence, elapsed)
        quiet = QUIET_WEIGHT + QUIET_SHARE * total_evidence
        self.activity = self.evidence**2 / (self.evidence**2 + quiet**2)
        self.pass_time(elapsed)

    def pass_time(self, elapsed: float) -> None:
        """Count `elapsed` as speech or as silence, by the present activity."""
        if self.activity >= TALKING:
            self.silence, self.last_heard = 0.0, self.place
            self.spoken += elapsed
        else:
            self.silence += elapsed

    def inherit(self, earlier: "Presence") -> None:
        """Carry on the live track `earlier`, whose speaker has turned up here."""
        self.id, self.slot, self.spoken = earlier.id, earlier.slot, earlier.spoken


class BlockClock:
    """Times a tracker's blocks."""

    def __init__(self) -> None:
        self._time = math.inf

    def advance(self, span: Span) -> tuple[float, bool]:
        """Seconds since the last block, gaps included, and whether a new input starts here."""
        start = span.first_sample / span.rate
        is_new_input = start < self._time
        elapsed = span.end_time - min(self._time, start)
        self._time = math.inf if span.last else span.end_time
        return elapsed, is_new_input
