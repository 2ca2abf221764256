"""The loops of the informed MVDR filters."""

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel

_ONE = np.float32(1)
_MOST_NOISE = np.float32(0.8)  # of a speaker's matrix: subtracting more would leave only error


@kernel
def mean_outer(spectra: Floats, first: int, size: int, matrices: Floats, power: Floats) -> None:
    """Fill the `hermitian` stack with the frames' mean y yᴴ, and `power` with its mean diagonal.

    y is the `size` microphones from `first`.
    """
    share = np.float32(1 / len(spectra))
    matrices[:], power[:] = 0, 0
    for i in range(size):
        for j in range(i + 1):
            real, imag = matrices[0, i * (i + 1) // 2 + j], matrices[1, i * (i + 1) // 2 + j]
            for y in spectra:
                ar, ai, br, bi = y[0, first + i], y[1, first + i], y[0, first + j], y[1, first + j]
                for f in range(len(power)):
                    real[f] += share * (ar[f] * br[f] + ai[f] * bi[f])
                for f in range(len(power)):
                    imag[f] += share * (ai[f] * br[f] - ar[f] * bi[f])
        power += matrices[0, i * (i + 3) // 2] / np.float32(size)


@kernel
def average(matrices: Floats, fresh: Floats, rate: Floats) -> None:
    """Move `matrices` towards the `fresh` ones by `rate` (n_bins,)."""
    for part in range(2):
        for entry in range(matrices.shape[1]):
            own, new = matrices[part, entry], fresh[part, entry]
            for f in range(len(rate)):
                own[f] += rate[f] * (new[f] - own[f])


@kernel
def relative_transfer(
    own: Floats, mass: Floats, noise: Floats, wave: Floats, prior: Floats, transfer: Floats
) -> None:
    """The first column, over its first entry, of `own` - `mass` `noise` + `prior` times the outer
    product of `wave`.
    """
    less = np.minimum(mass, _MOST_NOISE * own[0, 0] / (noise[0, 0] + np.float32(1e-30)))
    scale = _ONE / (own[0, 0] - less * noise[0, 0] + prior)
    for m in range(wave.shape[1]):
        at = m * (m + 1) // 2
        ar, ai, br, bi = wave[0, m], wave[1, m], wave[0, 0], wave[1, 0]
        for f in range(len(mass)):
            real = own[0, at, f] - less[f] * noise[0, at, f]
            imag = own[1, at, f] - less[f] * noise[1, at, f]
            transfer[0, m, f] = scale[f] * (real + prior[f] * (ar[f] * br[f] + ai[f] * bi[f]))
            transfer[1, m, f] = scale[f] * (imag + prior[f] * (ai[f] * br[f] - ar[f] * bi[f]))


@kernel
def load(matrices: Floats, size: int, share: np.float32) -> None:
    """Scale each matrix to a mean of 1 on its diagonal, and add `share` there."""
    mean = np.full(matrices.shape[2], np.float32(1e-30))
    for m in range(size):
        mean += matrices[0, m * (m + 3) // 2]
    scale = np.float32(size) / mean
    for part in matrices:
        for entry in part:
            for f in range(len(scale)):
                entry[f] *= scale[f]
    for m in range(size):
        matrices[0, m * (m + 3) // 2] += share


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
