"""What several arrays report, in their common frame: rays, and the doubt about a position."""

from collections.abc import Sequence

import numpy as np

from bss_tracking_ros.core.types import Floats, Measurements, Track

SIGMAS = 2.0  # standard deviations from a position to the rim of the ellipse that is drawn


def rotation_of(quaternion: Sequence[float]) -> Floats:
    """The matrix (3, 3) of a quaternion x, y, z, w of any length but 0."""
    x, y, z, w = np.array(quaternion) / np.linalg.norm(quaternion)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + 2 * w * cross + 2 * cross @ cross


def rays(measurements: Measurements) -> tuple[Floats, Floats]:
    """Where each measurement was heard, and its direction as a unit vector; both (n, 3)."""
    azimuth, elevation, poses = measurements.azimuth, measurements.elevation, measurements.poses
    level = np.cos(elevation)
    ways = np.stack((level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)), axis=1)
    if not poses:
        return np.zeros_like(ways), ways
    starts = np.array([pose.position for pose in poses])[measurements.array]
    rotations = np.array([rotation_of(pose.orientation) for pose in poses])[measurements.array]
    return starts, np.einsum("nij,nj->ni", rotations, ways)


def doubt(track: Track, n_axes: int = 3) -> tuple[Floats, Floats]:
    """The position's standard deviations, rising, and their axes as the columns of a rotation.

    With two axes it is seen from above.
    """
    covariance = np.reshape(track.position_covariance, (3, 3))[:n_axes, :n_axes]
    variances, axes = np.linalg.eigh(covariance)
    axes[:, 0] *= np.sign(np.linalg.det(axes))
    return np.sqrt(variances.clip(0)), axes
