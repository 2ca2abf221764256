"""A network that corrects the mixture's variances from their features.

For each bin and speaker it gives two exponents of 2: a factor for the speaker's variance, and a
vote on the factor for the noise's.
"""

from typing import Protocol

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.methods.guided_wiener.separation.variance_features import (
    FEATURE_NAMES,
    Features,
)
from bss_tracking_ros.methods.guided_wiener.weights import (
    Signature,
    Weights,
    check_shapes,
    shipped_weights,
)

SIGNATURE = Signature("variances", FEATURE_NAMES, ("speaker_exponent", "noise_exponent"))
MAX_EXPONENT = np.float32(10)
_UNROLLED = 10  # the features that `weighted_sum` takes in one pass
_ZERO = np.float32(0)


class VarianceModel(Protocol):
    """What the filter asks to correct its variances. Training passes its own."""

    def correct(self, features: Features, variances: Floats) -> None:
        """Scale the relative `variances` (n_sources, n_bins) in place. The noise's come first."""


class VarianceNetwork:
    """A network with one hidden layer. It takes the package's weights unless it is given others."""

    def __init__(self, weights: Weights | None = None) -> None:
        self._weights = weights or shipped_weights(SIGNATURE)
        check_shapes(self._weights, SIGNATURE)

    def correct(self, features: Features, variances: Floats) -> None:
        """Scale `variances` by 2 to the power of the outputs. There must be a speaker."""
        scale_variances(*features, *self._weights, variances)


@kernel
def rough_power(exponent: np.float32) -> np.float32:
    """2 to that power, straight between whole exponents. It writes a float's bits."""
    bits = (min(max(exponent, -MAX_EXPONENT), MAX_EXPONENT) + np.float32(127)) * np.float32(2**23)
    return np.int32(bits).view(np.float32)


@kernel
def weighted_sum(weights: Floats, rows: Floats, total: Floats) -> None:
    """Fill `total` with the weighted sum of `rows`. The first ten are spelt out, for speed."""
    done = _UNROLLED if len(rows) >= _UNROLLED else 0
    if done:
        a, b, c, d, e = weights[0], weights[1], weights[2], weights[3], weights[4]
        g, h, i, j, k = weights[5], weights[6], weights[7], weights[8], weights[9]
        for f in range(len(total)):
            first = (a * rows[0, f] + b * rows[1, f]) + (c * rows[2, f] + d * rows[3, f])
            second = (g * rows[5, f] + h * rows[6, f]) + (i * rows[7, f] + j * rows[8, f])
            total[f] = (first + second) + (e * rows[4, f] + k * rows[9, f])
    else:
        total[:] = 0
    for row in range(done, len(rows)):
        for f in range(len(total)):
            total[f] += weights[row] * rows[row, f]


@kernel
def scale_variances(
    of_bins: Floats,
    of_speakers: Floats,
    of_frames: Floats,
    hidden: Floats,
    hidden_bias: Floats,
    output: Floats,
    output_bias: Floats,
    variances: Floats,
) -> None:
    """Run the network on the fields of `Features` with those of `Weights`, and scale `variances`.

    The bins' part of the hidden layer is the same for every speaker, and is computed once.
    """
    (n_speakers, n_of_speaker, n_bins), n_hidden = of_speakers.shape, len(hidden)
    shared, scratch = np.empty((n_hidden, n_bins), np.float32), np.zeros((3, n_bins), np.float32)
    total, exponent, votes = scratch[0], scratch[1], scratch[2]
    for unit in range(n_hidden):
        weighted_sum(hidden[unit], of_bins, shared[unit])
    for speaker in range(n_speakers):
        for f in range(n_bins):
            exponent[f] = output_bias[0]
        for unit in range(n_hidden):
            weights, common, bias = hidden[unit, len(of_bins) :], shared[unit], _ZERO
            weighted_sum(weights, of_speakers[speaker], total)
            for i in range(of_frames.shape[1]):
                bias += weights[n_of_speaker + i] * of_frames[speaker, i]
            bias, to_speaker, to_noise = bias + hidden_bias[unit], output[0, unit], output[1, unit]
            for f in range(n_bins):
                activation = max(total[f] + common[f] + bias, _ZERO)
                exponent[f] += to_speaker * activation
                votes[f] += to_noise * activation
        variance = variances[1 + speaker]
        for f in range(n_bins):
            variance[f] *= rough_power(exponent[f])
    noise, per_speaker = variances[0], np.float32(1 / n_speakers)
    for f in range(n_bins):
        noise[f] *= rough_power(votes[f] * per_speaker + output_bias[1])
