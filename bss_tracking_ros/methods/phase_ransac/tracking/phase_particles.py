"""The particle filter on raw phase differences: Traa's Algorithm 13, and its factorial form."""

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.directions import unit_vectors
from bss_tracking_ros.core.types import Floats, Measurements
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.free_field import free_field_of, unaliased_limit
from bss_tracking_ros.dsp.phase_lines import Points, baselines
from bss_tracking_ros.dsp.plane_waves import wavenumber
from bss_tracking_ros.methods.phase_ransac.phase_extra import read_phases

# This share of the highest likelihood is added, so that outliers decide nothing.
_OUTLIER_LIKELIHOOD = 0.01
_MIN_LOG_LIKELIHOOD = np.float32(-16)  # relative to the highest that is possible
_MAX_BROADBAND_FREQUENCY = 4000.0  # Hz; caps the frequency that stands in for a broadband vote's


class RawPhases:
    """A block's phase differences, and how well directions explain them."""

    def __init__(self, array: MicrophoneArray, concentration: float) -> None:
        self._pairs = baselines(free_field_of(array))  # lines assume pure delays
        self._concentration = concentration
        self._broadband_frequency = min(unaliased_limit(array), _MAX_BROADBAND_FREQUENCY)

    def _phases_of(self, measurements: Measurements) -> tuple[Floats, Points]:
        """The baselines and the points that the localizer sent, or else those of its directions."""
        if sent := read_phases(measurements.block_extra):
            return sent
        frequency = np.where(
            measurements.frequency > 0, measurements.frequency, self._broadband_frequency
        )
        directions = unit_vectors(measurements.azimuth, measurements.elevation)
        k = wavenumber(frequency)
        columns = k, measurements.weight, k * (self._pairs @ directions.T)
        return self._pairs, Points(*(np.array(each, np.float32, order="C") for each in columns))

    def log_likelihoods(
        self, measurements: Measurements, sources: Floats, priors: Floats, particles: Floats
    ) -> Floats:
        """Equation 4.52, as (n_sources, n_particles). Directions are (n, 3), in the array's frame.

        Each source sums over the bins, weighted by its posterior for each.
        """
        pairs, points = self._phases_of(measurements)
        sharpness = self._concentration * len(pairs)
        responsibilities = priors[:, None] * np.exp(
            sharpness * points.agreement(sources @ pairs.T).astype(float)
        )
        responsibilities *= points.weight / (responsibilities.sum(axis=0) + 1e-300)
        likelihoods = points.agreement(particles @ pairs.T)
        exponentiate(likelihoods.reshape(-1), np.float32(sharpness))
        responsibilities[responsibilities <= 1e-9] = 0  # they would give slow, denormal numbers
        sums = responsibilities.astype(np.float32) @ likelihoods.T
        return np.log(
            sums + _OUTLIER_LIKELIHOOD * responsibilities.sum(axis=1, keepdims=True) + 1e-300
        )


@kernel
def exponentiate(cosines: Floats, sharpness: np.float32) -> None:
    """Turn each cosine into `exp(sharpness * (cosine - 1))`, by squaring, which vectorises."""
    one, half, small = np.float32(1), np.float32(0.5), np.float32(1 / 128)
    for i in range(len(cosines)):
        x = max(sharpness * (cosines[i] - one), _MIN_LOG_LIKELIHOOD) * small
        power = one + x + half * x * x
        for _ in range(7):
            power *= power
        cosines[i] = power
