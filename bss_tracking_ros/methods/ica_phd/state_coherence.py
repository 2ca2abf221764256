"""The state coherence transform (Masnadi-Shirazi and Rao, 11), also generalised."""

import math

import numpy as np
from scipy.special import i0e

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.directions import unit_vectors
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.phase_lines import Points, baselines
from bss_tracking_ros.methods.ica_phd import detections

_LEAST_PEAK, _CLUTTER = 0.2, 0.8  # over the weights' norm: a peak's least, and clutter's amplitude
_FLOOR = 100.0  # is added to that norm's square, so that a few bins make no detection
_MOST, _CONCENTRATION, _ROUNDS = 12, 3.3, 15  # of the mixture: its peaks, their von Mises κ, and EM
_LEVELS = 1024  # of the table that stands for the sigmoid
_AZIMUTHS, _ELEVATIONS = np.radians(np.arange(-180, 180, 2)), np.radians(np.arange(-60, 76, 15))


class StateCoherence:
    """Scans the states of ICA's columns: their phases against the first microphone.

    With more than two microphones, the distance is the root mean square over those pairs.
    """

    def __init__(self, array: MicrophoneArray, alpha: float) -> None:
        self._pairs = baselines(array)
        self._line = len(array.axes) == 1
        if self._line:
            turn = np.radians(np.arange(181))[:, None, None]
            self.directions: Floats = np.cos(turn) * array.axes + np.sin(turn) * array.front
        else:
            heights = _ELEVATIONS[_ELEVATIONS >= 0] if array.front[2] > 0.9 else _ELEVATIONS
            azimuth, elevation = np.meshgrid(_AZIMUTHS, heights, indexing="ij")
            self.directions = unit_vectors(azimuth.ravel(), elevation.ravel()).reshape(180, -1, 3)
        self._heard = self.directions @ array.front > -1e-9
        self._slopes = self.directions[self._heard] @ self._pairs.T
        distance = np.sqrt((1 - np.linspace(-1, 1, _LEVELS + 1)) / 2)
        self._table = (1 - np.tanh(alpha * distance)).astype(np.float32)

    def __call__(self, states: Points) -> Floats:
        """The transform, for each of `directions` (n_azimuths, n_elevations, 3)."""
        values = np.zeros(self._heard.shape)
        values[self._heard] = cohere(states.agreement(self._slopes), states.weight, self._table)
        return np.where(self._heard, values, values[self._heard].min())

    def detect(self, states: Points) -> tuple[Floats, Floats]:
        """The directions (n, 3) of the peaks over azimuth, and their amplitudes.

        An amplitude is the weight that a peak takes in a mixture of all peaks and clutter. So the
        side lobes of a loud talker get little, and a faint talker on its slope is not lost.
        """
        weight = states.weight.astype(float)
        norm = math.sqrt(weight @ weight + _FLOOR)
        values = self(states) / (_LEAST_PEAK * norm)
        found, heights = detections.peaks(values.max(axis=1), not self._line)
        found = found[np.argsort(-heights)[:_MOST]]
        directions = self.directions[found, values[found].argmax(axis=1)]
        n_pairs = len(self._pairs)
        cosines = states.agreement(directions @ self._pairs.T).astype(float)
        sharpness = _CONCENTRATION * math.sqrt(n_pairs)  # the pairs' errors are not independent
        densities = np.exp(sharpness * (cosines - 1)) / i0e(sharpness / n_pairs) ** n_pairs
        densities, shares = np.vstack([densities, np.ones_like(weight)]), np.ones(len(found) + 1)
        for _ in range(_ROUNDS):
            shares = shares * (densities @ (weight / (shares @ densities + 1e-300)))
        amplitudes = shares[:-1] / (_CLUTTER * norm)
        high = amplitudes > detections.THRESHOLD
        return directions[high], amplitudes[high]


@kernel
def cohere(cosines: Floats, weight: Floats, table: Floats) -> Floats:
    """For each row of `cosines`, the weighted sum of `table`, which spans the cosines -1 to 1."""
    sums, half = np.empty(len(cosines)), np.float32((len(table) - 1) / 2)
    for row in range(len(cosines)):
        total = 0.0
        for i in range(len(weight)):
            place = min(max(half * cosines[row, i] + half, 0), 2 * half - 1e-3)
            below = math.floor(place)
            total += weight[i] * (
                table[below] + (place - below) * (table[below + 1] - table[below])
            )
        sums[row] = total
    return sums
