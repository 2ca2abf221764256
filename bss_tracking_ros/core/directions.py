"""Directions by REP-103: azimuth counter-clockwise from +x, elevation up from the xy plane."""

import math
from typing import TypeVar

import numpy as np

from bss_tracking_ros.core.types import Floats

Angle = TypeVar("Angle", float, Floats)


def wrap(angle: Angle) -> Angle:
    """The same angle, from -π up to π."""
    return (angle + math.pi) % math.tau - math.pi


def unit_vector(azimuth: float, elevation: float) -> Floats:
    """The direction as (x, y, z)."""
    level = math.cos(elevation)
    return np.array([level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)])


def unit_vectors(azimuth: Floats, elevation: Floats) -> Floats:
    """Many directions, as float64 (n, 3)."""
    vectors, level = np.empty((len(azimuth), 3)), np.cos(elevation, dtype=float)
    vectors[:, 0] = level * np.cos(azimuth, dtype=float)
    vectors[:, 1] = level * np.sin(azimuth, dtype=float)
    vectors[:, 2] = np.sin(elevation, dtype=float)
    return vectors


def angles(vector: Floats | tuple[float, float, float]) -> tuple[float, float]:
    """The azimuth and elevation of (x, y, z)."""
    x, y, z = vector
    return math.atan2(y, x), math.atan2(z, math.hypot(x, y))
