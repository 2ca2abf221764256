"""ICA in each bin of a block of frames (Masnadi-Shirazi and Rao, II).

Spectra are complex64 (n_bins, n_microphones, n_frames). They are first whitened and reduced to the
components that ICA looks for, so that more microphones do not need more frames.
"""

from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.types import BLOCK, RATE, Floats, Span, at_rate
from bss_tracking_ros.dsp.compiled import kernel

FRAMES = 40  # of a block: 0.64 s
STEP = 10  # the stages' blocks from one to the next, which overlap by half
INTERVAL = STEP * BLOCK / RATE  # seconds
SCAN = "scan"  # in `Measurements.block_extra`: 1 if they are new, and 0 if they repeat the last
_RATE = 0.5  # the first step μ. It falls evenly to 0, or the matrices would never come to rest
_FAINTEST = 1e-6  # of the first component's power: a second one with less is rounding


def ends_a_block(span: Span) -> bool:
    """Whether ICA is due. It goes by the sample's index, so all stages agree."""
    return span.n_samples > 0 and span.end_sample % at_rate(STEP * BLOCK, span.rate) == 0


def by_bin(spectra: Floats) -> np.ndarray:
    """From `Analysis`'s (n_frames, 2, n_microphones, n_bins)."""
    return np.ascontiguousarray((spectra[:, 0] + np.complex64(1j) * spectra[:, 1]).T)


class Whitened(NamedTuple):
    """`basis @ signals` is the part of the spectra that they hold."""

    signals: np.ndarray  # (n_bins, n_components, n_frames), each with a power of 1
    basis: np.ndarray  # (n_bins, n_microphones, n_components)
    rich: np.ndarray  # (n_bins,): false for silence, and for channels that are copies


def whitened(spectra: np.ndarray, n_components: int) -> Whitened:
    """The strongest principal components."""
    wide = spectra.astype(complex)
    powers, vectors = np.linalg.eigh(wide @ np.swapaxes(wide, 1, 2).conj() / spectra.shape[2])
    powers, vectors = powers[:, ::-1][:, :n_components], vectors[..., ::-1][..., :n_components]
    rich = powers[:, 1] > _FAINTEST * powers[:, 0]
    roots = np.sqrt(np.maximum(powers, _FAINTEST * powers[:, :1]) + 1e-60)[:, None]
    signals = np.swapaxes(vectors / roots, 1, 2).conj() @ wide
    return Whitened(signals.astype(np.complex64), vectors * roots, rich)


def inverse(matrices: np.ndarray) -> np.ndarray:
    """Of each square matrix, and finite for a singular one."""
    adjoint = np.swapaxes(matrices, 1, 2).conj().astype(complex)
    gram = adjoint @ matrices
    loading = 1e-9 * np.trace(gram, axis1=1, axis2=2)[:, None, None] + 1e-60
    return np.linalg.solve(gram + loading * np.eye(gram.shape[1]), adjoint)


def infomax(signals: np.ndarray, start: np.ndarray, weights: Floats, rounds: int) -> np.ndarray:
    """Demixing matrices (n_bins, n, n), from `start` by Infomax's natural gradient.

    `weights` (n_bins, n, n_frames) say how much each frame counts for each column.
    """

    def planar(values: np.ndarray) -> Floats:
        return np.ascontiguousarray(
            [np.moveaxis(p, 0, -1) for p in (values.real, values.imag)], "f4"
        )

    demixing = planar(start)
    climb(
        planar(signals),
        np.ascontiguousarray(np.moveaxis(weights, 0, -1), "f4"),
        rounds,
        _RATE,
        demixing,
    )
    return np.moveaxis(demixing[0] + 1j * demixing[1], -1, 0)


@kernel
def climb(
    signals: Floats, weights: Floats, rounds: int, first_rate: float, demixing: Floats
) -> None:
    """`W += μ (I - G) W` with `G = E[sign(y) yᴴ]`, and outputs scaled to give it a diagonal of 1.

    `signals` is (2, n, n_frames, n_bins), and `demixing` (2, n, n, n_bins).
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
