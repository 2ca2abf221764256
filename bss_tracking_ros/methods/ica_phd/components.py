"""One block's components, by recursively regularised ICA, and whose each is."""

import itertools
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.methods.ica_phd import infomax as block_ica

_RUN, _LEAD_IN = 16, 6  # bins that one recursion keeps, and those above them on which it settles
_ROUNDS = 10  # in each bin
_KEEP, _KEEP_SHARES = (
    0.3,
    0.9,
)  # per bin, of the columns and of the components' shares of the frames
_BLUR, _SHARP = 0.15, 21.0  # of a state from its model, and the rad/m below which that shrinks
_SILENT = 0.01  # the prior of a track without activity


class Components(NamedTuple):
    """Of one block."""

    images: np.ndarray  # (n_bins, n, n_frames): each as the reference microphone hears it
    states: np.ndarray  # (n_bins, n, n_microphones - 1): its column's ratios, of size 1 (9)


def decompose(spectra: np.ndarray, n: int) -> Components:
    """`spectra` is (n_bins, n_microphones, n_frames).

    From high to low, each bin starts from the smoothed columns of the bins above, and learns a
    column mostly from the frames in which that component was loud there. Many such recursions run
    side by side. The images are those of the minimal distortion principle.
    """
    signals, basis, _ = block_ica.whitened(spectra, n)
    whitening, n_bins = block_ica.inverse(basis), len(spectra)
    images = np.empty(signals.shape, np.complex64)
    ratios = np.empty((n_bins, spectra.shape[1], n), complex)
    lowest = np.arange(0, n_bins, _RUN)
    for step in reversed(range(_RUN + _LEAD_IN)):
        bins = np.minimum(lowest + step, n_bins - 1)
        if first := step == _RUN + _LEAD_IN - 1:
            smooth, shares = basis[bins], np.ones(signals[bins].shape)
        start = block_ica.inverse(whitening[bins] @ smooth)
        demixing = block_ica.infomax(signals[bins], start, shares, _ROUNDS * (1 + 2 * first))
        columns = basis[bins] @ block_ica.inverse(demixing)
        outputs = demixing @ signals[bins]
        images[bins] = columns[:, 0, :, None] * outputs
        size = np.linalg.norm(columns, axis=1, keepdims=True) + 1e-300
        ratios[bins] = fresh = columns * np.exp(-1j * np.angle(columns[:, :1])) / size
        powers = np.abs(size.swapaxes(1, 2) * outputs) ** 2 + 1e-200
        smooth = fresh + _KEEP * (not first) * (smooth - fresh)
        shares += (1 - _KEEP_SHARES) * (n * powers / powers.sum(axis=1, keepdims=True) - shares)
    return Components(images, np.exp(1j * np.angle(ratios[:, 1:])).swapaxes(1, 2))


def distances(states: np.ndarray, models: np.ndarray) -> Floats:
    """(n_bins, n_tracks, n), from 0 to 2. `models` (n_bins, n_tracks, n_pairs) are ideal states."""
    return np.sqrt(np.mean(np.abs(models[:, :, None] - states[:, None]) ** 2, axis=3))


def permuted(apart: Floats, activity: Floats) -> Floats:
    """Equation 56: 1 where a track has a component, in the shape of the distances `apart`.

    A track without one has a null column, and a component that is left over is nobody's.
    """
    _, n_tracks, n = apart.shape
    costs = np.pad(apart + (1 - activity)[:, None], ((0, 0), (0, max(n - n_tracks, 0)), (0, 0)))
    options = np.array(list(itertools.permutations(range(costs.shape[1]), n)))
    best = options[costs[:, options, np.arange(n)].sum(axis=2).argmin(axis=1)]
    return (best[:, None] == np.arange(n_tracks)[:, None]).astype(float)


def shared(apart: Floats, activity: Floats, wavenumbers: Floats) -> Floats:
    """Like `permuted`, but each component is shared out by itself, mostly to the nearest track."""
    blur = _BLUR * np.minimum(wavenumbers / _SHARP, 1)[:, None, None]
    odds = (activity + _SILENT)[:, None] / (apart**2 + blur**2 + 1e-9) ** 2
    return odds / odds.sum(axis=1, keepdims=True)
