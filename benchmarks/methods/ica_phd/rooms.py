"""Rooms like those of Masnadi-Shirazi and Rao: talkers who come and go before two microphones."""

from typing import NamedTuple

import numpy as np

from benchmarks.support.geometry import pair
from benchmarks.support.voices import Voices, monologue
from bss_tracking_ros import MicrophoneArray
from bss_tracking_ros.core.directions import unit_vectors
from bss_tracking_ros.core.types import RATE, Floats
from bss_tracking_ros.evaluation.render import Rendering, render
from bss_tracking_ros.evaluation.scene import PlacedArray, Scene, Talker, Timeline


class Walk(NamedTuple):
    """A talker who is present for a while, and walks along a circle around the microphones."""

    start: float  # seconds
    stop: float
    first_deg: float  # the azimuth at `start`
    last_deg: float
    radius: float = 1.0  # metres

    def azimuth(self, times: float | Floats) -> Floats:
        ends_deg = self.first_deg, self.last_deg
        return np.radians(np.interp(times, (self.start, self.stop), ends_deg))


class Room(NamedTuple):
    size: tuple[float, float, float]
    t60: float
    spacing: float  # metres between the microphones
    duration: float  # seconds
    walks: tuple[Walk, ...]

    @property
    def array(self) -> MicrophoneArray:
        return MicrophoneArray(pair(self.spacing))

    def lasting(self, seconds: float | None) -> "Room":
        """The same walks at another pace, so that they take `seconds`. None changes nothing."""
        factor = 1 if seconds is None else seconds / self.duration
        walks = (w._replace(start=factor * w.start, stop=factor * w.stop) for w in self.walks)
        return self._replace(duration=factor * self.duration, walks=tuple(walks))


SEVEN_WALKS = tuple(
    Walk(*each, radius=1.5)
    for each in [
        (0, 15.04, -65, -50), (0, 10, 60, 48), (2, 15.04, -15, -2), (3.5, 12, 10, 26),
        (5, 13, -42, -28), (6.5, 10, 38, 34), (11.5, 15.04, 45, 62),
    ]
)  # fmt: skip
THREE_WALKS = Walk(0, 15.04, -60, -35), Walk(3, 11, -10, 10), Walk(0, 15.04, 35, 60)
FOUR_WALKS = (
    Walk(0, 16.32, -65, -45),
    Walk(2, 9, -25, -10),
    Walk(6, 14, 10, 25),
    Walk(0, 16.32, 45, 65),
)
FARTHER_WALKS = tuple(
    walk._replace(radius=r) for walk, r in zip(THREE_WALKS, (1, 1.7, 2), strict=True)
)


def tracking_room(t60: float, most: int) -> Room:
    """The room of the tracking experiment, with at most 6 or at most 4 talkers at once."""
    walks = SEVEN_WALKS if most == 6 else SEVEN_WALKS[:4] + SEVEN_WALKS[6:]
    return Room((8, 5, 2.5), t60, 0.36, 15.04, walks)


SEPARATION = {  # by the number of the paper's table
    "I": Room((6, 4, 2.5), 0.2, 0.06, 15.04, THREE_WALKS),
    "II": Room((6, 4, 2.5), 0.2, 0.06, 15.04, FARTHER_WALKS),
    "III": Room((6, 4, 2.5), 0.2, 0.08, 16.32, FOUR_WALKS),
    "IV": Room((6, 4, 2.5), 0.3, 0.08, 16.32, FOUR_WALKS),
}


def record(room: Room, voices: Voices, seed: int, snr_db: float = 40) -> Rendering:
    """Render the room, with white noise `snr_db` below the speech."""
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
