"""Rooms like the three of Pertilä's paper, and the mixtures of its five tasks."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr

from benchmarks.support.voices import monologue
from bss_tracking_ros import MicrophoneArray
from bss_tracking_ros.core.directions import unit_vectors
from bss_tracking_ros.core.types import RATE, Floats
from bss_tracking_ros.evaluation.render import render
from bss_tracking_ros.evaluation.scene import PlacedArray, Scene, Talker, Timeline
from bss_tracking_ros.evaluation.speech_level import frame_powers

WIDE = 48_000
LEAD, SPEECH = 0.5, 4.0  # seconds of the room's noise alone, and then of speech


def ring(count: int, radius: float, centre: bool = False) -> MicrophoneArray:
    around = radius * unit_vectors(np.arange(count) * 2 * np.pi / count, np.zeros(count))
    return MicrophoneArray(np.vstack([np.zeros((int(centre), 3)), around]))


class Room(NamedTuple):
    """A talker's azimuths are in degrees, at the start and the end of their speech."""

    size: tuple[float, float, float]
    t60: float
    array: MicrophoneArray
    distance: float
    snr_db: float  # of each talker's own recording
    talkers: tuple[tuple[int, int], ...]


# Their pairs are 17 and 15 samples apart on average, as the paper's are.
PLUS, TRIANGLE = ring(4, 0.089, centre=True), ring(3, 0.0785, centre=True)
SIX = tuple((azimuth, azimuth) for azimuth in (20, 65, 130, 190, 250, 320))
MEETING = *((at, at) for at in (180, 215, 255, 300, 340)), (20, 100), (130, 60), (40, 150)
ROOMS = {
    "Anechoic": Room((5, 6, 3), 0, PLUS, 0.9, 15, SIX),
    "Meeting room": Room((4, 4.5, 2.6), 0.26, TRIANGLE, 0.85, 15, MEETING),
    "Office": Room((3.6, 4, 2.6), 0.5, PLUS, 0.8, 25, SIX),
}


class Source(NamedTuple):
    """One talker's own recording (n_samples, n_microphones), with its noise, at a power of 1."""

    recording: Floats
    azimuth: Timeline
    onset: float  # when their speech is first as loud as that noise


def record(room: Room, voices: list[list[Path]], seed: int) -> list[Source]:
    """The array is turned at random, and its microphones are a little off."""
    rng, sources = np.random.default_rng(seed), []
    middle = np.array([0.47 * room.size[0], 0.52 * room.size[1], 1.2])
    times, yaw = np.linspace(LEAD, LEAD + SPEECH, 21), rng.uniform(-np.pi, np.pi)
    placed = PlacedArray("array", room.array, middle, Timeline.still(yaw))
    order = itertools.cycle(rng.permutation(len(voices)))
    for ends, index in zip(room.talkers, order, strict=False):
        azimuth = np.radians(np.linspace(*ends, len(times)))
        way = middle + room.distance * unit_vectors(azimuth, 0 * times)
        path = Timeline.still(way[0]) if ends[0] == ends[1] else Timeline(times, way)
        dry = soxr.resample(monologue(voices[index], round(SPEECH * RATE), rng), RATE, WIDE)
        talker = Talker(np.pad(dry, (round(LEAD * WIDE), 0)), path)
        scene = Scene(
            room.size, room.t60, LEAD + SPEECH, (talker,), (placed,), WIDE,
            int(rng.integers(2**31)), room.snr_db + 3, room.snr_db + 3, 0.7, 0.0004,
        )  # fmt: skip
        sound = render(scene)
        audible = frame_powers(sound.images[0, :, 0], WIDE) > sound.noise[:, 0].var()
        recording = sound.mixture / sound.mixture.std(axis=0)
        onset = float(sound.times[audible.argmax()])
        sources.append(Source(recording, Timeline(times, azimuth - yaw), onset))
    return sources


def mixtures(sources: list[Source], count: int, moving: bool) -> Iterator[tuple[Source, ...]]:
    """Every choice of `count` talkers, of whom one moves or none does."""
    for chosen in itertools.combinations(sources, count):
        if sum(each.azimuth.top_speed > 0 for each in chosen) == moving:
            yield chosen
