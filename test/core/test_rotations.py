"""The rotation helpers agree with SciPy's `Rotation`."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from bss_tracking_ros import InputError
from bss_tracking_ros.core import rotations
from bss_tracking_ros.core.directions import wrap

# Random ones, then none, half turns, and the x axis straight down and up.
EULER_ANGLES = [
    *np.random.default_rng(0).uniform(-math.pi, math.pi, (50, 3)),
    np.zeros(3),
    *math.pi * np.eye(3),
    (0.3, math.pi / 2, 1.0),
    (0.3, -math.pi / 2, 1.0),
]
ROTATIONS = [Rotation.from_euler("xyz", angles) for angles in EULER_ANGLES]


def assert_same(quaternion, rotation, radians=1e-12):
    assert (Rotation.from_quat(quaternion) * rotation.inv()).magnitude() < radians


def test_euler_angles_turn_about_the_fixed_x_y_and_z():
    for angles, rotation in zip(EULER_ANGLES, ROTATIONS, strict=True):
        quaternion = rotations.quaternion_from_euler(*angles)
        assert_same(quaternion, rotation)
        assert math.hypot(*quaternion) == pytest.approx(1)
        matrix = rotations.matrix_from_euler(*angles)
        np.testing.assert_allclose(matrix, rotation.as_matrix(), atol=1e-12)


@pytest.mark.parametrize("length", [1, -1, 0.01, 30])
def test_a_quaternion_of_any_length_gives_its_matrix_and_yaw(length):
    for rotation in ROTATIONS:
        quaternion = length * rotation.as_quat()
        matrix = rotations.matrix_from_quaternion(quaternion)
        np.testing.assert_allclose(matrix, rotation.as_matrix(), atol=1e-12)
        x, y, _ = rotation.apply([1, 0, 0])
        if math.hypot(x, y) > 1e-6:
            assert abs(wrap(rotations.yaw_of(quaternion) - math.atan2(y, x))) < 1e-12


def test_a_matrix_gives_its_unit_quaternion_also_at_half_a_turn():
    for rotation in ROTATIONS:
        quaternion = rotations.quaternion_from_matrix(rotation.as_matrix())
        assert_same(quaternion, rotation)
        assert math.hypot(*quaternion) == pytest.approx(1)


def test_products_and_inverses():
    for left, right in zip(ROTATIONS, reversed(ROTATIONS), strict=True):
        assert_same(rotations.multiply(left.as_quat(), right.as_quat()), left * right)
        assert_same(rotations.multiply(left.as_quat(), rotations.IDENTITY), left)
        assert_same(rotations.conjugate(left.as_quat()), left.inv())


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("fraction", "radians"), [(0, 1e-12), (0.2, 1e-4), (0.5, 1e-12)])
def test_interpolation_follows_slerp_the_short_way_round(sign, fraction, radians):
    for start in ROTATIONS:
        end = Rotation.from_rotvec([0.1, -0.1, 0.15]) * start
        slerp = Slerp([0, 1], Rotation.from_quat([start.as_quat(), end.as_quat()]))
        blend = rotations.interpolate(start.as_quat(), sign * end.as_quat(), fraction)
        assert_same(blend, slerp(fraction), radians)


@pytest.mark.parametrize("swing", [(0, 0, 0), (0.4, -0.9, 0), (0, math.pi / 2, 0)])
def test_the_twist_about_z_ignores_a_swing_about_a_level_axis(swing):
    for angle in np.linspace(-3, 3, 7):
        rotation = Rotation.from_rotvec(swing) * Rotation.from_rotvec([0, 0, angle])
        assert abs(wrap(rotations.twist_about_z(rotation.as_quat()) - angle)) < 1e-12


@pytest.mark.parametrize("value", [0, math.nan, math.inf])
def test_what_is_no_rotation_is_refused(value):
    with pytest.raises(InputError, match="not a rotation"):
        rotations.yaw_of((0, 0, 0, value))
