"""The PMHT's loops over the measurements. Equation numbers are those of Taseska and Habets."""

import math

import numpy as np

from bss_tracking_ros.core.types import Floats, Integers
from bss_tracking_ros.dsp.compiled import kernel

_VAGUE = 0.7  # radians of spread at which a direction counts half


@kernel
def trusted(weight: Floats, spread: Floats, pairs: Integers, elevations: Floats) -> Floats:
    """The probability that each pair of directions is a talker's, by its signals alone.

    Azimuth loses its meaning towards the zenith, where a flat array also puts diffuse sound.
    """
    presence = np.empty(len(pairs))
    for k in range(len(pairs)):
        i, j = pairs[k]
        level = math.cos(max(abs(elevations[k, 0]), abs(elevations[k, 1]))) ** 2
        vague = (max(spread[i], spread[j]) / _VAGUE) ** 4
        presence[k] = min(weight[i], weight[j], 1.0) * level / (1 + vague)
    return presence


@kernel
def elevation_sums(owned: Floats, arrays: Integers, elevations: Floats, n_arrays: int) -> Floats:
    """For each source, each array's weight and weighted elevation: (n_sources, 2, n_arrays)."""
    sums = np.zeros((len(owned), 2, n_arrays))
    for j in range(len(owned)):
        for k in range(len(arrays)):
            for side in range(2):
                sums[j, 0, arrays[k, side]] += owned[j, k]
                sums[j, 1, arrays[k, side]] += owned[j, k] * elevations[k, side]
    return sums


@kernel
def mahalanobis(
    places: Floats, states: Floats, spreads: Floats, period: float
) -> tuple[Floats, Floats]:
    """Each place's offset from each state, (n_states, n_places, 2), and its squared distance.

    The first coordinate repeats after `period`, which may be infinite.
    """
    offsets = np.empty((len(states), len(places), 2))
    distances = np.empty((len(states), len(places)))
    for j in range(len(states)):
        xx, xy, yy = spreads[j, 0, 0], spreads[j, 0, 1], spreads[j, 1, 1]
        for k in range(len(places)):
            x, y = places[k, 0] - states[j, 0], places[k, 1] - states[j, 1]
            if period < np.inf:
                x -= period * math.floor(x / period + 0.5)
            offsets[j, k, 0], offsets[j, k, 1] = x, y
            distances[j, k] = (yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy)
    return offsets, distances


@kernel
def association(
    distances: Floats, spreads: Floats, presence: Floats, clutter: Floats, stray: float
) -> Floats:
    """The probability (n_sources, n_places) that each source dominates a bin (20 to 23).

    `presence` is that of speech by the signals alone. The density of a place, given speech, is the
    sources' mixture, with a share of `stray` that is `clutter`, like the noise's.
    """
    odds = np.empty_like(distances)
    total = (presence * stray + 1 - presence) * clutter
    for j in range(len(distances)):
        determinant = spreads[j, 0, 0] * spreads[j, 1, 1] - spreads[j, 0, 1] ** 2
        peak = (1 - stray) / len(distances) / (math.tau * math.sqrt(determinant))
        for k in range(len(presence)):
            odds[j, k] = presence[k] * peak * math.exp(-0.5 * distances[j, k])
            total[k] += odds[j, k]
    return odds / (total + 1e-300)


@kernel
def prominence(distances: Floats, presence: Floats, owned: Floats) -> Floats:
    """How many more measurements lie on each source than the density around it would put there.

    On a circle, reverberation gives every track many bins. A difference of two Gaussians is blind
    to them.
    """
    peaks, free = np.zeros(len(distances)), presence * (1 - owned.sum(axis=0))
    for j in range(len(distances)):
        for k in range(len(presence)):
            if distances[j, k] < 60:
                wide = math.exp(-0.125 * distances[j, k])
                peaks[j] += (free[k] + presence[k] * owned[j, k]) * (wide**4 - wide / 2)
    return 3 * peaks  # about the count of a source's own


@kernel
def proximity(places: Floats, others: Floats, period: float) -> Floats:
    """Each place's sum of exp(-distance) to the `others`, over the mean of those sums (37, 38).

    (1 + d / 16) to the power of -16 stands for the exponential, since it vectorises.
    """
    xs, ys, near = places[:, 0].copy(), places[:, 1].copy(), np.full(len(places), 1e-9)
    for n in range(len(others)):
        other_x, other_y = others[n, 0], others[n, 1]
        for k in range(len(near)):
            x, y = abs(xs[k] - other_x), ys[k] - other_y
            x = min(x, abs(period - x))
            near[k] += (1 / (1 + math.sqrt(x * x + y * y) / 16)) ** 16
    return near * (len(near) / (near.sum() + 1e-300))
