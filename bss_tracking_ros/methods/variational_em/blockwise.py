"""The paper's baseline (V-A3): Ozerov and Févotte's EM, with constant filters in each block."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bss_tracking_ros.methods.variational_em.inference import (
    Band,
    Start,
    VariationalEm,
    join,
    split,
)
from bss_tracking_ros.methods.variational_em.nmf import Nmf

_LOADING = 1e-12  # on the diagonal of the sources' moments, so that silence can be solved


class _TimeInvariantBand(Band):
    def infer_filters(self) -> None:
        """Find the maximum-likelihood filters. Here they are a parameter, with no posterior."""
        weights = 1 / self.noise
        weighted_mixture = join(self.mixture)[:, :, 0].conj() * weights[:, None]
        cross = np.einsum("ljf,lif->fji", join(self.source_means)[:, :, 0], weighted_mixture)
        moments = join(np.einsum("lpjrf,lf->pjrf", self.source_moments, weights)).transpose(2, 0, 1)
        filters = np.linalg.solve(moments + _LOADING * np.eye(moments.shape[1]), cross)
        self.filters[:] = split(filters.transpose(1, 2, 0))
        self.grams[:] = split(np.einsum("fji,fri->jrf", filters, filters.conj()))


class _TimeInvariantEm(VariationalEm):
    band_type = _TimeInvariantBand


def blockwise(
    mixture: np.ndarray,
    start: Start,
    n_frames: int,
    iterations: int,
    progress: Callable[[float], None] = lambda _: None,
) -> np.ndarray:
    """The source images, from a separate EM for each block of about `n_frames`.

    Each block starts from the filters of `start` in its middle frame.
    """
    total, images = mixture.shape[1], []
    noise = np.broadcast_to(start.noise, mixture.shape[1:])
    for frames in np.array_split(np.arange(total), max(round(total / n_frames), 1)):
        middle = np.full(len(frames), frames[len(frames) // 2])
        nmf = Nmf(start.nmf.activations[:, frames], start.nmf.spectra)
        block_start = replace(
            start,
            nmf=nmf,
            filters=start.filters[:, :, middle],
            noise=noise[frames],
            filter_variance=0.0,
        )
        images.append(
            _TimeInvariantEm(mixture[:, frames], block_start, coupled=False).run(iterations)
        )
        progress((frames[-1] + 1) / total)
    return np.concatenate(images, axis=2)
