"""The parameters of the directional trackers."""

import math
from dataclasses import dataclass

from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.methods.phase_ransac.tracking.model import Model
from bss_tracking_ros.tracking.bearing import MAX_AZIMUTH_VARIANCE
from bss_tracking_ros.tracking.parameters import RosterParameters

_CLUTTER = 0.2
_MOST_WEIGHT = 2.0  # measurements of one block share their reflections
_RATE_MEMORY = 10.0  # seconds
_LEAST_SHARE = 1.0  # with less, the louder of two who cross takes the other's votes
_FIRST_RATE = 10  # degrees/s
_CLIMB = 0.3


@dataclass(frozen=True)
class Parameters(RosterParameters):
    """Of `wrapped-kalman`."""

    speakers: int = parameter(
        0, "A fixed number of tracks, which never end; with 0 they come and go.", (0, 16)
    )
    birth_threshold: float = parameter(
        1.1, "The evidence that starts a track; lower finds quieter talkers, and ghosts.", (0.1, 25)
    )
    drift_deg: float = parameter(
        2.0, "How far a direction strays from its course in a second, in degrees.", (0.1, 200)
    )
    agility_deg: float = parameter(
        6.0, "How much a talker's rate of turn drifts in a second, in degrees/s.", (0, 200)
    )
    noise_deg: float = parameter(
        6.0, "The standard deviation of a measurement's direction, in degrees.", (0.5, 90)
    )
    gate_deg: float = parameter(
        36.0, "A measurement further than this from a track does not correct it.", (1, 180)
    )
    jitter_deg: float = parameter(
        2.0, "How far tracks within 18° are shaken in a second, so that they part.", (0, 200)
    )
    seed: int = parameter(0, "Of the random draws.", (0, 2**31 - 1))

    def model(self) -> Model:
        """What the filter assumes."""
        deviations = self.drift_deg, self.agility_deg, self.noise_deg, self.jitter_deg, _FIRST_RATE
        drift, agility, noise, jitter, first = (math.radians(each) ** 2 for each in deviations)
        return Model(
            drift, agility, noise, first, math.radians(self.gate_deg), jitter,
            _CLUTTER, _MOST_WEIGHT, _RATE_MEMORY, _LEAST_SHARE, _CLIMB, MAX_AZIMUTH_VARIANCE,
        )  # fmt: skip


@dataclass(frozen=True)
class ParticleParameters(Parameters):
    """Of `sphere-particles`."""

    particles: int = parameter(200, "Particles for each speaker.", (10, 10_000))


@dataclass(frozen=True)
class PhaseParameters(ParticleParameters):
    """Of `phase-particles`."""

    concentration: float = parameter(
        9.0, "Of a phase difference about its line: the von Mises κ.", (0.1, 40)
    )
