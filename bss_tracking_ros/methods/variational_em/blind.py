"""The blind start (V-B1): directions from a mixture model of each block, and binary masks.

The model is of the phases between each microphone and the first. It has a complex Gaussian for
each candidate azimuth, around the phases of a plane wave from there.
"""

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.directions import unit_vectors
from bss_tracking_ros.core.types import Floats, Integers
from bss_tracking_ros.dsp.free_field import response_of

AZIMUTHS, _STEP = np.radians(np.arange(-179, 180, 2.0)), np.radians(2)
_BLOCK_TIME = 0.25  # seconds; blocks overlap by half
_VARIANCE = 0.1  # of each Gaussian
_ROUNDS = 10
_PACES = np.arange(-5, 6)  # candidates by which a talker moves from block to block
_TURNING = 0.5  # the cost of a change of pace by one, in log priors
_APART = 4  # candidates to each side of a path that no other one gains from
_SOFTNESS = 0.05
_TINY = 1e-30


def phases(mixture: np.ndarray) -> np.ndarray:
    """The normalised relative transfer functions; 0 where a microphone hears nothing."""
    ratios = mixture * mixture[0].conj()
    return ratios / (np.abs(ratios) + _TINY)


def priors(heard: np.ndarray, waves: np.ndarray) -> Floats:
    """The share of each of the `waves` in a block of `phases`, by EM."""
    nearness = (waves[:, 1:].conj().transpose(2, 0, 1) @ heard[1:].transpose(2, 0, 1)).real
    nearness = nearness.swapaxes(0, 1).reshape(len(waves), -1).astype(np.float32)
    scale = np.float32(2 / (len(heard) - 1) / _VARIANCE)
    likelihoods = np.exp(scale * (nearness - nearness.max(axis=0)))
    shares = np.full(len(waves), 1 / len(waves), np.float32)
    for _ in range(_ROUNDS):
        shares *= likelihoods @ (1 / (shares @ likelihoods + _TINY)) / likelihoods.shape[1]
    return shares


def best_path(scores: Floats) -> Integers:
    """The candidates, block by block, with the highest `scores` at a steady pace (Viterbi).

    They are counted on past the circle's end.
    """
    count, costs = scores.shape[1], _TURNING * (_PACES[:, None] - _PACES) ** 2
    origins = (np.arange(count) - _PACES[:, None]) % count
    total, choices = np.tile(scores[0], (len(_PACES), 1)), []
    for row in scores[1:]:
        options = total[:, origins] - costs[..., None]  # by earlier pace, pace and candidate
        choices.append(options.argmax(axis=0))
        total = options.max(axis=0) + row
    pace, end = np.unravel_index(total.argmax(), total.shape)
    path = [end]
    for choice in reversed(choices):
        path.append(path[-1] - _PACES[pace])
        pace = choice[pace, path[-2] % count]
    return np.array(path[::-1])


class Candidates:
    """The directions that `array` tells apart, at one `elevation`."""

    def __init__(self, array: MicrophoneArray, frequencies: Floats, elevation: float = 0.0) -> None:
        self._response = response_of(array)
        self._frequencies, self._elevation = frequencies, elevation
        front = self._response.ambiguity.front
        self._audible = unit_vectors(AZIMUTHS, 0 * AZIMUTHS) @ front > -1e-6
        self._audible |= abs(front[2]) > np.sqrt(0.5)

    def filters(self, azimuths: Floats) -> np.ndarray:
        """Plane waves from `azimuths` (n_sources, n_frames), with 1 at the first microphone."""
        directions = unit_vectors(azimuths.ravel(), np.full(azimuths.size, self._elevation))
        directions = directions.reshape(*azimuths.shape, 3)
        steering = self._response.relative_steering(directions, self._frequencies)
        return np.ascontiguousarray(steering.swapaxes(1, 2))

    def localize(self, mixture: np.ndarray, frame_time: float, count: int) -> Floats:
        """The azimuths (count, n_frames) of that many talkers."""
        waves, heard = self.filters(AZIMUTHS[self._audible, None])[:, :, 0], phases(mixture)
        half, frames = max(round(_BLOCK_TIME / 2 / frame_time), 1), np.arange(mixture.shape[1])
        middles = np.arange(0, len(frames) + half - 1, half)
        scores = np.full((len(middles), len(AZIMUTHS)), -1e4)
        for row, middle in zip(scores, middles, strict=True):
            shares = priors(heard[:, max(middle - half, 0) : middle + half], waves)
            row[self._audible] = np.log1p(len(shares) * shares)
        found = []
        for _ in range(count):
            path = best_path(scores)
            near = (path[:, None] + np.arange(-_APART, _APART + 1)) % len(AZIMUTHS)
            scores[np.arange(len(path))[:, None], near] -= 1e2
            found.append(np.interp(frames, middles - 0.5, AZIMUTHS[0] + path * _STEP))
        return np.array(found)


def binary_masks(mixture: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """(n_sources, n_frames, n_bins): whose plane wave in `filters` is nearest to each bin."""
    nearness = np.einsum("jilf,ilf->jlf", filters, phases(mixture).conj()).real
    return nearness.argmax(axis=0) == np.arange(len(filters))[:, None, None]


def soft_masks(mixture: np.ndarray, filters: np.ndarray) -> Floats:
    """The same as shares, which fall with the power that a plane wave leaves unexplained."""
    along = np.abs(np.einsum("jilf,ilf->jlf", filters, mixture.conj())) ** 2 / len(mixture)
    masks = (1 + _SOFTNESS - along / ((np.abs(mixture) ** 2).sum(axis=0) + _TINY)) ** -2
    return masks / masks.sum(axis=0)
