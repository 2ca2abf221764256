"""Rooms like the three of Pertilä's paper, and the mixtures of its five tasks."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import soxr

from benchmarks.support.geometry import ring
from benchmarks.support.voices import Voices, monologue
from bss_tracking_ros import MicrophoneArray
from bss_tracking_ros.core.directions import unit_vectors
from bss_tracking_ros.core.types import RATE, Floats
from bss_tracking_ros.evaluation.render import render
from bss_tracking_ros.evaluation.scene import PlacedArray, Scene, Talker, Timeline
from bss_tracking_ros.evaluation.speech_level import frame_powers

WIDE_RATE = 48_000  # Hz, as in the paper
LEAD = 0.5  # seconds of the room's noise alone before the speech


class Room(NamedTuple):
    size: tuple[float, float, float]
    t60: float
    array: MicrophoneArray
    distance: float  # metres from the array to every talker
    snr_db: float  # of each talker's separate recording
    talkers: tuple[tuple[int, int], ...]  # azimuths in degrees, at the start and at the end


# The pairs of these arrays are 17 and 15 samples apart on average, as the paper's are.
PLUS = ring(4, 0.089, centre=True)
TRIANGLE = ring(3, 0.0785, centre=True)
SIX_SEATED = tuple((azimuth, azimuth) for azimuth in (20, 65, 130, 190, 250, 320))
MEETING = *((at, at) for at in (180, 215, 255, 300, 340)), (20, 100), (130, 60), (40, 150)
ROOMS = {
    "Anechoic": Room((5, 6, 3), 0, PLUS, 0.9, 15, SIX_SEATED),
    "Meeting room": Room((4, 4.5, 2.6), 0.26, TRIANGLE, 0.85, 15, MEETING),
    "Office": Room((3.6, 4, 2.6), 0.5, PLUS, 0.8, 25, SIX_SEATED),
}


class Source(NamedTuple):
    """One talker, recorded alone."""

    recording: Floats  # (n_samples, n_microphones), with its noise, at a power of 1
    azimuth: Timeline  # radians, in the array's frame
    onset: float  # the time at which their speech is first as loud as that noise


def record(room: Room, voices: Voices, seed: int, seconds: int) -> list[Source]:
    """Record each talker alone. The array is turned at random, and its microphones are unequal."""
    rng, sources = np.random.default_rng(seed), []
    middle = np.array([0.47 * room.size[0], 0.52 * room.size[1], 1.2])
    times, yaw = np.linspace(LEAD, LEAD + seconds, 21), rng.uniform(-np.pi, np.pi)
    placed = PlacedArray("array", room.array, middle, Timeline.still(yaw))
    order = itertools.cycle(rng.permutation(len(voices)))
    for (first, last), index in zip(room.talkers, order, strict=False):
        azimuth = np.radians(np.linspace(first, last, len(times)))
        points = middle + room.distance * unit_vectors(azimuth, 0 * times)
        path = Timeline.still(points[0]) if first == last else Timeline(times, points)
        dry = soxr.resample(monologue(voices[index], seconds * RATE, rng), RATE, WIDE_RATE)
        talker = Talker(np.pad(dry, (round(LEAD * WIDE_RATE), 0)), path)
        half_noise_db = room.snr_db + 3
        scene = Scene(
            room.size, room.t60, LEAD + seconds, (talker,), (placed,), WIDE_RATE,
            seed=int(rng.integers(2**31)), diffuse_snr_db=half_noise_db,
            sensor_snr_db=half_noise_db, gain_error_db=0.7, position_error=0.0004,
        )  # fmt: skip
        rendering = render(scene)
        audible = frame_powers(rendering.images[0, :, 0], WIDE_RATE) > rendering.noise[:, 0].var()
        recording = rendering.mixture / rendering.mixture.std(axis=0)
        onset = float(rendering.times[audible.argmax()])
        sources.append(Source(recording, Timeline(times, azimuth - yaw), onset))
    return sources


def mixed(sources: Sequence[Source]) -> Floats:
    """The sum (n_samples, n_microphones) of these talkers' recordings."""
    return np.sum([source.recording for source in sources], axis=0)


def combinations(sources: list[Source], count: int, one_moves: bool) -> list[tuple[Source, ...]]:
    """Every choice of `count` talkers, of whom exactly one moves, or none does."""
    return [
        chosen
        for chosen in itertools.combinations(sources, count)
        if sum(source.azimuth.top_speed > 0 for source in chosen) == one_moves
    ]
