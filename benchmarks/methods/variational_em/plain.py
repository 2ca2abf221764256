"""One iteration of Kounades-Bastian et al. in plain NumPy, equation by equation.

The kernels' speed is measured against it, and so are their results in the tests. The letters are
the paper's: x is the mixture, a the mixing vectors, s the sources, and w and h the NMF's factors.
Arrays start with (n_frames, n_bins), and a mixing vector holds the sources' columns in turn.
"""

import numpy as np
from numpy.linalg import inv

from bss_tracking_ros.methods.variational_em.inference import Start

LEAST_VARIANCE = 1e-7  # keeps the noise and the drift invertible


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


class PlainEm:
    """The counterpart of `VariationalEm`, for `mixture` (n_microphones, n_frames, n_bins)."""

    def __init__(self, mixture: np.ndarray, start: Start) -> None:
        self.x = mixture.transpose(1, 2, 0)[..., None]
        self.h, self.w = start.nmf.activations, start.nmf.spectra
        n_sources, n_microphones, n_frames, n_bins = start.filters.shape
        self.sizes, self.identity = (n_sources, n_microphones), np.eye(n_sources * n_microphones)
        self.a = start.filters.transpose(2, 3, 0, 1).reshape(n_frames, n_bins, -1, 1)
        self.covariances = start.filter_variance * self.identity
        self.first, self.drift = self.a[0], start.drift * np.tile(self.identity, (n_bins, 1, 1))
        self.noise = start.noise[:, None, None] + LEAST_VARIANCE

    def mixing(self) -> tuple[np.ndarray, np.ndarray]:
        """The mixing matrices, and U (25)."""
        moments = self.covariances + self.a @ adjoint(self.a)
        lead = self.a.shape[:2]
        grams = np.einsum("lfriji->lfjr", moments.reshape(*lead, *self.sizes, *self.sizes))
        return self.a.reshape(*lead, *self.sizes).swapaxes(2, 3), grams

    def sources(self) -> tuple[np.ndarray, np.ndarray]:
        """The sources' posterior means (28) and covariances (27)."""
        (matrices, grams), variances = self.mixing(), (self.h @ self.w).transpose(1, 2, 0)
        covariances = inv(np.eye(self.sizes[0]) / variances[..., None] + grams / self.noise)
        return covariances @ adjoint(matrices) @ self.x / self.noise, covariances

    def images(self) -> np.ndarray:
        return (self.mixing()[0] * self.sources()[0].swapaxes(2, 3)).transpose(3, 2, 0, 1)

    def iterate(self) -> None:
        (matrices, grams), (s, covariances) = self.mixing(), self.sources()
        moments = covariances + s @ adjoint(s)
        priors = self.h[..., None] * self.w[:, None]  # (n_sources, n_frames, n_components, n_bins)
        shrinkage = np.einsum("lfjj->jlf", grams @ covariances / self.noise).real[:, :, None]
        gradient = (adjoint(matrices) @ self.x - grams @ s) / self.noise
        gradient = gradient[..., 0].transpose(2, 0, 1)
        powers = priors * (1 - priors * shrinkage / priors.sum(axis=2, keepdims=True))  # (40)
        powers += priors**2 * np.abs(gradient[:, :, None]) ** 2  # (41)

        precisions = np.kron(moments.swapaxes(2, 3), np.eye(self.sizes[1])) / self.noise
        information = (s.conj() * self.x.swapaxes(2, 3) / self.noise).reshape(self.a.shape)  # (39)
        step_moments = self.smooth(precisions, information)

        matrices, grams = self.mixing()
        residual = adjoint(self.x) @ (self.x - 2 * matrices @ s)
        residual = residual[..., 0, 0].real + np.einsum("lfjr,lfrj->lf", grams, moments).real
        noise = residual.mean(axis=0) / self.sizes[1]  # (33)
        self.noise = np.maximum(noise, LEAST_VARIANCE)[:, None, None]
        self.first = self.a[0]  # (34)
        self.drift = step_moments / len(s) + LEAST_VARIANCE * self.identity  # (37)
        self.w = (powers / self.h[..., None]).mean(axis=1)  # (38)
        self.h = (powers / self.w[:, None]).mean(axis=3)

    def smooth(self, precisions: np.ndarray, information: np.ndarray) -> np.ndarray:
        """The Kalman smoother, in information form. It sets the marginals, and returns (37)'s sum.

        A `vector` is a precision times a mean. The last frame has no backward message.
        """
        drift_precision, forward = inv(self.drift), []
        predicted, mean = drift_precision, self.first
        for precision, vector in zip(precisions, information, strict=True):
            precision, vector = precision + predicted, vector + predicted @ mean  # (13, 14)
            forward.append((precision, vector))
            covariance = inv(precision)
            predicted, mean = inv(covariance + self.drift), covariance @ vector
        covariances, means, step_moments = [covariance], [mean], 0
        later_precision, later_vector = precisions[-1], information[-1]
        difference, zero = np.hstack([self.identity, -self.identity]), np.zeros_like(self.drift)
        coupling = difference.T @ drift_precision @ difference
        for frame in range(len(forward) - 2, -1, -1):
            precision, vector = forward[frame]
            joint = inv(np.block([[later_precision, zero], [zero, precision]]) + coupling)  # (21)
            joint_mean = joint @ np.concatenate([later_vector, vector], axis=1)  # (22)
            step_moments += difference @ (joint + joint_mean @ adjoint(joint_mean)) @ difference.T
            later_covariance = inv(later_precision)  # (15)
            backward = inv(self.drift + later_covariance)  # (16)
            later_precision = backward
            later_vector = backward @ later_covariance @ later_vector  # (17)
            covariances.append(inv(precision + later_precision))  # (19)
            means.append(covariances[-1] @ (vector + later_vector))  # (20)
            later_precision = later_precision + precisions[frame]
            later_vector = later_vector + information[frame]
        self.a, self.covariances = np.array(means[::-1]), np.array(covariances[::-1])
        return step_moments + self.covariances[0]
