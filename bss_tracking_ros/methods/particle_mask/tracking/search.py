"""Pertilä's initialization filter, which looks for a new talker (3.2)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.methods.particle_mask.tracking.likelihood import (
    AZIMUTHS,
    CELLS,
    binned,
    log_ratio,
)
from bss_tracking_ros.methods.particle_mask.tracking.parameters import Parameters
from bss_tracking_ros.methods.particle_mask.tracking.particles import AzimuthParticles
from bss_tracking_ros.tracking.presence import smoothed

_RANDOM = 0.2  # the share of the particles that is spread anew in each step
_SWAY = math.radians(8)  # in a second
_HERE = math.radians(8)  # about the particles' mode, where a step's evidence counts
_DECAY = 0.2  # seconds


class Found(NamedTuple):
    """A detection."""

    azimuth: float
    ratio: float
    particles: AzimuthParticles


class Search:
    """Its smoothed ratio (21) is kept by azimuth, so that scattered clutter does not add up."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._particles: AzimuthParticles | None = None
        self._ratios = np.zeros(CELLS)

    def step(
        self, likelihood: Floats, talkers: Sequence[float], elapsed: float, rng: np.random.Generator
    ) -> Found | None:
        """Whom it finds away from the azimuths of `talkers`. It then starts again."""
        own, likelihood = self._parameters, likelihood.copy()
        for azimuth in talkers:
            likelihood[_near(azimuth, math.radians(own.apart_deg))] = own.floor
        before, self._ratios = self._ratios, self._ratios * math.exp(-elapsed / _DECAY)
        if log_ratio(likelihood.max(), own.floor) < 0.01:  # nothing to weigh particles by
            return None

        count = round(_RANDOM * own.particles) if self._particles else own.particles
        azimuths = math.tau * (np.arange(count) + rng.random()) / count
        if self._particles:
            kept = self._particles.drawn(own.particles - count, rng)
            kept.predict(elapsed, _SWAY, 0.0, rng)
            azimuths = np.concatenate([kept.azimuths, azimuths])
        particles = self._particles = AzimuthParticles(azimuths, np.zeros(own.particles))
        particles.correct(likelihood, 0.0, math.pi)

        posterior = binned(particles.azimuths, particles.weights[None])[0]
        ratio, mode = log_ratio(posterior @ likelihood, own.floor), posterior.argmax()
        rising = _near(AZIMUTHS[mode], _HERE) & (ratio > before)
        self._ratios[rising] = smoothed(before[rising], ratio, elapsed, own.attack)
        if self._ratios[mode] < own.threshold:
            return None
        found, gate = float(AZIMUTHS[mode]), math.radians(own.gate_deg)
        particles.correct(np.ones(CELLS), found, gate)
        detection = Found(found, float(self._ratios[mode]), particles.drawn(own.particles, rng))
        self._particles, self._ratios[_near(found, gate + _HERE)] = None, 0
        return detection


def _near(azimuth: float, angle: float) -> np.ndarray:
    return np.abs(wrap(AZIMUTHS - azimuth)) < angle
