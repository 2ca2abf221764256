"""The four simulated set-ups of Taseska and Habets.

The paper gives its coordinates only in a figure, so those here are our choice.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import signal

from benchmarks.support.geometry import ring
from benchmarks.support.voices import Voices, monologue
from bss_tracking_ros.core.array_group import ArrayGroup, Member
from bss_tracking_ros.core.types import BLOCK, RATE, Floats
from bss_tracking_ros.evaluation.diffuse import diffused
from bss_tracking_ros.evaluation.render import render
from bss_tracking_ros.evaluation.scene import PlacedArray, Scene, Talker, Timeline

ROOM = (8.0, 7.0, 3.5)  # metres
MIDDLE = (3.8, 3.6, 1.4)  # metres: the point that a set-up is laid out around
ARRAY = ring(3, 0.0135)
LEAD = 64 * BLOCK  # samples (2 s) of noise alone before the speech
BABBLE_DB = 9  # how far the diffuse babble is below a talker
SENSOR_DB = 35  # how far the sensor noise is below a talker
BANDWIDTH = 7000  # Hz at which everything is low-pass filtered
_BABBLERS = 12  # speakers in the babble, at most


class SetUp(NamedTuple):
    """Each talker walks to and fro between two points. A point is x + iy metres from `MIDDLE`."""

    t60: float
    speed: float  # m/s
    centres: np.ndarray  # (n_arrays,)
    walks: np.ndarray  # (n_talkers, 2)

    def scaled(self, factor: float) -> "SetUp":
        """The set-up with every distance times `factor`, in the same room."""
        return self._replace(centres=factor * self.centres, walks=factor * self.walks)


def _tangential_walks(distance: float, length: float, turn_deg: float) -> np.ndarray:
    """Three walks, 120° apart, that are tangents to a circle of radius `distance`."""
    directions = np.exp(1j * np.radians(turn_deg + np.array([270, 30, 150])))
    return directions[:, None] * (distance + 0.5j * length * np.array([-1, 1]))


_LINE = np.array([-0.8, 0, 0.8]) + 0j
_TRIANGLE = 0.5 * np.exp(1j * np.radians([90, 210, 330]))
SET_UPS = {
    1: SetUp(0.2, 0.2, _LINE, np.array([[-0.4 + 0.6j, 0.4 + 0.6j], [-0.4 - 0.6j, 0.4 - 0.6j]])),
    2: SetUp(0.2, 0.25, _TRIANGLE, _tangential_walks(0.85, 0.7, 0)),
    3: SetUp(0.2, 0.2, _TRIANGLE, _tangential_walks(1.0, 0.7, 60)),
    4: SetUp(0.4, 0.31, _TRIANGLE, _tangential_walks(0.7, 0.7, 0)),
}


@dataclass(frozen=True)
class Take:
    """One rendering of a set-up. The arrays' common frame is the room's."""

    group: ArrayGroup
    images: Floats  # (n_talkers, n_samples, n_microphones)
    noise: Floats  # (n_samples, n_microphones)
    positions: Floats  # (n_blocks, n_talkers, 3), at each block's end

    @property
    def mixture(self) -> Floats:
        return self.images.sum(axis=0) + self.noise


def render_take(set_up: SetUp, voices: Voices, seed: int, seconds: int) -> Take:
    """All talkers start at once, talk for `seconds`, and are equally loud over all microphones."""
    rng, length = np.random.default_rng(seed), LEAD + seconds * RATE // BLOCK * BLOCK
    voices = [voices[index] for index in rng.permutation(len(voices))]
    talkers = [
        Talker(
            np.pad(monologue(files, length - LEAD, rng), (LEAD, 0)),
            _to_and_fro(walk, set_up.speed, length / RATE, rng),
        )
        for files, walk in zip(voices, set_up.walks, strict=False)
    ]
    centres = _in_room(set_up.centres)
    group = ArrayGroup([Member(ARRAY, centre, index=n) for n, centre in enumerate(centres)])
    arrays = [PlacedArray(str(n), ARRAY, at, Timeline.still(0)) for n, at in enumerate(centres)]
    scene = Scene(ROOM, set_up.t60, length / RATE, tuple(talkers), tuple(arrays), seed=seed)
    images = render(scene).images
    level = images[:, LEAD:].std()
    images *= level / images[:, LEAD:].std(axis=(1, 2), keepdims=True)

    babble = _babble(group, voices[len(talkers) :][:_BABBLERS], length, rng)
    noise = babble * (level * 10 ** (-BABBLE_DB / 20) / babble.std())
    noise += level * 10 ** (-SENSOR_DB / 20) * rng.standard_normal(noise.shape)

    low_pass = signal.butter(12, BANDWIDTH, fs=RATE, output="sos")
    images, noise = (signal.sosfilt(low_pass, x, -2).astype(np.float32) for x in (images, noise))
    ends = np.arange(BLOCK, length + 1, BLOCK) / RATE
    return Take(group, images, noise, np.stack([talker.path(ends) for talker in talkers], axis=1))


def _babble(group: ArrayGroup, voices: Voices, length: int, rng: np.random.Generator) -> Floats:
    """A crowd's speech (length, n_microphones), with the coherence of a diffuse field."""
    crowd = [monologue(files, 4 * length, rng) for files in voices]
    independent = [
        sum(speech[at : at + length] for speech, at in zip(crowd, starts, strict=True))
        for starts in rng.integers(0, 3 * length, (len(group), len(crowd)))
    ]
    return diffused(np.array(independent).T, group.microphones, RATE)


def _to_and_fro(
    walk: np.ndarray, speed: float, duration: float, rng: np.random.Generator
) -> Timeline:
    leg = abs(walk[1] - walk[0]) / speed
    times = np.arange(-rng.uniform(0, 2 * leg), duration + leg, leg)
    return Timeline(times, _in_room(np.resize(walk, len(times))))


def _in_room(points: np.ndarray) -> Floats:
    return np.stack([points.real, points.imag, 0 * points.real], axis=1) + MIDDLE
