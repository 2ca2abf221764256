"""Kernels on the bearings of several arrays: where they cross, and how surely."""

import math

import numpy as np

from bss_tracking_ros.core.types import Floats, Integers, Measurements
from bss_tracking_ros.dsp.compiled import kernel

NEAREST = 0.2  # metres from an array, within which its bearing says no more
_RANGE_SPREAD = 1.5  # metres: the standard deviation along a line that the bearings leave open
_BEARING_NOISE = math.radians(8)  # bearings that miss each other by less may still be one talker's


def same_bins(measurements: Measurements) -> tuple[Integers, Integers]:
    """An order with the measurements of each time and frequency together, and each run's start.

    The starts end with the number of measurements.
    """
    key = (measurements.offset.astype(np.int64) << 32) + (16 * measurements.frequency).astype(int)
    order = np.argsort(key, kind="stable")
    return order, np.append(np.flatnonzero(np.diff(key[order], prepend=-np.inf)), len(key))


@kernel
def strongest_pairs(order: Integers, starts: Integers, array: Integers, weight: Floats) -> Integers:
    """For each bin that two arrays heard, the two measurements that weigh most: (n_pairs, 2)."""
    pairs, count = np.empty((len(starts) - 1, 2), np.int64), 0
    for run in range(len(starts) - 1):
        first, second = order[starts[run]], -1
        for i in order[starts[run] : starts[run + 1]]:
            if weight[i] > weight[first]:
                first = i
        for i in order[starts[run] : starts[run + 1]]:
            if array[i] != array[first] and (second < 0 or weight[i] > weight[second]):
                second = i
        if second >= 0:
            pairs[count, 0], pairs[count, 1] = first, second
            count += 1
    return pairs[:count]


@kernel
def agreement(queries: Floats, bearings: Floats, weights: Floats, width: float) -> Floats:
    """For each row of `queries`, the weight of the rows of `bearings` within `width` of it."""
    total = np.zeros(len(queries))
    for i in range(len(queries)):
        for j in range(len(bearings)):
            widest = 0.0
            for array in range(queries.shape[1]):
                apart = abs(queries[i, array] - bearings[j, array])
                widest = max(widest, min(apart, abs(math.tau - apart)))
            total[i] += weights[j] * (widest < width)
    return total


@kernel
def intersect(
    pairs: Integers, array: Integers, azimuth: Floats, centres: Floats, reach: float
) -> Floats:
    """Where each pair's rays meet, (n_pairs, 2); NaN where they do not.

    Rays that are parallel within their noise meet at `reach`, and rays that face each other meet
    halfway. Nothing lies further than `reach` from the nearer array.
    """
    points = np.full((len(pairs), 2), np.nan)
    for n in range(len(pairs)):
        i, j = pairs[n]
        x, y = centres[array[i], 0], centres[array[i], 1]
        dx, dy = centres[array[j], 0] - x, centres[array[j], 1] - y
        ax, ay = math.cos(azimuth[i]), math.sin(azimuth[i])
        bx, by = math.cos(azimuth[j]), math.sin(azimuth[j])
        sine, straight = ax * by - ay * bx, math.cos(_BEARING_NOISE) * math.hypot(dx, dy)
        first = second = -1.0
        if abs(sine) > 1e-6:
            first, second = (dx * by - dy * bx) / sine, (dx * ay - dy * ax) / sine
        if 0 < min(first, second) <= reach:
            points[n, 0], points[n, 1] = x + first * ax, y + first * ay
        elif min(first, second) > reach or ax * bx + ay * by > math.cos(_BEARING_NOISE):
            scale = reach / math.hypot(ax + bx, ay + by)
            points[n, 0] = x + dx / 2 + scale * (ax + bx)
            points[n, 1] = y + dy / 2 + scale * (ay + by)
        elif ax * dx + ay * dy > straight and -(bx * dx + by * dy) > straight:
            points[n, 0], points[n, 1] = x + dx / 2, y + dy / 2
    return points


@kernel
def chance_density(points: Floats, arrays: Integers, centres: Floats) -> Floats:
    """The density, per m², with which random bearings of each point's two `arrays` cross there.

    It is far from even: most such crossings lie close to the arrays. A quarter of all pairs cross.
    """
    density = np.empty(len(points))
    for n in range(len(points)):
        ax, ay = points[n, 0] - centres[arrays[n, 0], 0], points[n, 1] - centres[arrays[n, 0], 1]
        bx, by = points[n, 0] - centres[arrays[n, 1], 0], points[n, 1] - centres[arrays[n, 1], 1]
        squares = max(ax * ax + ay * ay, NEAREST**2) * max(bx * bx + by * by, NEAREST**2)
        density[n] = abs(ax * by - ay * bx) / squares / math.pi**2
    return density


@kernel
def in_common_frame(
    azimuth: Floats, elevation: Floats, array: Integers, rotations: Floats
) -> tuple[Floats, Floats]:
    """The azimuths and elevations of directions that each `array` gave in its axes."""
    turned = np.empty((2, len(array)))
    for n in range(len(array)):
        r, level, z = rotations[array[n]], math.cos(elevation[n]), math.sin(elevation[n])
        x, y = level * math.cos(azimuth[n]), level * math.sin(azimuth[n])
        turned[0, n] = math.atan2(
            r[1, 0] * x + r[1, 1] * y + r[1, 2] * z, r[0, 0] * x + r[0, 1] * y + r[0, 2] * z
        )
        turned[1, n] = math.asin(min(max(r[2, 0] * x + r[2, 1] * y + r[2, 2] * z, -1), 1))
    return turned[0], turned[1]


@kernel
def position_covariance(
    x: float, y: float, centres: Floats, hearing: np.ndarray, error: float, max_arrays: int
) -> Floats:
    """The covariance (2, 2) of a place, from bearings that are each off by `error` radians.

    It takes the nearest `max_arrays` of the arrays that `hearing` marks.
    """
    xx = yy = _RANGE_SPREAD**-2
    xy = 0.0
    distances = np.hypot(x - centres[:, 0], y - centres[:, 1])
    for n in np.argsort(distances + 1e6 * ~hearing)[: min(max_arrays, hearing.sum())]:
        bearing = math.atan2(y - centres[n, 1], x - centres[n, 0])
        across = error * max(distances[n], NEAREST)
        a, b = -math.sin(bearing) / across, math.cos(bearing) / across
        xx, xy, yy = xx + a * a, xy + a * b, yy + b * b
    return np.array([[yy, -xy], [-xy, xx]]) / (xx * yy - xy * xy)


@kernel
def widest_angle(
    x: float, y: float, other_x: float, other_y: float, centres: Floats, hearing: np.ndarray
) -> float:
    """The most by which two places' bearings differ, at any of the `hearing` arrays."""
    widest = 0.0
    for n in range(len(centres)):
        ax, ay = x - centres[n, 0], y - centres[n, 1]
        bx, by = other_x - centres[n, 0], other_y - centres[n, 1]
        widest = max(widest, hearing[n] * abs(math.atan2(ax * by - ay * bx, ax * bx + ay * by)))
    return widest
