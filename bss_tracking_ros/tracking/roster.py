"""Track management: who is live, who has ended, and whose id and slot a birth gets."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from bss_tracking_ros.core.algorithm import Capability, Need
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.tracking.presence import Presence

Speaker = TypeVar("Speaker", bound=Presence)

_PAUSE = 0.1  # seconds of silence after which a speaker may turn up somewhere else
_DISPLACEABLE = 1.0  # seconds of silence after which a speaker gives way to one who talks
_BRIEF, _BRIEF_HOLD = 0.3, 0.6  # who has spoken for fewer seconds is held for this part of the time
_SAME_PLACE, _SAME_FOR = math.radians(5), 2.0  # two tracks so near for so long are one talker
_ELBOW_ROOM = math.radians(10)  # beyond a candidate's own spread, to the nearest talker
_WALK = math.radians(15)  # per second of silence
# Whose pace is above the first may be off their track by that pace times the second,
# for as long as a track takes to follow, plus their hush, up to the last.
_RESTLESS, _SPURT, _REACTION, _LONGEST = math.radians(5), 1.5, 0.5, 1.0


@dataclass(frozen=True)
class RosterParameters:
    """What every tracker's parameters begin with."""

    max_speakers: int = parameter(
        4, "The most speakers at once, and the number of audio slots.", (1, 16)
    )
    hold: float = parameter(5.0, "Seconds of silence after which a track ends.", (0.1, 3600))
    id_memory: float = parameter(
        30.0, "Seconds of silence after which an ended track's id is not given back.", (0, 3600)
    )
    id_reach_deg: float = parameter(
        35.0, "The furthest that a speaker can move in a pause and keep their id.", (0, 180)
    )
    reach: float = parameter(
        5.0, "With several arrays: the furthest that a talker is from the nearest, in m.", (1, 30)
    )


REACH_NEEDS_SEVERAL_ARRAYS = Need(
    Capability.SEVERAL_ARRAYS,
    "one array gives directions, and no distances",
    option="reach",
    neutral=RosterParameters.reach,
)


class Roster(Generic[Speaker]):
    """The live speakers, and those whose tracks have ended but who are remembered.

    A birth near a silent or remembered speaker is that speaker. `apart` gives the angle between two
    places.
    """

    def __init__(self, parameters: RosterParameters, apart: Callable[[Any, Any], float]) -> None:
        self.live: list[Speaker] = []
        self._ended: list[Speaker] = []
        self._capacity, self._hold = parameters.max_speakers, parameters.hold
        self._memory, self._reach = parameters.id_memory, math.radians(parameters.id_reach_deg)
        self._apart = apart
        self._ids = itertools.count(1)

    def forget(self) -> None:
        """Drop everybody. Their ids are not used again."""
        self.live, self._ended = [], []

    def neighbours(self, speaker: Speaker, within: float) -> list[Speaker]:
        """The other live speakers within an angle of this one."""
        return [
            other
            for other in self.live
            if other is not speaker and self._apart(other.place, speaker.place) < within
        ]

    def retire(self, elapsed: float) -> None:
        """End the speakers who are long silent, or who double another."""
        for speaker in self._ended:
            speaker.silence += elapsed
        self._ended = [speaker for speaker in self._ended if speaker.silence < self._memory]
        for speaker in list(self.live):
            doubles = any(o.spoken > speaker.spoken for o in self.neighbours(speaker, _SAME_PLACE))
            speaker.shadowed = speaker.shadowed + elapsed if doubles else 0.0
            hold = self._hold * (1 if speaker.spoken > _BRIEF else _BRIEF_HOLD)
            if speaker.silence > hold or speaker.shadowed > min(_SAME_FOR, speaker.spoken):
                self.end(speaker)

    def admit(self, born: Speaker, spread: float) -> bool:
        """Take in `born`, whose direction has that `spread`, if no talker is there and it fits."""
        if (room := self.room_for(born.place, spread)) is None:
            return False
        known = self.recognise(born.place, room)
        if known and known in self.live:
            self._replace(known, born)
            return True
        if len(self.live) == self._capacity:
            if not (quietest := self._quietest()):
                return False
            self.end(quietest)

        born.id, born.spoken = (known.id, known.spoken) if known else (next(self._ids), 0.0)
        free = set(range(self._capacity)) - {speaker.slot for speaker in self.live}
        born.slot = known.slot if known and known.slot in free else min(free)
        self._ended = [speaker for speaker in self._ended if speaker is not known]
        self.live.append(born)
        return True

    def room_for(self, place: Any, spread: float) -> float | None:
        """The angle that a birth needs around itself, or None if somebody talks within it."""
        room = _ELBOW_ROOM + 2 * spread
        taken = any(
            speaker.silence < _PAUSE
            and (self._apart(speaker.place, place) < room or self._within_stride(speaker, place))
            and not self._strode(speaker, place)
            for speaker in self.live
        )
        return None if taken else room

    def _within_stride(self, speaker: Speaker, place: Any) -> bool:
        """Whether `speaker` moves about so much that they may be there, and their track wrong."""
        if speaker.pace < _RESTLESS or speaker.anchor is None:
            return False
        seconds = min(_REACTION + speaker.hush, _LONGEST)
        stride = min(_ELBOW_ROOM + _SPURT * speaker.pace * seconds, self._reach)
        return min(self._apart(at, place) for at in (speaker.place, speaker.anchor)) < stride

    def _strode(self, speaker: Speaker, place: Any) -> bool:
        """And whether nothing has come from their track since."""
        return speaker.hush >= _PAUSE and self._within_stride(speaker, place)

    def _quietest(self) -> Speaker | None:
        """The speaker who would give way to a new one."""
        quietest = max(self.live, key=lambda speaker: speaker.silence)
        return quietest if quietest.silence >= _DISPLACEABLE else None

    def _replace(self, known: Speaker, born: Speaker) -> None:
        born.id, born.slot, born.spoken = known.id, known.slot, known.spoken
        born.pace = known.pace
        self.live[self.live.index(known)] = born

    def recognise(self, place: Any, room: float) -> Speaker | None:
        """The nearest silent speaker who could have got to `place`."""

        def distance(speaker: Speaker) -> float:
            return min(self._apart(at, place) for at in (speaker.place, speaker.last_heard))

        reachable = [
            speaker
            for speaker in self.live + self._ended
            if (speaker in self.live and self._strode(speaker, place))
            or (
                speaker.silence >= _PAUSE
                and distance(speaker)
                < min(max(room, _ELBOW_ROOM + _WALK * speaker.silence), self._reach)
            )
        ]
        return min(reachable, key=distance, default=None)

    def end(self, speaker: Speaker) -> None:
        """End a live speaker's track."""
        self.live.remove(speaker)
        self._ended.append(speaker)
