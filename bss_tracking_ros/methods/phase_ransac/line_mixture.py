"""EM for a mixture of wrapped lines: Traa's Algorithm 7."""

import math
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.types import Floats, Integers
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.phase_lines import Points

_PRIOR = 2.0  # points' weight that the first variance is worth, so that a sparse band has one


class LineMixture(NamedTuple):
    """Wrapped Gaussians about each line. Outliers, which are uniform, have the rest of 1."""

    slopes: Floats  # (n_lines, n_pairs)
    variances: Floats  # (n_lines, n_bands), rad²
    shares: Floats  # (n_lines,)


def fit_lines(points: Points, bands: Integers, start: LineMixture, rounds: int) -> LineMixture:
    """`start` after some rounds of EM. `bands` (n_points,) says which variance a point has."""
    slopes, variances, shares = (np.array(each, float) for each in start)
    for _ in range(rounds):
        mass, squares, pull, stiffness = line_statistics(*points, bands, slopes, variances, shares)
        slopes = slopes + pull / (stiffness + 1e-30)
        variances = (squares + _PRIOR * start.variances) / (mass + _PRIOR)
        shares = mass.sum(axis=1) / (points.weight.sum(dtype=float) + 1e-30)
    return LineMixture(slopes, variances, shares)


@kernel
def line_statistics(
    wavenumbers: Floats,
    weight: Floats,
    phases: Floats,
    bands: Integers,
    slopes: Floats,
    variances: Floats,
    shares: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The E step, over each error's two nearest turns, and the sums that the M step needs.

    By line and band: the weight, and the squared errors. By line and pair: the slope's correction,
    as a numerator and a denominator.
    """
    n_lines, n_pairs = slopes.shape
    mass, squares = np.zeros(variances.shape), np.zeros(variances.shape)
    pull, stiffness = np.zeros(slopes.shape), np.zeros(slopes.shape)
    density, mean, square = np.empty(n_lines), np.empty(slopes.shape), np.empty(n_lines)
    outliers = max(1 - shares.sum(), 1e-12) / math.tau**n_pairs
    for i in range(len(weight)):
        k, band, total = wavenumbers[i], bands[i], outliers
        for j in range(n_lines):
            variance = variances[j, band]
            density[j], square[j] = shares[j], 0.0
            for p in range(n_pairs):
                near = phases[p, i] - slopes[j, p] * k
                near -= math.tau * math.floor(near / math.tau + 0.5)
                far = near - math.copysign(math.tau, near)
                odds = math.exp((near**2 - far**2) / (2 * variance))
                density[j] *= (1 + odds) * math.exp(-(near**2) / (2 * variance))
                density[j] /= math.sqrt(math.tau * variance)
                mean[j, p] = (near + odds * far) / (1 + odds)
                square[j] += (near**2 + odds * far**2) / (1 + odds) / n_pairs
            total += density[j]
        for j in range(n_lines):
            own = weight[i] * density[j] / total
            mass[j, band] += own
            squares[j, band] += own * square[j]
            for p in range(n_pairs):
                pull[j, p] += own * k * mean[j, p] / variances[j, band]
                stiffness[j, p] += own * k * k / variances[j, band]
    return mass, squares, pull, stiffness
