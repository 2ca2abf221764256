"""The particle filter on raw phase differences: Traa's Algorithm 13, and its factorial form."""

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.directions import unit_vectors
from bss_tracking_ros.core.types import Floats, Measurements
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.free_field import unaliased_limit
from bss_tracking_ros.dsp.phase_lines import Points, baselines, from_extra
from bss_tracking_ros.dsp.plane_waves import wavenumber

_PEDESTAL = 0.01  # of the highest likelihood, for outliers: they decide nothing
_NEGLIGIBLE = np.float32(-16)  # a log likelihood, below the highest that there can be


class RawPhases:
    """A block's phase differences, and how well directions explain them."""

    def __init__(self, array: MicrophoneArray, concentration: float) -> None:
        self._pairs, self._concentration = baselines(array), concentration
        self._broadband = min(unaliased_limit(array), 4000.0)

    def of(self, measurements: Measurements) -> tuple[Floats, Points]:
        """The pairs and the points. From a localizer that sends none, those of its directions."""
        if sent := from_extra(measurements.block_extra):
            return sent
        frequency = np.where(measurements.frequency > 0, measurements.frequency, self._broadband)
        directions = unit_vectors(measurements.azimuth, measurements.elevation)
        k = wavenumber(frequency)
        columns = k, measurements.weight, k * (self._pairs @ directions.T)
        return self._pairs, Points(*(np.array(each, np.float32, order="C") for each in columns))

    def log_likelihoods(
        self, measurements: Measurements, sources: Floats, priors: Floats, particles: Floats
    ) -> Floats:
        """Equation 4.52, as (n_sources, n_particles). Directions are (n, 3), in the array's frame.

        Each source sums over the bins that are its own, by their posteriors.
        """
        pairs, points = self.of(measurements)
        sharpness = self._concentration * len(pairs)
        own = priors[:, None] * np.exp(
            sharpness * points.agreement(sources @ pairs.T).astype(float)
        )
        own *= points.weight / (own.sum(axis=0) + 1e-300)
        likelihoods = points.agreement(particles @ pairs.T)
        exponentiate(likelihoods.reshape(-1), np.float32(sharpness))
        own = np.where(own > 1e-9, own, 0)  # smaller ones would give slow, denormal numbers
        sums = own.astype(np.float32) @ likelihoods.T
        return np.log(sums + _PEDESTAL * own.sum(axis=1, keepdims=True) + 1e-300)


@kernel
def exponentiate(cosines: Floats, sharpness: np.float32) -> None:
    """Turn each into `exp(sharpness * (cosine - 1))`, by squaring, which vectorises."""
    one, half, small = np.float32(1), np.float32(0.5), np.float32(1 / 128)
    for i in range(len(cosines)):
        x = max(sharpness * (cosines[i] - one), _NEGLIGIBLE) * small
        power = one + x + half * x * x
        for _ in range(7):
            power *= power
        cosines[i] = power
