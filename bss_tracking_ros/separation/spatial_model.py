"""How one speaker, or the noise, sounds across the microphones: a covariance for each bin."""

import numpy as np

from bss_tracking_ros.core import hermitian
from bss_tracking_ros.core.compiled import kernel
from bss_tracking_ros.core.steering import plane_wave
from bss_tracking_ros.core.stft import FRAME_TIME
from bss_tracking_ros.core.types import Floats

_STILL = 0.002  # rad: a smaller move turns no phase enough to matter


class SpatialModel:
    """A learnt covariance, blended with a prior of a plane wave and diffuse sound.

    `diffuse` is the array's packed coherence and `direct` the plane wave's share of the prior.
    `memory` and `prior` are seconds of this source's own sound: what the learnt part keeps, and
    what the prior is worth. `loading` is added to the diagonal, whose mean is otherwise 1.
    """

    def __init__(
        self,
        positions: Floats,
        diffuse: Floats,
        direct: float,
        memory: float,
        prior: float,
        loading: float,
    ) -> None:
        self._positions, self._diffuse = positions, diffuse
        self._weights = np.float32(direct), np.float32(prior / FRAME_TIME), np.float32(loading)
        self._forgetting = np.float32(FRAME_TIME / memory)
        self._direction: Floats | None = None
        self._wave = np.zeros((2, len(positions), diffuse.shape[-1]), np.float32)
        self._learnt = np.zeros_like(diffuse)
        self._mass, self._keep, self._gain = np.zeros((3, diffuse.shape[-1]), np.float32)
        self.covariance = np.zeros_like(diffuse)
        self.factor = np.zeros_like(diffuse)  # its Cholesky factor

    def steer(self, direction: Floats) -> None:
        """Follow the source to the unit vector `direction`, and turn what was learnt with it."""
        if self._direction is not None:
            move = direction - self._direction
            if move @ move < _STILL**2:
                return
            plane_wave(self._positions, move, self._wave)
            hermitian.turn(self._learnt, self._wave)
        self._direction = direction
        plane_wave(self._positions, direction, self._wave)

    def refresh(self) -> None:
        """Bring `covariance` and `factor` up to date."""
        blend(self._learnt, self._mass, self._wave, self._diffuse, *self._weights, self.covariance)
        hermitian.cholesky(self.covariance, len(self._positions), self.factor)

    def learn(self, unit: Floats, posterior: Floats, trust: Floats, distance: Floats) -> None:
        """Learn from the normalised spectrum `unit`, in the bins that are this source's."""
        learning_rates(
            posterior, trust, distance, np.float32(len(self._positions)), self._forgetting,
            self._mass, self._keep, self._gain,
        )  # fmt: skip
        hermitian.add_outer(self._learnt, self._keep, unit, self._gain)


@kernel
def blend(
    learnt: Floats,
    mass: Floats,
    wave: Floats,
    diffuse: Floats,
    direct: np.float32,
    prior: np.float32,
    loading: np.float32,
    covariance: Floats,
) -> None:
    """Fill `covariance` with the mean of `learnt`, worth `mass` frames, and the prior."""
    scale = np.float32(1) / (mass + prior)
    of_wave, of_diffuse = prior * direct, prior * (np.float32(1) - direct)
    for i in range(wave.shape[1]):
        for j in range(i + 1):
            at = i * (i + 1) // 2 + j
            ar, ai, br, bi = wave[0, i], wave[1, i], wave[0, j], wave[1, j]
            own, out, coherence = learnt[0, at], covariance[0, at], diffuse[0, at]
            load = loading if i == j else np.float32(0)
            for f in range(len(scale)):
                expected = of_wave * (ar[f] * br[f] + ai[f] * bi[f]) + of_diffuse * coherence[f]
                out[f] = scale[f] * (own[f] + expected) + load
            own, out = learnt[1, at], covariance[1, at]
            for f in range(len(scale)):
                out[f] = scale[f] * (own[f] + of_wave * (ai[f] * br[f] - ar[f] * bi[f]))


@kernel
def learning_rates(
    posterior: Floats,
    trust: Floats,
    distance: Floats,
    size: np.float32,
    forgetting: np.float32,
    mass: Floats,
    keep: Floats,
    gain: Floats,
) -> None:
    """Fill `keep` and `gain` for one frame, and update `mass`.

    A bin forgets only as much as it learns, so a pause erases nothing. Dividing by the Mahalanobis
    `distance` is Tyler's estimator, the maximum-likelihood one for the angular Gaussian.
    """
    for f in range(len(mass)):
        own = posterior[f] * trust[f]
        keep[f] = np.float32(1) - own * forgetting
        gain[f] = own * size / distance[f]
    for f in range(len(mass)):
        mass[f] = keep[f] * mass[f] + gain[f]
