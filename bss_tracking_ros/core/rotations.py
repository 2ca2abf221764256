"""Rotations as quaternions, matrices and Euler angles, by the conventions of ROS (REP-103).

A quaternion is (x, y, z, w), of any length but 0. Angles are in radians.

`scipy.spatial.transform.Rotation` is the reference in the tests. It is not used here because motion
messages come one at a time, and on a single rotation it is 50 to 100 times as slow as plain floats.
"""

import math
from collections.abc import Sequence

import numpy as np

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.types import Floats

Quaternion = tuple[float, float, float, float]
IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)


def check_quaternion(quaternion: Sequence[float]) -> None:
    """Refuse a quaternion whose length is 0 or not finite."""
    x, y, z, w = quaternion
    if not 0 < x * x + y * y + z * z + w * w < math.inf:
        raise InputError(f"its orientation {tuple(quaternion)} is not a rotation")


def quaternion_from_euler(roll: float, pitch: float, yaw: float) -> Quaternion:
    """The unit quaternion that turns about the fixed x, y and z axes, in that order."""
    halves = roll / 2, pitch / 2, yaw / 2
    (cx, cy, cz), (sx, sy, sz) = map(math.cos, halves), map(math.sin, halves)
    return (
        sx * cy * cz - cx * sy * sz,
        cx * sy * cz + sx * cy * sz,
        cx * cy * sz - sx * sy * cz,
        cx * cy * cz + sx * sy * sz,
    )


def matrix_from_euler(roll: float, pitch: float, yaw: float) -> Floats:
    """The matrix (3, 3) that turns about the fixed x, y and z axes, in that order."""
    (cx, cy, cz), (sx, sy, sz) = np.cos((roll, pitch, yaw)), np.sin((roll, pitch, yaw))
    about_x = np.array([[1, 0, 0], [0, cx, -sx], [0, sx, cx]])
    about_y = np.array([[cy, 0, sy], [0, 1, 0], [-sy, 0, cy]])
    about_z = np.array([[cz, -sz, 0], [sz, cz, 0], [0, 0, 1]])
    return about_z @ about_y @ about_x


def matrix_from_quaternion(quaternion: Sequence[float]) -> Floats:
    """The rotation matrix (3, 3)."""
    x, y, z, w = np.array(quaternion) / np.linalg.norm(quaternion)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + 2 * w * cross + 2 * cross @ cross


def quaternion_from_matrix(matrix: Floats) -> Quaternion:
    """The unit quaternion of a rotation matrix (3, 3), with either sign.

    This is Bar-Itzhack's eigenvector method, which has no special case at half a turn.
    """
    symmetric = np.empty((4, 4))
    symmetric[:3, :3] = matrix + matrix.T - matrix.trace() * np.eye(3)
    symmetric[3, :3] = symmetric[:3, 3] = (matrix - matrix.T)[[2, 0, 1], [1, 2, 0]]
    symmetric[3, 3] = matrix.trace()
    x, y, z, w = np.linalg.eigh(symmetric)[1][:, -1].tolist()
    return x, y, z, w


def multiply(left: Sequence[float], right: Sequence[float]) -> Quaternion:
    """The Hamilton product: the rotation by `right`, followed by the rotation by `left`."""
    (x, y, z, w), (a, b, c, d) = left, right
    return (
        w * a + x * d + y * c - z * b,
        w * b + y * d + z * a - x * c,
        w * c + z * d + x * b - y * a,
        w * d - x * a - y * b - z * c,
    )


def conjugate(quaternion: Sequence[float]) -> Quaternion:
    """The inverse rotation."""
    x, y, z, w = quaternion
    return -x, -y, -z, w


def interpolate(start: Sequence[float], end: Sequence[float], fraction: float) -> Quaternion:
    """The rotation `fraction` of the way from `start` to `end`, the short way round.

    The blend is linear and is not normalized. Between unit quaternions it follows the same arc as
    spherical interpolation (slerp), and for small steps at nearly the same pace.
    """
    pairs = list(zip(start, end, strict=True))
    sign = 1 if sum(a * b for a, b in pairs) >= 0 else -1
    x, y, z, w = (a + fraction * (sign * b - a) for a, b in pairs)
    return x, y, z, w


def yaw_of(quaternion: Sequence[float]) -> float:
    """The azimuth of the rotated x axis. Raises `InputError` if the quaternion is no rotation."""
    check_quaternion(quaternion)
    x, y, z, w = quaternion
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def twist_about_z(quaternion: Sequence[float]) -> float:
    """The angle about z in the swing-twist decomposition, up to whole turns.

    Unlike the yaw, it stays well defined when the x axis points straight up or down.
    """
    return 2 * math.atan2(quaternion[2], quaternion[3])
