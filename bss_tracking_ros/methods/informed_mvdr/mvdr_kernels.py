"""The loops of the informed MVDR filters.

Matrices are `dsp.hermitian` stacks. Vectors are (2, n_microphones, n_bins), with the real part
first, and `spectra` has such a vector for each frame.
"""

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel

_ONE = np.float32(1)
# At most this share of a speaker's power is subtracted as noise. More would leave only error.
_MAX_NOISE_SHARE = np.float32(0.8)


@kernel
def mean_outer(
    spectra: Floats, first: int, n_microphones: int, matrices: Floats, power: Floats
) -> None:
    """Fill `matrices` with the frames' mean y yᴴ, and `power` (n_bins,) with its mean diagonal.

    y holds `n_microphones` microphones, from the one at index `first`.
    """
    share = np.float32(1 / len(spectra))
    matrices[:], power[:] = 0, 0
    for i in range(n_microphones):
        for j in range(i + 1):
            real, imag = matrices[0, i * (i + 1) // 2 + j], matrices[1, i * (i + 1) // 2 + j]
            for y in spectra:
                ar, ai, br, bi = y[0, first + i], y[1, first + i], y[0, first + j], y[1, first + j]
                for f in range(len(power)):
                    real[f] += share * (ar[f] * br[f] + ai[f] * bi[f])
                for f in range(len(power)):
                    imag[f] += share * (ai[f] * br[f] - ar[f] * bi[f])
        power += matrices[0, i * (i + 3) // 2] / np.float32(n_microphones)


@kernel
def average(matrices: Floats, observed: Floats, rate: Floats) -> None:
    """Recursive averaging: move `matrices` towards the `observed` ones by `rate` (n_bins,)."""
    for part in range(2):
        for entry in range(matrices.shape[1]):
            mean, new = matrices[part, entry], observed[part, entry]
            for f in range(len(rate)):
                mean[f] += rate[f] * (new[f] - mean[f])


@kernel
def relative_transfer(
    desired: Floats,
    total_weight: Floats,
    noise: Floats,
    steering: Floats,
    prior: Floats,
    transfer: Floats,
) -> None:
    """Fill `transfer` with a speaker's relative transfer function, by covariance subtraction.

    That is the first column, over its first entry, of `desired` - `total_weight` `noise` + `prior`
    a aᴴ. The vector a is `steering`, whose first entry must have a magnitude of 1.
    """
    limit = _MAX_NOISE_SHARE * desired[0, 0] / (noise[0, 0] + np.float32(1e-30))
    noise_weight = np.minimum(total_weight, limit)
    scale = _ONE / (desired[0, 0] - noise_weight * noise[0, 0] + prior)
    for m in range(steering.shape[1]):
        entry = m * (m + 1) // 2
        ar, ai, br, bi = steering[0, m], steering[1, m], steering[0, 0], steering[1, 0]
        for f in range(len(total_weight)):
            real = desired[0, entry, f] - noise_weight[f] * noise[0, entry, f]
            imag = desired[1, entry, f] - noise_weight[f] * noise[1, entry, f]
            transfer[0, m, f] = scale[f] * (real + prior[f] * (ar[f] * br[f] + ai[f] * bi[f]))
            transfer[1, m, f] = scale[f] * (imag + prior[f] * (ai[f] * br[f] - ar[f] * bi[f]))


@kernel
def normalize_and_load(matrices: Floats, n_microphones: int, loading: np.float32) -> None:
    """Scale each matrix to a mean of 1 on its diagonal, and add `loading` to the diagonal."""
    mean = np.full(matrices.shape[2], np.float32(1e-30))
    for m in range(n_microphones):
        mean += matrices[0, m * (m + 3) // 2]
    scale = np.float32(n_microphones) / mean
    for part in matrices:
        for entry in part:
            for f in range(len(scale)):
                entry[f] *= scale[f]
    for m in range(n_microphones):
        matrices[0, m * (m + 3) // 2] += loading


@kernel
def apply(weights: Floats, spectra: Floats, first: int, output: np.ndarray) -> None:
    """Fill the complex `output` (n_frames, n_bins) with hᴴ y, for the microphones from `first`."""
    real, imag = np.empty((2, weights.shape[2]), np.float32)
    for frame, y in enumerate(spectra):
        real[:], imag[:] = 0, 0
        for m in range(weights.shape[1]):
            ar, ai, br, bi = weights[0, m], weights[1, m], y[0, first + m], y[1, first + m]
            for f in range(len(real)):
                real[f] += ar[f] * br[f] + ai[f] * bi[f]
                imag[f] += ar[f] * bi[f] - ai[f] * br[f]
        for f in range(len(real)):
            output[frame, f] = complex(real[f], imag[f])
