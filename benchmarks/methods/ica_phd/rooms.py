"""Rooms like those of Masnadi-Shirazi and Rao: talkers who come and go before two microphones."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.support.voices import monologue
from bss_tracking_ros import MicrophoneArray
from bss_tracking_ros.core.directions import unit_vectors
from bss_tracking_ros.core.types import RATE, Floats
from bss_tracking_ros.evaluation.render import Rendering, render
from bss_tracking_ros.evaluation.scene import PlacedArray, Scene, Talker, Timeline


class Walk(NamedTuple):
    """A talker is there from `start` to `stop`, and goes between two azimuths in degrees."""

    start: float
    stop: float
    first: float
    last: float
    radius: float = 1.0

    def azimuth(self, times: Floats) -> Floats:
        return np.radians(np.interp(times, (self.start, self.stop), (self.first, self.last)))


class Room(NamedTuple):
    size: tuple[float, float, float]
    t60: float
    spacing: float
    duration: float
    walks: tuple[Walk, ...]

    @property
    def array(self) -> MicrophoneArray:
        return MicrophoneArray([[0, self.spacing / 2, 0], [0, -self.spacing / 2, 0]])


SEVEN = tuple(
    Walk(*each, radius=1.5)
    for each in [
        (0, 15.04, -65, -50), (0, 10, 60, 48), (2, 15.04, -15, -2), (3.5, 12, 10, 26),
        (5, 13, -42, -28), (6.5, 10, 38, 34), (11.5, 15.04, 45, 62),
    ]
)  # fmt: skip
THREE = Walk(0, 15.04, -60, -35), Walk(3, 11, -10, 10), Walk(0, 15.04, 35, 60)
FOUR = Walk(0, 16.32, -65, -45), Walk(2, 9, -25, -10), Walk(6, 14, 10, 25), Walk(0, 16.32, 45, 65)
FARTHER = tuple(walk._replace(radius=r) for walk, r in zip(THREE, (1, 1.7, 2), strict=True))


def tracking_room(t60: float, most: int) -> Room:
    """With `most` talkers at once, which is 6 or 4."""
    walks = SEVEN if most == 6 else SEVEN[:4] + SEVEN[6:]
    return Room((8, 5, 2.5), t60, 0.36, 15.04, walks)


SEPARATION = {
    "I": Room((6, 4, 2.5), 0.2, 0.06, 15.04, THREE),
    "II": Room((6, 4, 2.5), 0.2, 0.06, 15.04, FARTHER),
    "III": Room((6, 4, 2.5), 0.2, 0.08, 16.32, FOUR),
    "IV": Room((6, 4, 2.5), 0.3, 0.08, 16.32, FOUR),
}


def record(room: Room, voices: list[list[Path]], seed: int, snr_db: float = 40) -> Rendering:
    """With white noise that far below the speech."""
    rng, talkers = np.random.default_rng(seed), []
    middle = np.array([0.4 * room.size[0], 0.49 * room.size[1], 1.2])
    for walk, index in zip(room.walks, rng.permutation(len(voices)), strict=False):
        times = np.linspace(walk.start, walk.stop, 30)
        path = Timeline(times, middle + walk.radius * unit_vectors(walk.azimuth(times), 0 * times))
        speech = monologue(voices[index], round((walk.stop - walk.start) * RATE), rng)
        talkers.append(Talker(np.pad(speech, (round(walk.start * RATE), 0)), path))
    placed = PlacedArray("pair", room.array, middle, Timeline.still(0))
    scene = Scene(
        room.size,
        room.t60,
        room.duration,
        tuple(talkers),
        (placed,),
        seed=seed,
        sensor_snr_db=snr_db,
    )
    return render(scene)
