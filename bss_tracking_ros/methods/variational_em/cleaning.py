"""Remove what the paper's model would take for a source: late reverberation, and steady noise."""

import numpy as np
from scipy.ndimage import uniform_filter

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.methods.variational_em.bands import bands_of, in_parallel

_DELAY = 0.064  # seconds of a response that count as the talker, not the room
_REACH = 0.096  # seconds before that from which the reverberation is predicted
_FRAMES_PER_TAP = 6  # with fewer, the prediction would fit the speech itself
_LOADING = 1e-4
_QUIET = 0.2  # the quantile of a bin's power that is about half of its steady noise
_LEAST_GAIN = 0.1


def dereverberated(mixture: np.ndarray, powers: Floats, frame_time: float) -> np.ndarray:
    """`mixture` less what earlier frames predict of it, by weighted prediction error.

    `powers` (n_frames, n_bins) are those of the sound that is to be left.
    """
    n_microphones, n_frames, n_bins = mixture.shape
    delay = max(round(_DELAY / frame_time), 2)
    n_lags = min(round(_REACH / frame_time), n_frames // (_FRAMES_PER_TAP * n_microphones))
    if not n_lags:
        return mixture

    def work(bins: slice) -> np.ndarray:
        now = mixture[..., bins].T.astype(complex)
        padded = np.pad(now, ((0, 0), (delay + n_lags - 1, 0), (0, 0)))
        past = np.concatenate([padded[:, lag : lag + n_frames] for lag in range(n_lags)], axis=2)
        weighted = (past.conj() / powers[:, bins].T[..., None]).swapaxes(1, 2)
        covariance = weighted @ past
        level = np.einsum("fii->f", covariance).real / past.shape[2] + 1e-9
        covariance += _LOADING * level[:, None, None] * np.eye(past.shape[2])
        return (now - past @ np.linalg.solve(covariance, weighted @ now)).T.astype(mixture.dtype)

    return np.concatenate(in_parallel(work, bands_of(n_bins)), axis=-1)


def denoised(stream: np.ndarray, live: np.ndarray) -> np.ndarray:
    """`stream` (n_frames, n_bins) after a Wiener gain against the floor of its `live` frames."""
    if not live.any():
        return stream
    powers = np.maximum(uniform_filter(np.abs(stream) ** 2, 3), 1e-12)
    noise = 2 * np.quantile(powers[live], _QUIET, axis=0)
    return stream * np.maximum(1 - noise / powers, _LEAST_GAIN)
