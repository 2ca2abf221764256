"""EM for a mixture of wrapped lines: Traa's Algorithm 7."""

import math
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.types import Floats, Integers
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.phase_lines import Points

# The initial variance counts as this much weight of points, so that a sparse band has a variance.
_VARIANCE_PRIOR_WEIGHT = 2.0


class LineMixture(NamedTuple):
    """Wrapped Gaussians about each line. What the shares leave of 1 is uniform outliers."""

    slopes: Floats  # (n_lines, n_pairs), metres
    variances: Floats  # (n_lines, n_bands), rad²
    shares: Floats  # (n_lines,)


def fit_lines(points: Points, bands: Integers, start: LineMixture, rounds: int) -> LineMixture:
    """Refine `start` by `rounds` of EM. `bands` (n_points,) indexes each point's variance."""
    slopes, variances, shares = (np.array(each, float) for each in start)
    for _ in range(rounds):
        mass, squares, numerator, denominator = line_statistics(
            *points, bands, slopes, variances, shares
        )
        slopes = slopes + numerator / (denominator + 1e-30)
        variances = (squares + _VARIANCE_PRIOR_WEIGHT * start.variances) / (
            mass + _VARIANCE_PRIOR_WEIGHT
        )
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

    It returns the points' weight and their squared errors, both (n_lines, n_bands), and the
    numerator and the denominator of the slopes' corrections, both (n_lines, n_pairs).
    """
    n_lines, n_pairs = slopes.shape
    mass, squares = np.zeros(variances.shape), np.zeros(variances.shape)
    numerator, denominator = np.zeros(slopes.shape), np.zeros(slopes.shape)
    density, mean, square = np.empty(n_lines), np.empty(slopes.shape), np.empty(n_lines)
    outlier_density = max(1 - shares.sum(), 1e-12) / math.tau**n_pairs
    for i in range(len(weight)):
        k, band, total = wavenumbers[i], bands[i], outlier_density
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
            responsibility = weight[i] * density[j] / total
            mass[j, band] += responsibility
            squares[j, band] += responsibility * square[j]
            for p in range(n_pairs):
                numerator[j, p] += responsibility * k * mean[j, p] / variances[j, band]
                denominator[j, p] += responsibility * k * k / variances[j, band]
    return mass, squares, numerator, denominator
