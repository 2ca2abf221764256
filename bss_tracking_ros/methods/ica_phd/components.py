"""An ICA block's components, by recursively regularised ICA, and their assignment to tracks."""

import itertools
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.methods.ica_phd.infomax import infomax, inverse, whitened

_RECURSION_BINS = 16  # the bins whose results one recursion keeps
_LEAD_IN_BINS = 6  # the bins above those, on which the recursion settles first
_ROUNDS = 10  # of Infomax in each bin; a recursion's first bin gets three times as many
_COLUMN_SMOOTHING = 0.3  # the part of the smoothed mixing columns that is kept from bin to bin
_SHARE_SMOOTHING = 0.9  # the part of the components' shares of each frame that is kept likewise
# The expected distance of a state from its model; nearer counts as hardly better.
_STATE_SPREAD = 0.15
_FULL_SPREAD_WAVENUMBER = 21.0  # rad/m, below which that distance shrinks with the wavenumber
_SILENT_PRIOR = 0.01  # the prior of a silent track; its activity is added to it


class Components(NamedTuple):
    """The n independent components of one ICA block."""

    images: np.ndarray  # (n_bins, n, n_frames): each as the reference microphone hears it
    states: np.ndarray  # (n_bins, n, n_microphones - 1): its column's ratios, of size 1 (9)


def decompose(spectra: np.ndarray, n: int) -> Components:
    """Separate `spectra` (n_bins, n_microphones, n_frames) into `n` components in each bin.

    From high to low, each bin starts from the smoothed columns of the bins above, and learns a
    column mostly from the frames in which that component was loud there. Many such recursions run
    side by side. The images are those of the minimal distortion principle.
    """
    signals, basis, _ = whitened(spectra, n)
    whitening, n_bins = inverse(basis), len(spectra)
    images = np.empty(signals.shape, np.complex64)
    ratios = np.empty((n_bins, spectra.shape[1], n), complex)
    lowest = np.arange(0, n_bins, _RECURSION_BINS)
    for step in reversed(range(_RECURSION_BINS + _LEAD_IN_BINS)):
        bins = np.minimum(lowest + step, n_bins - 1)
        if first := step == _RECURSION_BINS + _LEAD_IN_BINS - 1:
            smoothed_columns, shares = basis[bins], np.ones(signals[bins].shape)
        start = inverse(whitening[bins] @ smoothed_columns)
        demixing = infomax(signals[bins], start, shares, _ROUNDS * (1 + 2 * first))
        columns = basis[bins] @ inverse(demixing)
        outputs = demixing @ signals[bins]
        images[bins] = columns[:, 0, :, None] * outputs
        size = np.linalg.norm(columns, axis=1, keepdims=True) + 1e-300
        ratios[bins] = normalized = columns * np.exp(-1j * np.angle(columns[:, :1])) / size
        powers = np.abs(size.swapaxes(1, 2) * outputs) ** 2 + 1e-200
        smoothed_columns = normalized + _COLUMN_SMOOTHING * (not first) * (
            smoothed_columns - normalized
        )
        shares += (1 - _SHARE_SMOOTHING) * (n * powers / powers.sum(axis=1, keepdims=True) - shares)
    return Components(images, np.exp(1j * np.angle(ratios[:, 1:])).swapaxes(1, 2))


def distances(states: np.ndarray, models: np.ndarray) -> Floats:
    """The RMS distances (n_bins, n_tracks, n), from 0 to 2, of the states from the tracks'.

    `models` (n_bins, n_tracks, n_pairs) are the ideal states of the tracks' directions.
    """
    return np.sqrt(np.mean(np.abs(models[:, :, None] - states[:, None]) ** 2, axis=3))


def assign_by_permutation(distance: Floats, activity: Floats) -> Floats:
    """The best one-to-one assignment (56): 1 where a track has a component, else 0.

    It has the shape of `distance`, (n_bins, n_tracks, n). A track without a component has a null
    column, and a component that is left over goes to no track.
    """
    _, n_tracks, n = distance.shape
    costs = np.pad(distance + (1 - activity)[:, None], ((0, 0), (0, max(n - n_tracks, 0)), (0, 0)))
    options = np.array(list(itertools.permutations(range(costs.shape[1]), n)))
    best = options[costs[:, options, np.arange(n)].sum(axis=2).argmin(axis=1)]
    return (best[:, None] == np.arange(n_tracks)[:, None]).astype(float)


def assign_softly(distance: Floats, activity: Floats, wavenumbers: Floats) -> Floats:
    """A soft assignment (n_bins, n_tracks, n): each component goes mostly to the nearest track."""
    spread = _STATE_SPREAD * np.minimum(wavenumbers / _FULL_SPREAD_WAVENUMBER, 1)[:, None, None]
    odds = (activity + _SILENT_PRIOR)[:, None] / (distance**2 + spread**2 + 1e-9) ** 2
    return odds / odds.sum(axis=1, keepdims=True)
