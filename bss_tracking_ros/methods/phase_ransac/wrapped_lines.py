"""Sequential RANSAC for wrapped lines: Traa's Algorithm 8."""

import itertools
import math

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.phase_lines import Points

TOLERANCE = math.pi / 8  # radians that an inlier's phase may be off its line, as in the thesis
# A pair adds an axis only if the sine of its angle to the span of the shorter pairs is at least
# this share of the largest such sine.
_MIN_RELATIVE_SINE = 0.5
_MAX_TURNS = {1: 20, 2: 5, 3: 3}  # by the number of axes: the most wraps tried, of either sign
# On three axes a plane wave gives about a unit vector, so one below this share of `max_length` is
# no candidate.
_MIN_RELATIVE_LENGTH = 0.6


class LineFinder:
    """Finds lines whose slopes are `pairs` (n_pairs, n_axes) times a vector up to `max_length`.

    A point lies on many lines, which differ by whole turns on the shortest pairs that span the
    axes. So points are drawn only up to `max_wavenumber`, in rad/m. That is at least
    `wanted_wavenumber`, unless each point would then have too many lines.
    """

    def __init__(
        self,
        pairs: Floats,
        max_length: float,
        wanted_wavenumber: float,
        tolerance: float = TOLERANCE,
    ) -> None:
        self._pairs, self._max_length, self._min_cosine = pairs, max_length, math.cos(tolerance)
        self._inverse = np.linalg.pinv(pairs)
        self._basis = _short_pairs(pairs)
        short = self._basis @ pairs
        self._short_inverse = np.linalg.inv(short)
        unwrapped = math.pi / (max_length * np.linalg.norm(short, axis=1).max())
        wanted_turns = math.ceil((wanted_wavenumber / unwrapped - 1) / 2)
        turns = min(max(wanted_turns, 1), _MAX_TURNS[len(short)])
        whole = itertools.product(range(-turns, turns + 1), repeat=len(short))
        self._turns = math.tau * np.array(list(whole), float)
        self.max_wavenumber = (2 * turns + 1) * unwrapped

    def candidates(self, points: Points, n_samples: int, rng: np.random.Generator) -> Floats:
        """The slopes (n_lines, n_pairs) of every line through each of some random points."""
        usable = points.wavenumber <= self.max_wavenumber
        cumulative = np.cumsum(points.weight * usable, dtype=float)
        if not len(cumulative) or cumulative[-1] <= 0:
            return np.zeros((0, len(self._pairs)))
        drawn = np.unique(np.searchsorted(cumulative, cumulative[-1] * (1 - rng.random(n_samples))))
        vectors = lines_through(
            points.wavenumber[drawn], np.ascontiguousarray(points.phases[:, drawn].T), self._pairs,
            self._inverse, self._basis, self._short_inverse, self._turns, self._max_length,
            self._min_cosine,
        )  # fmt: skip
        return vectors @ self._pairs.T

    def find(
        self, points: Points, candidates: Floats, n_lines: int, refits: int = 0
    ) -> tuple[Floats, np.ndarray]:
        """The best lines' slopes (n, n_pairs), and a mask of each one's inliers (n, n_points).

        Each is fitted to its inliers `refits` times. There are fewer than `n_lines` if the points
        run out.
        """
        slopes = np.zeros((n_lines, len(self._pairs)))
        inliers = np.zeros((n_lines, len(points.weight)), bool)
        cosines = points.agreement(candidates)
        n_found = consensus(candidates, cosines, *points, self._min_cosine, refits, slopes, inliers)
        return slopes[:n_found], inliers[:n_found]


def _short_pairs(pairs: Floats) -> Floats:
    """The differences (n_axes, n_pairs) of `pairs` that are shortest and span their axes."""
    microphones = np.vstack([np.zeros(len(pairs)), np.eye(len(pairs))])
    options = np.array([b - a for a, b in itertools.combinations(microphones, 2)])
    residuals = options @ pairs
    length, chosen = np.linalg.norm(residuals, axis=1), []
    for _ in range(pairs.shape[1]):
        sine = np.linalg.norm(residuals, axis=1) / np.maximum(length, 1e-12)
        best = np.where(sine >= _MIN_RELATIVE_SINE * sine.max(), length, np.inf).argmin()
        chosen.append(options[best])
        axis = residuals[best]
        residuals = residuals - np.outer(residuals @ axis, axis) / (axis @ axis)
    return np.array(chosen)


@kernel
def lines_through(
    wavenumbers: Floats,
    phases: Floats,
    pairs: Floats,
    inverse: Floats,
    basis: Floats,
    short_inverse: Floats,
    turns: Floats,
    max_length: float,
    min_cosine: float,
) -> Floats:
    """The vectors (n, n_axes) whose lines have one of the points (n_points, n_pairs) as an inlier.

    For each choice of `turns`, the short pairs give a vector, and least squares on all corrects it.
    """
    n_pairs, n_axes = pairs.shape
    vectors, count = np.empty((len(phases) * len(turns), n_axes)), 0
    short, errors = np.empty(n_axes), np.empty(n_pairs)
    for i in range(len(phases)):
        k = wavenumbers[i]
        for b in range(n_axes):
            short[b] = 0.0
            for p in range(n_pairs):
                short[b] += basis[b, p] * phases[i, p]
            short[b] -= math.tau * math.floor(short[b] / math.tau + 0.5)
        for turn in turns:
            vector = vectors[count]
            for a in range(n_axes):
                vector[a] = 0.0
                for b in range(n_axes):
                    vector[a] += short_inverse[a, b] * (short[b] + turn[b]) / k
            for p in range(n_pairs):
                errors[p] = phases[i, p]
                for a in range(n_axes):
                    errors[p] -= k * pairs[p, a] * vector[a]
                errors[p] -= math.tau * math.floor(errors[p] / math.tau + 0.5)
            square = 0.0
            for a in range(n_axes):
                for p in range(n_pairs):
                    vector[a] += inverse[a, p] * errors[p] / k
                square += vector[a] ** 2
            too_short = n_axes == 3 and square < (_MIN_RELATIVE_LENGTH * max_length) ** 2
            if too_short or square > max_length**2:
                continue
            cosines = 0.0
            for p in range(n_pairs):
                error = float(phases[i, p])
                for a in range(n_axes):
                    error -= k * pairs[p, a] * vector[a]
                cosines += math.cos(error)
            count += cosines >= n_pairs * min_cosine
    return vectors[:count]


@kernel
def consensus(
    candidates: Floats,
    cosines: Floats,
    wavenumbers: Floats,
    weight: Floats,
    phases: Floats,
    min_cosine: float,
    refits: int,
    slopes: Floats,
    inliers: np.ndarray,
) -> int:
    """Pick the candidate whose inliers weigh most (3.11), remove those points, and repeat.

    It fills `slopes` (n_lines, n_pairs) and `inliers` (n_lines, n_points), and returns the number
    of lines. `cosines` (n_candidates, n_points) is the candidates' `Points.agreement`.
    """
    n_pairs, count = phases.shape
    remaining, errors, numerator = weight.copy(), np.empty(n_pairs), np.empty(n_pairs)
    for line in range(len(slopes)):
        best, best_support = -1, 0
        units = np.ceil(remaining * 1024).astype(np.int32)  # a sum of integers vectorises
        for m in range(len(candidates)):
            support, row = 0, cosines[m]
            for i in range(count):
                support += units[i] * (row[i] >= np.float32(min_cosine))
            if support > best_support:
                best, best_support = m, support
        if best < 0:
            return line
        for p in range(n_pairs):
            slopes[line, p] = candidates[best, p]
        for refit in range(refits + 1):
            numerator[:], denominator = 0.0, 1e-30
            for i in range(count):
                total = 0.0
                for p in range(n_pairs if remaining[i] > 0 else 0):
                    errors[p] = phases[p, i] - slopes[line, p] * wavenumbers[i]
                    errors[p] -= math.tau * math.floor(errors[p] / math.tau + 0.5)
                    total += math.cos(errors[p])
                    if total < p + 1 - n_pairs * (1 - min_cosine):  # the other pairs cannot make up
                        break
                inliers[line, i] = remaining[i] > 0 and total >= n_pairs * min_cosine
                if inliers[line, i]:
                    denominator += remaining[i] * wavenumbers[i] ** 2
                    for p in range(n_pairs):
                        numerator[p] += remaining[i] * wavenumbers[i] * errors[p]
            for p in range(n_pairs if refit < refits else 0):
                slopes[line, p] += numerator[p] / denominator
        for i in range(count):
            remaining[i] = 0 if inliers[line, i] else remaining[i]
    return len(slopes)
