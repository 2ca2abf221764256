"""The four simulated set-ups of Taseska and Habets. Their figure's coordinates are our choice."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal

from benchmarks.support.voices import monologue
from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import ArrayGroup, Member
from bss_tracking_ros.core.types import BLOCK, RATE, Floats
from bss_tracking_ros.evaluation.diffuse import diffused
from bss_tracking_ros.evaluation.render import render
from bss_tracking_ros.evaluation.scene import PlacedArray, Scene, Talker, Timeline

ROOM, MIDDLE = (8.0, 7.0, 3.5), (3.8, 3.6, 1.4)
LEAD, SPEECH = 64 * BLOCK, 625 * BLOCK  # samples: 2 s of noise alone, then 20 s
BABBLE_DB, SENSOR_DB, BAND = 9, 35, 7000
_BABBLERS = 12
_ANGLES = np.radians([0, 120, 240])
ARRAY = MicrophoneArray(0.0135 * np.stack([np.cos(_ANGLES), np.sin(_ANGLES), 0 * _ANGLES], axis=1))


class SetUp(NamedTuple):
    """Each talker walks to and fro between two points. A point is x + iy from `MIDDLE`."""

    t60: float
    speed: float
    centres: np.ndarray
    walks: np.ndarray

    def scaled(self, factor: float) -> "SetUp":
        """With every distance times `factor`, in the same room."""
        return self._replace(centres=factor * self.centres, walks=factor * self.walks)


def _around(distance: float, length: float, turn: float) -> np.ndarray:
    """Three walks, each `distance` from the middle and across that way."""
    ways = np.exp(1j * np.radians(turn + np.array([270, 30, 150])))
    return ways[:, None] * (distance + 0.5j * length * np.array([-1, 1]))


_LINE = np.array([-0.8, 0, 0.8]) + 0j
_TRIANGLE = 0.5 * np.exp(1j * np.radians([90, 210, 330]))
SET_UPS = {
    1: SetUp(0.2, 0.2, _LINE, np.array([[-0.4 + 0.6j, 0.4 + 0.6j], [-0.4 - 0.6j, 0.4 - 0.6j]])),
    2: SetUp(0.2, 0.25, _TRIANGLE, _around(0.85, 0.7, 0)),
    3: SetUp(0.2, 0.2, _TRIANGLE, _around(1.0, 0.7, 60)),
    4: SetUp(0.4, 0.31, _TRIANGLE, _around(0.7, 0.7, 0)),
}


@dataclass(frozen=True)
class Take:
    """One rendering. The arrays' common frame is the room's."""

    group: ArrayGroup
    images: Floats  # (n_talkers, n_samples, n_microphones)
    noise: Floats  # (n_samples, n_microphones)
    places: Floats  # (n_blocks, n_talkers, 3), at each block's end

    @property
    def mixture(self) -> Floats:
        return self.images.sum(axis=0) + self.noise


def take(set_up: SetUp, voices: list[list[Path]], seed: int) -> Take:
    """All talkers start at once, and are equally loud over all microphones."""
    rng, length = np.random.default_rng(seed), LEAD + SPEECH
    voices = [voices[index] for index in rng.permutation(len(voices))]
    talkers = [
        Talker(np.pad(monologue(files, SPEECH, rng), (LEAD, 0)), _to_and_fro(walk, set_up, rng))
        for files, walk in zip(voices, set_up.walks, strict=False)
    ]
    centres = _in_room(set_up.centres)
    group = ArrayGroup([Member(ARRAY, centre, index=n) for n, centre in enumerate(centres)])
    arrays = [PlacedArray(str(n), ARRAY, at, Timeline.still(0)) for n, at in enumerate(centres)]
    scene = Scene(ROOM, set_up.t60, length / RATE, tuple(talkers), tuple(arrays), seed=seed)
    images = render(scene).images
    level = images[:, LEAD:].std()
    images *= level / images[:, LEAD:].std(axis=(1, 2), keepdims=True)

    crowd = [monologue(files, 4 * length, rng) for files in voices[len(talkers) :][:_BABBLERS]]
    starts = rng.integers(0, 3 * length, (len(group), len(crowd)))
    murmurs = [sum(v[at : at + length] for v, at in zip(crowd, own, strict=True)) for own in starts]
    babble = diffused(np.array(murmurs).T, group.microphones, RATE)
    noise = babble * (level * 10 ** (-BABBLE_DB / 20) / babble.std())
    noise += level * 10 ** (-SENSOR_DB / 20) * rng.standard_normal(noise.shape)

    low_pass = signal.butter(12, BAND, fs=RATE, output="sos")
    images, noise = (signal.sosfilt(low_pass, x, -2).astype(np.float32) for x in (images, noise))
    ends = np.arange(BLOCK, length + 1, BLOCK) / RATE
    return Take(group, images, noise, np.stack([talker.path(ends) for talker in talkers], axis=1))


def _to_and_fro(walk: np.ndarray, set_up: SetUp, rng: np.random.Generator) -> Timeline:
    leg = abs(walk[1] - walk[0]) / set_up.speed
    times = np.arange(-rng.uniform(0, 2 * leg), (LEAD + SPEECH) / RATE + leg, leg)
    return Timeline(times, _in_room(np.resize(walk, len(times))))


def _in_room(points: np.ndarray) -> Floats:
    return np.stack([points.real, points.imag, 0 * points.real], axis=1) + MIDDLE
