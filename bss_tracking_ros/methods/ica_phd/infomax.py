"""ICA in each bin of a block of frames (Masnadi-Shirazi and Rao, II).

Spectra are complex64 (n_bins, n_microphones, n_frames). They are first whitened and reduced to the
components that ICA looks for, so that more microphones do not need more frames.
"""

from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.types import BLOCK, RATE, Floats, Span, at_rate
from bss_tracking_ros.dsp.compiled import kernel

FRAMES = 40  # in an ICA block: 0.64 s
STEP = 10  # the pipeline's blocks from one ICA block to the next, so that those overlap by half
INTERVAL = STEP * BLOCK / RATE  # the same step in seconds
# The first step size μ; it falls evenly to 0, or the matrices would never settle.
_FIRST_STEP_SIZE = 0.5
# A component below this share of the first one's power is rounding error.
_MIN_RELATIVE_POWER = 1e-6


def ends_ica_block(span: Span) -> bool:
    """Whether an ICA block ends with `span`. The sample's index decides, so all stages agree."""
    return span.n_samples > 0 and span.end_sample % at_rate(STEP * BLOCK, span.rate) == 0


def by_bin(spectra: Floats) -> np.ndarray:
    """Complex spectra (n_bins, n_microphones, n_frames), from (n_frames, 2, ..., n_bins)."""
    return np.ascontiguousarray((spectra[:, 0] + np.complex64(1j) * spectra[:, 1]).T)


class Whitened(NamedTuple):
    """Principal components. `basis @ signals` is the part of the spectra that they hold."""

    signals: np.ndarray  # (n_bins, n_components, n_frames), each with a power of 1
    basis: np.ndarray  # (n_bins, n_microphones, n_components)
    has_two_components: np.ndarray  # (n_bins,): false for silence, and for identical channels


def whitened(spectra: np.ndarray, n_components: int) -> Whitened:
    """The `n_components` strongest principal components of each bin."""
    precise = spectra.astype(complex)
    powers, vectors = np.linalg.eigh(precise @ np.swapaxes(precise, 1, 2).conj() / spectra.shape[2])
    powers, vectors = powers[:, ::-1][:, :n_components], vectors[..., ::-1][..., :n_components]
    has_two_components = powers[:, 1] > _MIN_RELATIVE_POWER * powers[:, 0]
    roots = np.sqrt(np.maximum(powers, _MIN_RELATIVE_POWER * powers[:, :1]) + 1e-60)[:, None]
    signals = np.swapaxes(vectors / roots, 1, 2).conj() @ precise
    return Whitened(signals.astype(np.complex64), vectors * roots, has_two_components)


def inverse(matrices: np.ndarray) -> np.ndarray:
    """The pseudo-inverse of each matrix, regularised so that a singular one's is finite."""
    adjoint = np.swapaxes(matrices, 1, 2).conj().astype(complex)
    gram = adjoint @ matrices
    loading = 1e-9 * np.trace(gram, axis1=1, axis2=2)[:, None, None] + 1e-60
    return np.linalg.solve(gram + loading * np.eye(gram.shape[1]), adjoint)


def infomax(signals: np.ndarray, start: np.ndarray, weights: Floats, rounds: int) -> np.ndarray:
    """Demixing matrices (n_bins, n, n), after `rounds` of Infomax's natural gradient from `start`.

    `weights` (n_bins, n, n_frames) say how much each frame counts for each column.
    """

    frame_weights = np.ascontiguousarray(np.moveaxis(weights, 0, -1), np.float32)
    demixing = _kernel_layout(start)
    natural_gradient(_kernel_layout(signals), frame_weights, rounds, _FIRST_STEP_SIZE, demixing)
    return np.moveaxis(demixing[0] + 1j * demixing[1], -1, 0)


def _kernel_layout(values: np.ndarray) -> Floats:
    """Complex (n_bins, ...) as real and imaginary parts (2, ..., n_bins)."""
    parts = [np.moveaxis(part, 0, -1) for part in (values.real, values.imag)]
    return np.ascontiguousarray(parts, np.float32)


@kernel
def natural_gradient(
    signals: Floats, weights: Floats, rounds: int, first_rate: float, demixing: Floats
) -> None:
    """Update `demixing` (2, n, n, n_bins) in place by `W += μ (I - G) W`, `rounds` times.

    `G = E[sign(y) yᴴ]`, and the outputs y are scaled to give it a diagonal of 1. `signals` is (2,
    n, n_frames, n_bins), and `weights` (n, n_frames, n_bins).
    """
    _, n, n_frames, n_bins = signals.shape
    y, sign = np.empty((2, n, n_bins), np.float32), np.empty((2, n_bins), np.float32)
    g, step = np.empty_like(demixing), np.empty_like(demixing)
    tiny = np.float32(1e-9)
    for done in range(rounds):
        rate = np.float32(first_rate * (1 - done / rounds))
        g[:] = 0
        for t in range(n_frames):
            y[:] = 0
            for i in range(n):
                for j in range(n):
                    for f in range(n_bins):
                        a, b = demixing[0, i, j, f], demixing[1, i, j, f]
                        y[0, i, f] += a * signals[0, j, t, f] - b * signals[1, j, t, f]
                    for f in range(n_bins):
                        a, b = demixing[0, i, j, f], demixing[1, i, j, f]
                        y[1, i, f] += a * signals[1, j, t, f] + b * signals[0, j, t, f]
            for i in range(n):
                for f in range(n_bins):
                    sign[1, f] = 1 / np.sqrt(
                        y[0, i, f] * y[0, i, f] + y[1, i, f] * y[1, i, f] + tiny
                    )
                for f in range(n_bins):
                    sign[0, f] = sign[1, f] * y[0, i, f]
                for f in range(n_bins):
                    sign[1, f] *= y[1, i, f]
                for j in range(n):
                    for f in range(n_bins):
                        real = sign[0, f] * y[0, j, f] + sign[1, f] * y[1, j, f]
                        g[0, i, j, f] += weights[j, t, f] * real
                    for f in range(n_bins if i != j else 0):
                        imag = sign[1, f] * y[0, j, f] - sign[0, f] * y[1, j, f]
                        g[1, i, j, f] += weights[j, t, f] * imag
        for j in range(n):
            norm = sign[0]
            norm[:] = tiny
            for k in range(n):
                for f in range(n_bins):
                    norm[f] += demixing[0, j, k, f] ** 2 + demixing[1, j, k, f] ** 2
            for f in range(n_bins):  # an output that is silent would grow without end
                g[0, j, j, f] += np.float32(0.01 * n_frames) * np.sqrt(norm[f])
            for k in range(n):
                for f in range(n_bins):
                    demixing[0, j, k, f] *= n_frames / g[0, j, j, f]
                    demixing[1, j, k, f] *= n_frames / g[0, j, j, f]
        step[:] = 0
        for i in range(n):
            for j in range(n):
                for k in range(n if i != j else 0):
                    for f in range(n_bins):
                        scale = rate / g[0, j, j, f]
                        a, b = scale * g[0, i, j, f], scale * g[1, i, j, f]
                        step[0, i, k, f] += a * demixing[0, j, k, f] - b * demixing[1, j, k, f]
                        step[1, i, k, f] += a * demixing[1, j, k, f] + b * demixing[0, j, k, f]
        demixing -= step
