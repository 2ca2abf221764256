"""The lecture hall of Kounades-Bastian et al.: talkers who move fast around two microphones."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import ShortTimeFFT

from benchmarks.support.voices import monologue
from bss_tracking_ros.core.directions import unit_vectors
from bss_tracking_ros.core.types import RATE, Floats
from bss_tracking_ros.evaluation.acoustics import Acoustics
from bss_tracking_ros.evaluation.room import STEP, Room
from bss_tracking_ros.evaluation.scene import Timeline

SIZE, MIDDLE, DISTANCE = (23.5, 18.8, 4.6), np.array([11.0, 9.0, 1.6]), 1.5
LENGTH = 32_768
STFT = ShortTimeFFT(np.sin(np.pi * (np.arange(512) + 0.5) / 512), 256, RATE, phase_shift=None)


class Mix(NamedTuple):
    """Each talker goes through their azimuths, in degrees, at a steady pace."""

    paths: tuple[tuple[float, ...], ...]
    spacing: float
    t60: float
    taps: int = 2 * RATE
    sabine: bool = False  # images alone, with the absorption of Sabine's formula

    @property
    def microphones(self) -> Floats:
        return np.array([[0, self.spacing / 2, 0], [0, -self.spacing / 2, 0]])


_ONE = (-75, 75), (75, -75), (85, 45)
_TWO = (0, -75, 0), (0, 75, 0), (-75, 75, -75), (75, -75, 75)
SEMI_BLIND = {
    "I-512-3": Mix(_ONE, 0.18, 0.68, 512),
    "I-4096-3": Mix(_ONE, 0.18, 0.68, 4096),
    "II-512-3": Mix(_TWO[:3], 0.18, 0.68, 512),
    "II-512-4": Mix(_TWO, 0.18, 0.68, 512),
}
BLIND = {
    f"{t60} s, {kind}": Mix(((-65, -5), (-30, 30), (5, 65)), 0.5, t60, sabine=kind == "Sabine")
    for t60 in (0.27, 0.68)
    for kind in ("Sabine", "true")
}


@dataclass(frozen=True)
class _CutShort(Acoustics):
    """Its responses end after `taps`."""

    taps: int

    def _reflections(self, source: Floats, microphones: Floats, end: float, lead: int) -> Floats:
        return super()._reflections(source, microphones, end, lead)[: self.taps + lead]

    def _tails(self, microphones: Floats, handover: float, rng: np.random.Generator) -> Floats:
        return super()._tails(microphones, handover, rng)[: self.taps]


def record(mix: Mix, voices: list[list[Path]], seed: int) -> tuple[Floats, Floats]:
    """Equally loud speech (n_talkers, n), and its images (n_talkers, 2, n)."""
    rng, room = np.random.default_rng(seed), _CutShort(SIZE, mix.t60, RATE, mix.taps)
    times, sources, images = np.linspace(0, LENGTH / RATE, 201), [], []

    def microphones(times: Floats) -> Floats:
        return np.tile(MIDDLE + mix.microphones, (len(times), 1, 1))

    for path, index in zip(mix.paths, rng.permutation(len(voices)), strict=False):
        azimuth = np.radians(np.interp(times, np.linspace(0, times[-1], len(path)), path))
        way = Timeline(times, MIDDLE + DISTANCE * unit_vectors(azimuth, 0 * times))
        speech = monologue(voices[index], LENGTH, rng)
        sources.append(speech / speech.std())
        if mix.sabine:
            steps = np.arange(0, LENGTH + 1, STEP) / RATE
            heard, _ = Room(SIZE, mix.t60).render(sources[-1], way(steps), microphones(steps))
        else:
            heard, _ = room.hear(sources[-1], way, microphones, [0], rng)
        images.append(heard.T)
    return np.array(sources), np.array(images)


def spectra(signals: Floats) -> np.ndarray:
    """(..., n_frames, n_bins)"""
    return STFT.stft(signals).swapaxes(-1, -2)


def signals(spectra: np.ndarray) -> Floats:
    return STFT.istft(spectra.swapaxes(-1, -2), k1=LENGTH)
