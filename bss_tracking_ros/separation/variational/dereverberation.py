"""Weighted prediction error: take from each frame what earlier ones predict of it."""

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.separation.variational.bands import bands_of, in_parallel

_DELAY = 0.064  # seconds of a response that count as the talker, not the room
_REACH = 0.096  # seconds before that from which the reverberation is predicted
_FRAMES_PER_TAP = 6  # with fewer, the prediction would fit the speech itself
_LOADING = 1e-4


def dereverberated(mixture: np.ndarray, powers: Floats, frame_time: float) -> np.ndarray:
    """`mixture` without late reverberation. `powers` (n_frames, n_bins) are those to be left."""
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
