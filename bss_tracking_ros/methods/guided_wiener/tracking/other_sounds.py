"""Where sounds that are no voices have lately come from."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from bss_tracking_ros.methods.guided_wiener.tracking.speaker import Speaker
from bss_tracking_ros.tracking.identity import AngleBetween

SAME_SOURCE_ANGLE = math.radians(15)  # a sound this near to an earlier one has the same source
# Seconds of silence after which a sound is forgotten. Rule `other-sounds` buys 0.014 of precision
# and saves 0.17 extra ids beside dishes.
MEMORY = 10.0
# Seconds for which a rejected sound may still be the unvoiced start of a word. Rule `word-onset`
# buys 0.013 of identity with restless talkers, for 0.07 extra ids beside dishes.
WORD_ONSET = 0.5


@dataclass(eq=False)
class _Sound:
    azimuth: float
    age: float = 0.0  # seconds since it was first heard
    silence: float = 0.0  # seconds since it was last heard


class OtherSounds:
    """The directions of the sounds that the voice classifier has lately rejected."""

    def __init__(self, angle_between: AngleBetween) -> None:
        self._angle_between = angle_between
        self._sounds: list[_Sound] = []

    def forget(self) -> None:
        """Drop every sound."""
        self._sounds = []

    def pass_time(self, elapsed: float, speakers: Iterable[Speaker]) -> None:
        """Drop the sounds that are long silent, and those from where a speaker now talks."""
        for sound in self._sounds:
            sound.age, sound.silence = sound.age + elapsed, sound.silence + elapsed
        talkers = [speaker.azimuth for speaker in speakers if speaker.silence == 0]
        self._sounds = [
            sound
            for sound in self._sounds
            if sound.silence < MEMORY and not any(self._is_at(sound, at) for at in talkers)
        ]

    def note(self, azimuth: float, certain: bool = False) -> None:
        """Remember a sound. A `certain` one counts at once, since it is no start of a word."""
        if not (sound := self._at(azimuth)):
            self._sounds.append(sound := _Sound(azimuth))
        sound.azimuth, sound.silence = azimuth, 0.0
        sound.age = math.inf if certain else sound.age

    def came_from(self, azimuth: float) -> bool:
        """Whether another sound came from there, too long ago to be the start of this word."""
        sound = self._at(azimuth)
        return sound is not None and sound.age > WORD_ONSET

    def _at(self, azimuth: float) -> _Sound | None:
        return next((sound for sound in self._sounds if self._is_at(sound, azimuth)), None)

    def _is_at(self, sound: _Sound, azimuth: float) -> bool:
        return self._angle_between(sound.azimuth, azimuth) < SAME_SOURCE_ANGLE
