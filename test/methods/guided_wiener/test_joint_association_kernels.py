"""The association of several arrays' measurements."""

import numpy as np

from bss_tracking_ros.methods.guided_wiener.tracking.joint_association import associate_jointly
from bss_tracking_ros.tracking.association import Association


def test_a_bin_goes_to_the_track_that_fits_all_its_bearings():
    bearings, ones = (
        np.array([[0.0, 1], [0.0, 2]]),
        np.ones(2),
    )  # the tracks are in line for array 0
    one_bin = np.arange(2), np.array([0, 2]), np.uint8([0, 1])
    directions = np.array([0.0, 2]), 0 * ones, ones / 20, ones
    sums = associate_jointly(*one_bin, *directions, bearings, np.full((2, 2), 1e-3), ones, 1.0)
    shares = Association(*sums)
    assert shares.evidence[0, 0] < 0.1 < 0.9 < shares.evidence[1, 0]
    assert shares.unexplained.max() < 0.2
