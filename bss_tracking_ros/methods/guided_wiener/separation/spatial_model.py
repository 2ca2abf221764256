"""How each speaker, and the noise, sounds across the microphones: a covariance for each bin."""

import math
from collections.abc import Sequence

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp import hermitian
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.response import ArrayResponse

STILL = 0.002  # rad: a smaller move turns no phase enough to matter
# Columns of `SpatialModels.settings`. The first three are the direction that it is steered to.
DIRECT, PRIOR, LOADING, FORGETTING = range(3, 7)


class SpatialModels:
    """For each source, a learnt covariance blended with a prior of a plane wave and diffuse sound.

    `diffuse` is the array's packed coherence. Every array has the sources first.
    """

    def __init__(self, response: ArrayResponse, frequencies: Floats) -> None:
        self.response = response
        self._diffuse = diffuse = hermitian.pack(response.diffuse_coherence(frequencies))
        n_bins = diffuse.shape[-1]
        self.settings = np.zeros((0, 7))
        self.learnt, self.covariance, self.factor = np.zeros((3, 0, *diffuse.shape), np.float32)
        self.mass = np.zeros((0, n_bins), np.float32)  # the frames that `learnt` is worth
        self._wave = np.zeros((2, response.n_microphones, n_bins), np.float32)

    def rearrange(self, rows: Sequence[int | None], fresh: Sequence[float]) -> None:
        """Keep these `rows`. None adds a source, whose settings from `DIRECT` on are `fresh`.

        They are the plane wave's share of the prior, the frames that the prior is worth, what is
        added to a diagonal whose mean is 1, and the share that one frame of its own replaces.
        """
        for name in ("settings", "learnt", "covariance", "factor", "mass"):
            setattr(self, name, rearranged(getattr(self, name), rows))
        self.settings[[row is None for row in rows], DIRECT:] = fresh

    def refresh(self, k: int, direction: tuple[float, float, float]) -> None:
        """Follow source `k` to a unit vector, and update its `covariance` and `factor`."""
        settings, new = self.settings[k], np.array(direction)
        if math.dist(direction, settings[:3]) >= STILL:
            self.response.fill_phase_change(settings[:3], new, self._wave)
            hermitian.turn(self.learnt[k], self._wave)
            settings[:3] = new
        self.response.fill_steering(settings[:3], self._wave)
        direct, prior, loading = map(np.float32, settings[DIRECT:FORGETTING])
        blend(
            self.learnt[k],
            self.mass[k],
            self._wave,
            self._diffuse,
            direct,
            prior,
            loading,
            self.covariance[k],
        )
        hermitian.cholesky(self.covariance[k], self.response.n_microphones, self.factor[k])


def rearranged(array: Floats, rows: Sequence[int | None]) -> Floats:
    """Those rows of `array`, with zeros for None."""
    result = np.zeros((len(rows), *array.shape[1:]), array.dtype)
    for new, old in zip(result, rows, strict=True):
        if old is not None:
            new[:] = array[old]
    return result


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
    """Fill `covariance` with the mean of `learnt`, worth `mass` frames, and the prior.

    The diagonal's imaginary part is left as it is.
    """
    scale = np.empty(len(mass), np.float32)
    for f in range(len(scale)):
        scale[f] = np.float32(1) / (mass[f] + prior)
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
            if i != j:
                own, out = learnt[1, at], covariance[1, at]
                for f in range(len(scale)):
                    out[f] = scale[f] * (own[f] + of_wave * (ai[f] * br[f] - ar[f] * bi[f]))
