"""One iteration of Kounades-Bastian et al. in plain NumPy, equation by equation.

It is the measure for the kernels' speed, and their twin in the tests. Arrays start with
(n_frames, n_bins), and a mixing vector holds the sources' columns one after the other.
"""

import numpy as np
from numpy.linalg import inv

from bss_tracking_ros.methods.variational_em.inference import Start

LEAST = 1e-7


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


class PlainEm:
    def __init__(self, mixture: np.ndarray, start: Start) -> None:
        self.x = mixture.transpose(1, 2, 0)[..., None]
        self.h, self.w = start.nmf.activations, start.nmf.spectra
        n_sources, n_microphones, n_frames, n_bins = start.filters.shape
        self.sizes, self.identity = (n_sources, n_microphones), np.eye(n_sources * n_microphones)
        self.a = start.filters.transpose(2, 3, 0, 1).reshape(n_frames, n_bins, -1, 1)
        self.covariances = start.doubt * self.identity
        self.first, self.drift = self.a[0], start.drift * np.tile(self.identity, (n_bins, 1, 1))
        self.noise = start.noise[:, None, None] + LEAST

    def mixing(self) -> tuple[np.ndarray, np.ndarray]:
        """The mixing matrices, and U (25)."""
        moments = self.covariances + self.a @ adjoint(self.a)
        lead = self.a.shape[:2]
        grams = np.einsum("lfriji->lfjr", moments.reshape(*lead, *self.sizes, *self.sizes))
        return self.a.reshape(*lead, *self.sizes).swapaxes(2, 3), grams

    def sources(self) -> tuple[np.ndarray, np.ndarray]:
        """Their means (28) and covariances (27)."""
        (matrices, grams), variances = self.mixing(), (self.h @ self.w).transpose(1, 2, 0)
        covariances = inv(np.eye(self.sizes[0]) / variances[..., None] + grams / self.noise)
        return covariances @ adjoint(matrices) @ self.x / self.noise, covariances

    def images(self) -> np.ndarray:
        return (self.mixing()[0] * self.sources()[0].swapaxes(2, 3)).transpose(3, 2, 0, 1)

    def iterate(self) -> None:
        (matrices, grams), (s, uncertainty) = self.mixing(), self.sources()
        moments = uncertainty + s @ adjoint(s)
        priors = self.h[..., None] * self.w[:, None]  # (n_sources, n_frames, n_components, n_bins)
        shrunk = np.einsum("lfjj->jlf", grams @ uncertainty / self.noise).real[:, :, None]
        pull = ((adjoint(matrices) @ self.x - grams @ s) / self.noise)[..., 0].transpose(2, 0, 1)
        powers = priors * (1 - priors * shrunk / priors.sum(axis=2, keepdims=True))  # (40)
        powers += priors**2 * np.abs(pull[:, :, None]) ** 2  # (41)

        precisions = np.kron(moments.swapaxes(2, 3), np.eye(self.sizes[1])) / self.noise
        information = (s.conj() * self.x.swapaxes(2, 3) / self.noise).reshape(self.a.shape)  # (39)
        steps = self.smooth(precisions, information)

        matrices, grams = self.mixing()
        left = adjoint(self.x) @ (self.x - 2 * matrices @ s)
        left = left[..., 0, 0].real + np.einsum("lfjr,lfrj->lf", grams, moments).real
        self.noise = np.maximum(left.mean(axis=0) / self.sizes[1], LEAST)[:, None, None]  # (33)
        self.first, self.drift = self.a[0], steps / len(s) + LEAST * self.identity  # (34, 37)
        self.w = (powers / self.h[..., None]).mean(axis=1)  # (38)
        self.h = (powers / self.w[:, None]).mean(axis=3)

    def smooth(self, precisions: np.ndarray, information: np.ndarray) -> np.ndarray:
        """Set the marginals, and return the sum in (37). The last frame has no backward message."""
        stiffness, forward = inv(self.drift), []
        predicted, mean = stiffness, self.first
        for precision, own in zip(precisions, information, strict=True):
            precision, own = precision + predicted, own + predicted @ mean  # (13, 14)
            forward.append((precision, own))
            covariance = inv(precision)
            predicted, mean = inv(covariance + self.drift), covariance @ own
        covariances, means, steps = [covariance], [mean], 0
        later, pull = precisions[-1], information[-1]
        for frame in range(len(forward) - 2, -1, -1):
            precision, own = forward[frame]
            pair = np.block([[later + stiffness, -stiffness], [-stiffness, precision + stiffness]])
            joint, change = inv(pair), np.hstack([self.identity, -self.identity])  # (21)
            both = joint @ np.concatenate([pull, own], axis=1)  # (22)
            steps = steps + change @ (joint + both @ adjoint(both)) @ change.T
            spread = inv(later)  # (15)
            backward = inv(self.drift + spread)  # (16)
            later, pull = backward, backward @ spread @ pull  # (17)
            covariances.append(inv(precision + later))  # (19)
            means.append(covariances[-1] @ (own + pull))  # (20)
            later, pull = later + precisions[frame], pull + information[frame]
        self.a, self.covariances = np.array(means[::-1]), np.array(covariances[::-1])
        return steps + self.covariances[0]
