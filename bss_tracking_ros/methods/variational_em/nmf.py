"""Each source's variances as a product of a few spectra and their activations (3)."""

from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.core.types import Floats

_TINY = 1e-12  # a negligible power, since the mixture's mean power is 1


@dataclass
class Nmf:
    """A non-negative matrix factorisation, with the paper's h and w.

    Powers and variances are (n_sources, n_frames, n_bins).
    """

    activations: Floats  # (n_sources, n_frames, n_components)
    spectra: Floats  # (n_sources, n_components, n_bins)

    @classmethod
    def fit(cls, powers: Floats, n_components: int, rounds: int = 50, seed: int = 0) -> "Nmf":
        """Fit `powers` from a random start, by multiplicative Kullback-Leibler updates."""
        rng, (n_sources, n_frames, n_bins) = np.random.default_rng(seed), powers.shape
        target = (powers + _TINY).astype(np.float32)
        h = rng.uniform(0.5, 1.5, (n_sources, n_frames, n_components)).astype(np.float32)
        w = rng.uniform(0.5, 1.5, (n_sources, n_components, n_bins)).astype(np.float32)
        for _ in range(rounds):
            w *= h.swapaxes(1, 2) @ (target / (h @ w)) / h.sum(axis=1)[..., None]
            w /= w.sum(axis=2, keepdims=True)
            w += _TINY
            h *= (target / (h @ w)) @ w.swapaxes(1, 2)
            h += _TINY
        return cls(h.astype(float), w.astype(float))

    def variances(self) -> Floats:
        """The sources' prior variances."""
        return self.activations @ self.spectra

    def update(self, powers: Floats) -> None:
        """The E-C and M-C steps (38, 40, 41), from the sources' posterior `powers`.

        A component's posterior power is wh + (wh)² `excess`, so no array of them is ever made.
        """
        h, w, variances = self.activations, self.spectra, self.variances()
        excess = (powers - variances) / variances**2
        growth = np.maximum(1 + w * (h.swapaxes(1, 2) @ excess) / h.shape[1], _TINY)
        factor = (1 / growth).mean(axis=2)[:, None]
        factor = factor + h * (excess @ (w / growth).swapaxes(1, 2)) / w.shape[2]
        scale = (w * growth).sum(axis=2)
        self.spectra = np.maximum(w * growth / scale[..., None], _TINY**2)
        self.activations = np.maximum(h * factor * scale[:, None], _TINY**2)
