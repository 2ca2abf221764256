"""How each speaker, and the noise, sounds across the microphones: a covariance for each bin."""

from collections.abc import Sequence

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp import hermitian, steering
from bss_tracking_ros.dsp.compiled import kernel, kernel_using

STILL = 0.002  # rad: a smaller move turns no phase enough to matter
# Columns of `SpatialModels.settings`. The first three are the direction that it is steered to.
DIRECT, PRIOR, LOADING, FORGETTING = range(3, 7)


class SpatialModels:
    """For each source, a learnt covariance blended with a prior of a plane wave and diffuse sound.

    `diffuse` is the array's packed coherence. Every array has the sources first.
    """

    def __init__(self, positions: Floats, diffuse: Floats) -> None:
        self.positions, self._diffuse = positions, diffuse
        n_bins = diffuse.shape[-1]
        self.settings = np.zeros((0, 7))
        self.learnt, self.covariance, self.factor = np.zeros((3, 0, *diffuse.shape), np.float32)
        self.mass = np.zeros((0, n_bins), np.float32)  # the frames that `learnt` is worth
        self._wave = np.zeros((2, len(positions), n_bins), np.float32)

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
        refresh(
            k, direction, self.positions, self._diffuse, self.settings, self.learnt, self.mass,
            self._wave, self.covariance, self.factor,
        )  # fmt: skip


def rearranged(array: Floats, rows: Sequence[int | None]) -> Floats:
    """Those rows of `array`, with zeros for None."""
    result = np.zeros((len(rows), *array.shape[1:]), array.dtype)
    for new, old in zip(result, rows, strict=True):
        if old is not None:
            new[:] = array[old]
    return result


@kernel_using(hermitian, steering)
def refresh(
    k: int,
    direction: tuple[float, float, float],
    positions: Floats,
    diffuse: Floats,
    settings: Floats,
    learnt: Floats,
    mass: Floats,
    wave: Floats,
    covariance: Floats,
    factor: Floats,
) -> None:
    """Turn what source `k` has learnt with its move, blend it with the prior, and factorise it."""
    own, move, moved = settings[k], np.empty(3), 0.0
    for axis in range(3):
        move[axis] = direction[axis] - own[axis]
        moved += move[axis] ** 2
    if moved >= STILL**2:
        steering.plane_wave(positions, move, wave)
        hermitian.turn(learnt[k], wave)
        for axis in range(3):
            own[axis] = direction[axis]
    steering.plane_wave(positions, own[:3], wave)
    weights = np.float32(own[DIRECT]), np.float32(own[PRIOR]), np.float32(own[LOADING])
    blend(learnt[k], mass[k], wave, diffuse, *weights, covariance[k])
    hermitian.cholesky(covariance[k], len(positions), factor[k])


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
