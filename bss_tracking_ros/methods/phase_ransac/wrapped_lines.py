"""Sequential RANSAC for wrapped lines: Traa's Algorithm 8."""

import itertools
import math

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.phase_lines import Points

TOLERANCE = math.pi / 8  # the thesis's, for an inlier's phase
_APART = 0.5  # the least sine of the angle between a pair and the span of shorter ones
_MOST_TURNS = 20, 5, 3  # either way, for one, two and three axes
_SHORTEST = 0.6  # of the longest vector: a solid array hears no plane wave as a shorter one


class LineFinder:
    """Finds the lines whose slopes are `pairs` (n_pairs, n_axes) times a vector within `reach`.

    A point lies on many lines, which differ by whole turns on the shortest pairs that span the
    axes. So points are drawn only up to the wavenumber `highest`: at least the `wanted` one, unless
    that would give each too many lines.
    """

    def __init__(
        self, pairs: Floats, reach: float, wanted: float, tolerance: float = TOLERANCE
    ) -> None:
        self._pairs, self._reach, self._least = pairs, reach, math.cos(tolerance)
        self._inverse = np.linalg.pinv(pairs)
        self._basis = _short_pairs(pairs)
        short = self._basis @ pairs
        self._solve = np.linalg.inv(short)
        unwrapped = math.pi / (reach * np.linalg.norm(short, axis=1).max())
        turns = min(max(math.ceil((wanted / unwrapped - 1) / 2), 1), _MOST_TURNS[len(short) - 1])
        whole = itertools.product(range(-turns, turns + 1), repeat=len(short))
        self._turns = math.tau * np.array(list(whole), float)
        self.highest = (2 * turns + 1) * unwrapped

    def candidates(self, points: Points, n_samples: int, rng: np.random.Generator) -> Floats:
        """The slopes (n_lines, n_pairs) of every line through each of some random points."""
        odds = np.cumsum(points.weight * (points.wavenumber <= self.highest), dtype=float)
        if not len(odds) or odds[-1] <= 0:
            return np.zeros((0, len(self._pairs)))
        drawn = np.unique(np.searchsorted(odds, odds[-1] * (1 - rng.random(n_samples))))
        vectors = lines_through(
            points.wavenumber[drawn], np.ascontiguousarray(points.phases[:, drawn].T), self._pairs,
            self._inverse, self._basis, self._solve, self._turns, self._reach, self._least,
        )  # fmt: skip
        return vectors @ self._pairs.T

    def find(
        self, points: Points, candidates: Floats, n_lines: int, refits: int = 0
    ) -> tuple[Floats, np.ndarray]:
        """The best lines' slopes (n, n_pairs), and the points that each takes (n, n_points).

        Each is fitted to its inliers `refits` times. There are fewer if the points run out.
        """
        slopes = np.zeros((n_lines, len(self._pairs)))
        taken = np.zeros((n_lines, len(points.weight)), bool)
        found = consensus(
            candidates, points.agreement(candidates), *points, self._least, refits, slopes, taken
        )
        return slopes[:found], taken[:found]


def _short_pairs(pairs: Floats) -> Floats:
    """The differences (n_axes, n_pairs) of `pairs` that are shortest and span their axes."""
    microphones = np.vstack([np.zeros(len(pairs)), np.eye(len(pairs))])
    options = np.array([b - a for a, b in itertools.combinations(microphones, 2)])
    rest = options @ pairs
    length, chosen = np.linalg.norm(rest, axis=1), []
    for _ in range(pairs.shape[1]):
        sine = np.linalg.norm(rest, axis=1) / np.maximum(length, 1e-12)
        best = np.where(sine >= _APART * sine.max(), length, np.inf).argmin()
        chosen.append(options[best])
        rest = rest - np.outer(rest @ rest[best], rest[best]) / (rest[best] @ rest[best])
    return np.array(chosen)


@kernel
def lines_through(
    wavenumbers: Floats,
    phases: Floats,
    pairs: Floats,
    inverse: Floats,
    basis: Floats,
    solve: Floats,
    turns: Floats,
    reach: float,
    least: float,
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
                    vector[a] += solve[a, b] * (short[b] + turn[b]) / k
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
            if square > reach**2 or (n_axes == 3 and square < (_SHORTEST * reach) ** 2):
                continue
            cosines = 0.0
            for p in range(n_pairs):
                error = float(phases[i, p])
                for a in range(n_axes):
                    error -= k * pairs[p, a] * vector[a]
                cosines += math.cos(error)
            count += cosines >= n_pairs * least
    return vectors[:count]


@kernel
def consensus(
    candidates: Floats,
    cosines: Floats,
    wavenumbers: Floats,
    weight: Floats,
    phases: Floats,
    least: float,
    refits: int,
    slopes: Floats,
    taken: np.ndarray,
) -> int:
    """Take the candidate with the most weight of inliers (3.11), remove those, and go on."""
    n_pairs, count = phases.shape
    left, errors, pull = weight.copy(), np.empty(n_pairs), np.empty(n_pairs)
    for line in range(len(slopes)):
        best, most = -1, 0
        units = np.ceil(left * 1024).astype(np.int32)  # a sum of integers vectorises
        for m in range(len(candidates)):
            support, row = 0, cosines[m]
            for i in range(count):
                support += units[i] * (row[i] >= np.float32(least))
            if support > most:
                best, most = m, support
        if best < 0:
            return line
        for p in range(n_pairs):
            slopes[line, p] = candidates[best, p]
        for refit in range(refits + 1):
            pull[:], stiffness = 0.0, 1e-30
            for i in range(count):
                total = 0.0
                for p in range(n_pairs if left[i] > 0 else 0):
                    errors[p] = phases[p, i] - slopes[line, p] * wavenumbers[i]
                    errors[p] -= math.tau * math.floor(errors[p] / math.tau + 0.5)
                    total += math.cos(errors[p])
                    if total < p + 1 - n_pairs * (1 - least):  # the other pairs cannot make up
                        break
                taken[line, i] = left[i] > 0 and total >= n_pairs * least
                if taken[line, i]:
                    stiffness += left[i] * wavenumbers[i] ** 2
                    for p in range(n_pairs):
                        pull[p] += left[i] * wavenumbers[i] * errors[p]
            for p in range(n_pairs if refit < refits else 0):
                slopes[line, p] += pull[p] / stiffness
        for i in range(count):
            left[i] = 0 if taken[line, i] else left[i]
    return len(slopes)
