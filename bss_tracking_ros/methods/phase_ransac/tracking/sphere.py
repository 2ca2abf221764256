"""Rotations, and random steps on the circle and the sphere (Traa, 2.2)."""

import math

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.methods.phase_ransac.tracking.mixtures import CIRCLE


def scattered(points: Floats, kappa: float, dimension: int, rng: np.random.Generator) -> Floats:
    """A draw about each of `points` (n, 3): von Mises on the circle, else von Mises-Fisher."""
    if dimension == CIRCLE:
        return rotated(points, np.outer(rng.vonmises(0, kappa, len(points)), (0, 0, 1.0)))
    # Equation 2.26, in a form that does not overflow.
    cosines = 1 + np.log1p(np.expm1(-2 * kappa) * rng.random(len(points))) / kappa
    return tilted(points, cosines, rng.standard_normal(points.shape))


@kernel
def rotated(points: Floats, rotations: Floats) -> Floats:
    """Each point, turned about its rotation vector by that vector's length (2.27)."""
    turned = np.empty_like(points)
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        a, b, c = rotations[n, 0], rotations[n, 1], rotations[n, 2]
        angle = math.sqrt(a * a + b * b + c * c) + 1e-300
        a, b, c = a / angle, b / angle, c / angle
        cos, sin = math.cos(angle), math.sin(angle)
        along = (a * x + b * y + c * z) * (1 - cos)
        turned[n, 0] = x * cos + (b * z - c * y) * sin + a * along
        turned[n, 1] = y * cos + (c * x - a * z) * sin + b * along
        turned[n, 2] = z * cos + (a * y - b * x) * sin + c * along
    return turned


@kernel
def tilted(points: Floats, cosines: Floats, towards: Floats) -> Floats:
    """Each point, moved along the great circle towards a vector, by a cosine's angle (2.23)."""
    moved = np.empty_like(points)
    for n in range(len(points)):
        along = square = 0.0
        for axis in range(3):
            along += points[n, axis] * towards[n, axis]
            square += towards[n, axis] ** 2
        scale = math.sqrt(max(1 - cosines[n] ** 2, 0) / max(square - along**2, 1e-30))
        for axis in range(3):
            aside = towards[n, axis] - along * points[n, axis]
            moved[n, axis] = cosines[n] * points[n, axis] + scale * aside
    return moved
