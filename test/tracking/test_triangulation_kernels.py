"""The kernels on several arrays' bearings, against plain NumPy and known answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from twins import BINS, close

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.tracking import triangulation

CENTRES = np.array([[0.0, 0.5, 0], [0, -0.5, 0], [2, 0, 0]])
FIRST_TWO = np.array([[0, 1]])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def bearings(points):
    return np.arctan2(*(points[:, None] - CENTRES[:, :2]).T[::-1]).T


def cross(first, second):
    both = np.array([first, second], float)
    return triangulation.intersect(FIRST_TWO, FIRST_TWO[0].astype(np.uint8), both, CENTRES, 5.0)[0]


@given(st.floats(0.2, 3), st.floats(-3, 3), st.sampled_from([-1, 1]))
def test_bearings_cross_at_their_talker(x, y, side):
    close(cross(*bearings(np.array([[side * x, y]]))[0, :2]), [side * x, y])


def test_bearings_that_are_parallel_face_each_other_or_diverge():
    close(cross(0, 0), [5, 0])
    assert np.abs(cross(-np.pi / 2, np.pi / 2)).max() < 1e-9
    assert np.isnan(cross(0.5, -0.5)).all()


def test_the_density_of_chance_crossings_is_that_of_random_bearings(rng):
    points = np.array([cross(*both) for both in rng.uniform(-np.pi, np.pi, (40_000, 2))])
    middle = np.array([[0.7, 0.2]])
    share = (np.abs(points - middle).max(axis=1) < 0.2).mean()
    density = triangulation.chance_density(middle, FIRST_TWO, CENTRES)[0]
    assert density == pytest.approx(4 * share / 0.4**2, rel=0.15)


def test_covariances_and_angles_follow_the_geometry():
    place, hearing = np.array([[1.0, 0.3]]), np.array([True, False, True])
    slopes = (bearings(place + 1e-6 * np.eye(2)) - bearings(place))[:, hearing] / 1e-6 / 0.05
    expected = np.linalg.inv(slopes @ slopes.T + np.eye(2) / 1.5**2)
    close(triangulation.position_covariance(*place[0], CENTRES, hearing, 0.05, 8), expected, 1e-3)
    widest = np.abs(wrap(bearings(place) - bearings(-place)))[0, hearing].max()
    close(triangulation.widest_angle(*place[0], *-place[0], CENTRES, hearing), widest)


def test_directions_turn_into_the_common_frame(rng):
    turns = Rotation.from_rotvec(rng.normal(size=(3, 3))).as_matrix()
    (azimuth, elevation), array = rng.uniform(-1.5, 1.5, (2, BINS)), rng.integers(0, 3, BINS)
    vectors = (
        np.cos(elevation) * np.cos(azimuth),
        np.cos(elevation) * np.sin(azimuth),
        np.sin(elevation),
    )
    x, y, z = np.einsum("nij,jn->in", turns[array], vectors)
    actual = triangulation.in_common_frame(azimuth, elevation, array, turns)
    close(actual, [np.arctan2(y, x), np.arcsin(z)])


def test_the_two_strongest_measurements_of_a_bin_are_from_two_arrays():
    array, weight = np.uint8([0, 1, 1]), np.float32([1, 0.2, 0.9])
    pairs = triangulation.strongest_pairs(np.arange(3), np.array([0, 3]), array, weight)
    assert pairs.tolist() == [[0, 2]]
