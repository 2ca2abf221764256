"""The identity policy: whether a birth is somebody new, or a speaker who is known."""

import math
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from bss_tracking_ros.tracking.presence import Presence

Speaker = TypeVar("Speaker", bound=Presence)
AngleBetween = Callable[[Any, Any], float]  # in radians, between two speakers' places

PAUSE = 0.1  # seconds of silence after which a speaker may turn up somewhere else
# The least angle from a birth to a talker, beyond twice the birth's spread. Rule `separation` buys
# 0.05 of identity with restless talkers, and 0.008 in plain rooms.
MIN_SEPARATION = math.radians(10)
# rad/s at which a silent speaker may have moved. Rule `walking` buys 0.008 of identity with
# restless talkers.
WALKING_RATE = math.radians(15)


class IdentityPolicy(Generic[Speaker]):
    """Knows speakers by their places: a birth near a silent speaker is that speaker.

    Nobody is recognised further than `max_angle` radians from where they were.
    """

    def __init__(self, angle_between: AngleBetween, max_angle: float) -> None:
        self.angle_between, self.max_angle = angle_between, max_angle

    def is_occupied(self, place: Any, spread: float, live: Iterable[Speaker]) -> bool:
        """Whether a birth with this `spread` is too near to somebody who talks."""
        clearance = _clearance(spread)
        return any(s.silence < PAUSE and self.occupies(s, place, clearance) for s in live)

    def recognise(
        self, place: Any, spread: float, live: list[Speaker], ended: list[Speaker]
    ) -> Speaker | None:
        """The nearest known speaker who could have got to a birth's `place`."""
        clearance = _clearance(spread)
        reachable = [s for s in live if self.could_be_at(s, place, clearance, is_live=True)]
        reachable += [s for s in ended if self.could_be_at(s, place, clearance, is_live=False)]
        return min(reachable, key=lambda speaker: self._distance(speaker, place), default=None)

    def occupies(self, talker: Speaker, place: Any, clearance: float) -> bool:
        """Whether sound from `place` is taken to be that of `talker`, who is talking."""
        return self.angle_between(talker.place, place) < clearance

    def could_be_at(self, speaker: Speaker, place: Any, clearance: float, is_live: bool) -> bool:
        """Whether `speaker` can have walked to `place` since they fell silent."""
        walked = max(clearance, MIN_SEPARATION + WALKING_RATE * speaker.silence)
        within_reach = self._distance(speaker, place) < min(walked, self.max_angle)
        return speaker.silence >= PAUSE and within_reach

    def _distance(self, speaker: Speaker, place: Any) -> float:
        """The angle from their track, or from where they last talked if that is nearer.

        Rule `last-heard` saves 0.3 extra ids with restless talkers.
        """
        return min(self.angle_between(at, place) for at in (speaker.place, speaker.last_heard))


def _clearance(spread: float) -> float:
    return MIN_SEPARATION + 2 * spread
