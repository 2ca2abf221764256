"""Track management: who is live, who has ended, and whose id and slot a birth gets."""

import itertools
import math
from collections.abc import Callable

from bss_tracking_ros.tracking.births import Candidate
from bss_tracking_ros.tracking.speaker import Speaker

_PAUSE = 0.1  # seconds of silence after which a speaker may turn up somewhere else
_DISPLACEABLE = 1.0  # seconds of silence after which a speaker gives way to one who talks
_BRIEF, _BRIEF_HOLD = 0.3, 0.6  # who has spoken for fewer seconds is held for this part of the time
_SAME_PLACE, _SAME_FOR = math.radians(5), 2.0  # two tracks so near for so long are one talker
_ELBOW_ROOM = math.radians(10)  # beyond a candidate's own spread, to the nearest talker
_WALK = math.radians(15)  # per second of silence


class Roster:
    """Up to `capacity` live speakers.

    One who is silent for `hold` seconds ends, and is remembered until `memory` seconds of silence.
    A birth up to `reach` from a silent or remembered speaker is that speaker. `apart` gives the
    angle between two azimuths.
    """

    def __init__(
        self,
        capacity: int,
        hold: float,
        memory: float,
        reach: float,
        apart: Callable[[float, float], float],
    ) -> None:
        self.live: list[Speaker] = []
        self._ended: list[Speaker] = []
        self._capacity, self._hold, self._memory, self._reach = capacity, hold, memory, reach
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
            if other is not speaker and self._apart(other.azimuth, speaker.azimuth) < within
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
                self._end(speaker)

    def admit(self, candidate: Candidate) -> bool:
        """Start a track at `candidate`, unless a talker is there or there is no room."""
        room = _ELBOW_ROOM + 2 * candidate.spread
        if any(
            speaker.silence < _PAUSE and self._apart(speaker.azimuth, candidate.azimuth) < room
            for speaker in self.live
        ):
            return False
        known = self._recognise(candidate.azimuth, room)
        if known not in self.live and len(self.live) == self._capacity:
            quietest = max(self.live, key=lambda speaker: speaker.silence)
            if quietest.silence < _DISPLACEABLE:
                return False
            self._end(quietest)

        variance = (candidate.spread / 2) ** 2
        born = Speaker(candidate.azimuth, candidate.elevation, variance, candidate.azimuth)
        born.id, born.spoken = (known.id, known.spoken) if known else (next(self._ids), 0.0)
        if known in self.live:
            born.slot = known.slot
            self.live[self.live.index(known)] = born
            return True
        free = set(range(self._capacity)) - {speaker.slot for speaker in self.live}
        born.slot = known.slot if known and known.slot in free else min(free)
        self._ended = [speaker for speaker in self._ended if speaker is not known]
        self.live.append(born)
        return True

    def _recognise(self, azimuth: float, room: float) -> Speaker | None:
        """The nearest silent speaker who could have got to `azimuth`."""

        def distance(speaker: Speaker) -> float:
            return min(self._apart(at, azimuth) for at in (speaker.azimuth, speaker.last_heard))

        reachable = [
            speaker
            for speaker in self.live + self._ended
            if speaker.silence >= _PAUSE
            and distance(speaker)
            < min(max(room, _ELBOW_ROOM + _WALK * speaker.silence), self._reach)
        ]
        return min(reachable, key=distance, default=None)

    def _end(self, speaker: Speaker) -> None:
        self.live.remove(speaker)
        self._ended.append(speaker)
