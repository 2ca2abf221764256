"""What several arrays report, in their common frame: rays, and position uncertainties."""

import numpy as np

from bss_tracking_ros.core.directions import unit_vectors
from bss_tracking_ros.core.rotations import matrix_from_quaternion
from bss_tracking_ros.core.types import Floats, Measurements, Track

SIGMAS = 2.0  # standard deviations from a position to the rim of its drawn error ellipse


def rays(measurements: Measurements) -> tuple[Floats, Floats]:
    """Each measurement's array position in metres, and its unit direction; both (n, 3)."""
    directions = unit_vectors(measurements.azimuth, measurements.elevation)
    if not (poses := measurements.poses):
        return np.zeros_like(directions), directions
    starts = np.array([pose.position for pose in poses])[measurements.array]
    rotations = np.array([matrix_from_quaternion(pose.orientation) for pose in poses])
    return starts, np.einsum("nij,nj->ni", rotations[measurements.array], directions)


def uncertainty_axes(track: Track, n_axes: int = 3) -> tuple[Floats, Floats]:
    """The principal axes of a track's position covariance.

    Returns the standard deviations (n_axes,) in metres, smallest first, and their directions as the
    columns of a rotation matrix. With two axes, the position is seen from above.
    """
    covariance = np.reshape(track.position_covariance, (3, 3))[:n_axes, :n_axes]
    variances, axes = np.linalg.eigh(covariance)
    axes[:, 0] *= np.sign(np.linalg.det(axes))
    return np.sqrt(variances.clip(0)), axes
