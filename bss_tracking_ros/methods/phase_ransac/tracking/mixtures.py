"""EM for mixtures of directions: Traa's Algorithms 1 to 3.

Directions are unit vectors (n, 3); on the circle their z is 0. What the shares leave of 1 belongs
to a uniform component.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import i0e, i1e

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel

CIRCLE, SPHERE = 2, 3  # the dimensions of the space around them
_SHARPEST = 1e5  # a concentration, of about 0.2°
_TURNS = math.tau * np.arange(-1, 2)


class Mixture(NamedTuple):
    """A wrapped Gaussian's concentration is the inverse of its variance."""

    means: Floats  # (n_components, 3)
    concentrations: Floats
    shares: Floats


def on_circle(azimuth: Floats) -> Floats:
    """Unit vectors (n, 3) in the xy plane."""
    return np.stack([np.cos(azimuth), np.sin(azimuth), np.zeros(len(azimuth))], axis=1)


def azimuths(vectors: Floats) -> Floats:
    """Of vectors (n, 3)."""
    return np.arctan2(vectors[:, 1], vectors[:, 0])


def wrapped_gaussian(errors: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Each error's three nearest copies, along a new last axis, and their densities (2.14)."""
    copies, variances = wrap(errors)[..., None] + _TURNS, variances[..., None]
    return copies, np.exp(-(copies**2) / (2 * variances)) / np.sqrt(math.tau * variances)


def step_wrapped_gaussians(points: Floats, weight: Floats, mixture: Mixture) -> Mixture:
    """One round of Algorithm 1."""
    means = azimuths(mixture.means)
    errors = azimuths(points) - means[:, None]
    copies, owned = wrapped_gaussian(errors, 1 / mixture.concentrations[:, None])
    owned *= mixture.shares[:, None, None]
    uniform = max(1 - mixture.shares.sum(), 0) / math.tau + 1e-300
    owned *= (weight / (owned.sum(axis=(0, 2)) + uniform))[:, None]
    mass = owned.sum(axis=(1, 2)) + 1e-300
    shift = (owned * copies).sum(axis=(1, 2)) / mass
    variances = (owned * copies**2).sum(axis=(1, 2)) / mass - shift**2
    concentrations = 1 / np.maximum(variances, 1 / _SHARPEST)
    return Mixture(on_circle(means + shift), concentrations, mass / weight.sum())


def posteriors(
    points: Floats, mixture: Mixture, dimension: int, log_odds: Floats | None = None
) -> Floats:
    """The E step of Algorithm 2 or 3: (n_components, n). `log_odds` is other evidence of each."""
    means, kappa, shares = mixture
    if dimension == CIRCLE:
        peak, uniform = 1 / (math.tau * i0e(kappa)), 1 / math.tau
    else:
        peak, uniform = kappa / (-math.tau * np.expm1(-2 * kappa)), 0.5 / math.tau
    owned = np.zeros((len(means), len(points))) if log_odds is None else log_odds.copy()
    rest = 1 - shares.sum()
    clutter = math.log(uniform * rest) if rest > 1e-9 else -math.inf
    share_out(points, means, kappa, np.log(peak * shares + 1e-300), clutter, owned)
    return owned


def fitted(points: Floats, owned: Floats, before: Mixture, dimension: int, total: float) -> Mixture:
    """The M step of Algorithm 2 or 3, from the weight that each component has of each point."""
    mass, resultant = owned.sum(axis=1), owned @ points
    length = np.sqrt((resultant**2).sum(axis=1))
    some = length > 1e-12
    means = np.where(some[:, None], resultant / (length[:, None] + 1e-300), before.means)
    kappa = concentration(length / (mass + 1e-300), dimension)
    return Mixture(means, np.where(some, kappa, before.concentrations), mass / total)


def step_von_mises(points: Floats, weight: Floats, mixture: Mixture, dimension: int) -> Mixture:
    """One round of Algorithm 2 on the circle, or of Algorithm 3 on the sphere."""
    owned = weight * posteriors(points, mixture, dimension)
    return fitted(points, owned, mixture, dimension, weight.sum())


def concentration(mean_cosine: Floats, dimension: int) -> Floats:
    """The inverse of A(κ): Banerjee's approximation, and one step of Newton's method."""
    cosine = mean_cosine.clip(1e-3, 1 - (dimension - 1) / (2 * _SHARPEST))
    kappa = cosine * (dimension - cosine**2) / (1 - cosine**2)
    given = i1e(kappa) / i0e(kappa) if dimension == CIRCLE else 1 / np.tanh(kappa) - 1 / kappa
    return kappa - (given - cosine) / (1 - given**2 - (dimension - 1) * given / kappa)


@kernel
def share_out(
    points: Floats, means: Floats, kappa: Floats, peaks: Floats, clutter: float, owned: Floats
) -> None:
    """Turn the log odds in `owned` into posteriors. `peaks` and `clutter` are log densities."""
    for i in range(len(points)):
        most = clutter
        for j in range(len(means)):
            cosine = 0.0
            for axis in range(3):
                cosine += points[i, axis] * means[j, axis]
            owned[j, i] += peaks[j] + kappa[j] * (cosine - 1)
            most = max(most, owned[j, i])
        total = math.exp(clutter - most)
        for j in range(len(means)):
            owned[j, i] = math.exp(owned[j, i] - most) if owned[j, i] > most - 50 else 0.0
            total += owned[j, i]
        for j in range(len(means)):
            owned[j, i] /= total
