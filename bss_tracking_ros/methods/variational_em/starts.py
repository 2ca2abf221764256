"""Where the variational EM starts: from powers, from directions, or from separated streams."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from bss_tracking_ros.core.types import Floats, Integers
from bss_tracking_ros.methods.variational_em.inference import Start
from bss_tracking_ros.methods.variational_em.nmf import Nmf

# A closer fit to a first separation learns its errors too, and EM does not unlearn them.
ROUGH_FIT = 15  # rounds
_FILTER_TIME = 1.0  # seconds to each side from which a stream's filters are guessed
_DRIFT = 0.006  # a filter's variance per second
_LOADING = 1e-4
_UNHEARD = 0.01
_FAINT = 1e-5  # of a bin's mean power


def as_published(mixture: np.ndarray, powers: Floats, filters: np.ndarray) -> Start:
    """The paper's (V-A4): 25 components for each source's `powers`, and no trust in `filters`."""
    return Start(Nmf.fit(powers, 25), filters, 1000 * _bin_powers(mixture), drift=1, doubt=1000)


def semi_blind(mixture: np.ndarray, sources: np.ndarray, ratio_db: float) -> Start:
    """From each true source with the others `ratio_db` below it, and filters of all ones."""
    others = sources.sum(axis=0) - sources
    gains = sources.std(axis=(1, 2)) / others.std(axis=(1, 2)) * 10 ** (-ratio_db / 20)
    powers = np.abs(sources + gains[:, None, None] * others) ** 2
    powers *= _bin_powers(mixture).mean() / powers.sum(axis=0).mean()
    return as_published(mixture, powers, np.ones((len(sources), *mixture.shape), complex))


def from_masks(mixture: np.ndarray, masks: Floats, filters: np.ndarray, n_components: int) -> Start:
    """With the plane waves that gave the `masks` as `filters`."""
    nmf = Nmf.fit(masks * (np.abs(mixture) ** 2).mean(axis=0), n_components, ROUGH_FIT)
    return Start(nmf, filters, 0.1 * _bin_powers(mixture), drift=0.1, doubt=0.01)


def from_streams(
    mixture: np.ndarray,
    streams: np.ndarray,
    references: Integers,
    n_components: int,
    frame_time: float,
) -> tuple[np.ndarray, Start, np.ndarray]:
    """The mixture with its noise made white, its start, and the matrices that undo the whitening.

    `references` (n_sources, n_frames) are the microphones that the `streams` are of.
    The noise is what the streams leave. On a small array it is far from white, and as
    reverberation it rises and falls with the talkers. The matrices are (n_bins, n, n).
    """
    powers, width = np.abs(streams) ** 2, max(round(_FILTER_TIME / frame_time), 1)

    def around(values: np.ndarray) -> np.ndarray:
        near = uniform_filter1d(uniform_filter1d(values, width, -2), width, -2)
        return near + 0.02 * values.mean(axis=-2, keepdims=True)

    filters = np.array(
        [
            around(mixture * s.conj()) / (around(p) + 1e-9)
            for s, p in zip(streams, powers, strict=True)
        ]
    )
    own = np.take_along_axis(filters, references[:, None, :, None], axis=1)
    filters *= own.conj() / (np.abs(own) ** 2 + _UNHEARD)  # so a stream's power is its source's
    left = mixture - np.einsum("jilf,jlf->ilf", filters, streams)
    shapes = (left / np.sqrt((np.abs(left) ** 2).mean(axis=0) + 1e-9)).transpose(2, 0, 1)
    covariance = shapes @ shapes.conj().swapaxes(1, 2) / shapes.shape[2]
    colouring = np.linalg.cholesky(covariance + _LOADING * np.eye(len(mixture)))
    whitening = np.linalg.inv(colouring).astype(mixture.dtype)

    def white(spectra: np.ndarray) -> np.ndarray:
        return np.moveaxis(whitening @ np.moveaxis(spectra, -1, -3), -3, -1)

    noise = (np.abs(white(left)) ** 2).mean(axis=0, dtype=float)
    noise = np.maximum(uniform_filter1d(uniform_filter1d(noise, 3, 0), 3, 1), 0) + _FAINT
    nmf = Nmf.fit(powers, n_components, ROUGH_FIT)
    return white(mixture), Start(nmf, white(filters), noise, _DRIFT * frame_time), colouring


def _bin_powers(mixture: np.ndarray) -> Floats:
    return (np.abs(mixture) ** 2).mean(axis=(0, 1), dtype=float)
