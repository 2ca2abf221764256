"""Decide which peaks of the birth histogram are people, and remember where other sounds are."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from bss_tracking_ros.methods.guided_wiener.tracking.voice_classifier import VoiceJudge
from bss_tracking_ros.tracking.births import REFLECTION, BirthHistogram, Candidate
from bss_tracking_ros.tracking.roster import Roster
from bss_tracking_ros.tracking.speaker import Speaker

_CREDIT = 1.1  # evidence below the threshold, down to which a known speaker comes back
# Next to a talker, a peak is more often their reflection or their turn, and needs more evidence.
_CLOSE, _CLOSE_EVIDENCE = math.radians(30), 1.0
# The log-odds that a birth needs: of a voice, and of a talker at a faint peak and at a clear one.
_VOICE, _FAINT_TALKER, _CLEAR_TALKER = 0.2, 2.5, -2.0
_KNOWN, _SUSPECT = 3.0, 2.0  # less where a speaker fell silent, and more where a sound was before
# The log-odds of a voice that end a probation, that speak against a speaker, and that mark a sound.
_PROVEN, _DOUBT, _SOUND = 2.5, -2.5, -3.0
_MOST_DOUBT = 15.0  # blocks, which is longer than a hiss in speech
_CANDIDATES, _SOUNDS = 3, 4  # the most that are judged in a block, and remembered
_EARLIER, _SOUND_MEMORY = 0.5, 10.0  # seconds: until a sound is not the start of a word, and kept
_TALKING = 0.3  # seconds of silence up to which a speaker may be the cause of a reflection
_NEAR = math.radians(15)


@dataclass(eq=False)
class _Sound:
    azimuth: float
    age: float = 0.0
    silence: float = 0.0


class Newcomers:
    """Lets in those who sound like a voice. Until one clearly has, they are on probation.

    What a speaker on probation says stays in the histogram, so that it is judged again and again.
    """

    def __init__(
        self,
        births: BirthHistogram,
        roster: Roster[Speaker],
        judge: VoiceJudge,
        apart: Callable[[float, float], float],
    ) -> None:
        self._births, self._roster, self.judge, self._apart = births, roster, judge, apart
        self._sounds: list[_Sound] = []

    def forget(self) -> None:
        """Drop the past."""
        self.judge.forget()
        self._sounds = []

    def consider(self, threshold: float, loudest: float, elapsed: float) -> None:
        """Start at most one track, and settle probations. `loudest` is a speaker's evidence."""
        for sound in self._sounds:
            sound.age, sound.silence = sound.age + elapsed, sound.silence + elapsed
        self._sounds = [sound for sound in self._sounds if self._lasts(sound)]
        faint, needed = max(threshold - _CREDIT, threshold / 5), threshold + REFLECTION * loudest
        for candidate in self._births.peaks(faint)[:_CANDIDATES]:
            if tried := self._on_probation(candidate):
                odds = self.judge.odds(candidate, *self._nearest_talker(candidate), loudest)
                self._try(tried, candidate, odds.voice, candidate.height > needed)
            elif self._let_in(candidate, needed, loudest):
                break

    def _let_in(self, candidate: Candidate, needed: float, loudest: float) -> bool:
        if (room := self._roster.room_for(candidate.azimuth, candidate.spread)) is None:
            return False
        known = self._roster.recognise(candidate.azimuth, room)
        trusted, clear = bool(known and known.proven), candidate.height > needed
        gap, beside = self._nearest_talker(candidate)
        if not (clear or trusted) or (gap < _CLOSE and candidate.height < needed + _CLOSE_EVIDENCE):
            return False
        odds = self.judge.odds(candidate, gap, beside, loudest)
        margin = min(odds.voice - _VOICE, odds.talker - (_CLEAR_TALKER if clear else _FAINT_TALKER))
        if (sound := self._sound_at(candidate)) and sound.age > _EARLIER:
            margin -= _SUSPECT
        elif trusted:
            margin += _KNOWN
        if margin > 0:
            return self.admit(candidate, proven=trusted or odds.voice > _PROVEN)
        if clear and odds.voice < _SOUND:
            self._note_sound(candidate)
        return False

    def admit(self, candidate: Candidate, proven: bool) -> bool:
        """Start a track at `candidate`, if there is room."""
        variance = (candidate.spread / 2) ** 2
        born = Speaker(candidate.azimuth, candidate.elevation, variance, proven=proven)
        admitted = self._roster.admit(born, candidate.spread)
        if admitted and proven:
            self._births.claim(candidate)
        return admitted

    def _nearest_talker(self, candidate: Candidate) -> tuple[float, float]:
        """The angle to them, and their evidence."""
        talkers = (s for s in self._roster.live if s.proven and s.silence < _TALKING)
        beside = ((self._apart(s.azimuth, candidate.azimuth), s.evidence) for s in talkers)
        return min(beside, default=(math.pi, 0.0))

    def _on_probation(self, candidate: Candidate) -> Speaker | None:
        for speaker in self._roster.live:
            if not speaker.proven and self._apart(speaker.azimuth, candidate.azimuth) < _NEAR:
                return speaker
        return None

    def _try(self, speaker: Speaker, candidate: Candidate, odds: float, clear: bool) -> None:
        if odds > _PROVEN:
            speaker.proven = True
            self._births.claim(candidate)
        elif clear:
            speaker.doubt = max(speaker.doubt + min(_DOUBT - odds, 1.0), 0.0)
            if speaker.doubt > _MOST_DOUBT:
                self._roster.end(speaker)
                self._note_sound(candidate).age = math.inf

    def _sound_at(self, candidate: Candidate) -> _Sound | None:
        near = (s for s in self._sounds if self._apart(s.azimuth, candidate.azimuth) < _NEAR)
        return next(near, None)

    def _note_sound(self, candidate: Candidate) -> _Sound:
        if not (sound := self._sound_at(candidate)):
            if len(self._sounds) == _SOUNDS:
                self._sounds.remove(max(self._sounds, key=lambda each: each.silence))
            self._sounds.append(sound := _Sound(candidate.azimuth))
        sound.azimuth, sound.silence = candidate.azimuth, 0.0
        return sound

    def _lasts(self, sound: _Sound) -> bool:
        taken = any(
            speaker.silence == 0 and self._apart(speaker.azimuth, sound.azimuth) < _NEAR
            for speaker in self._roster.live
        )
        return sound.silence < _SOUND_MEMORY and not taken
