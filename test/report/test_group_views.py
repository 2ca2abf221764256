"""Positions as the head, rviz and the picture take them."""

import numpy as np
import pytest
from groups import LEFT, RIGHT, SPAN, along, at, group_file
from scipy.spatial.transform import Rotation

from bss_tracking_ros import load_array
from bss_tracking_ros.bags.blank import blank_kind
from bss_tracking_ros.core.types import Tracks
from bss_tracking_ros.io.result_folder import ResultWriter
from bss_tracking_ros.messages.markers import Markers
from bss_tracking_ros.messages.origin import Origin
from bss_tracking_ros.robot.gaze import Viewpoint, likely_point
from bss_tracking_ros.robot.pan_tilt import HeadPose, PanTilt
from bss_tracking_ros.robot.parameters import HeadParameters


def test_the_gaze_point_moves_smoothly_to_the_default_distance_as_the_range_gets_uncertain(
    tmp_path,
):
    group = load_array(
        group_file(tmp_path, LEFT | {"position": [5, 0.6, 0]}, RIGHT | {"position": [5, -0.6, 0]})
    )
    points = np.array(
        [
            likely_point(at((5, 4, 0), along((0, 1, 0), deviation)), group, 1.5)
            for deviation in np.linspace(0, 2, 101)
        ]
    )
    assert points[10] == pytest.approx((5, 4, 0), abs=0.02)
    assert points[-1] == pytest.approx((5, 1.5, 0), abs=0.06)
    assert np.abs(np.diff(points, axis=0)).max() < 0.1


def test_a_head_away_from_the_origin_gets_angles_from_there_in_its_axes():
    facing_left = Rotation.from_euler("z", 90, degrees=True).as_matrix()
    head = Viewpoint(np.array([1.0, 0, 1]), facing_left)
    assert np.degrees(head.towards(np.array([2.0, 0, 0]))) == pytest.approx((-90, -45))


@pytest.mark.parametrize(
    ("carried", "pitch", "tilts"), [(False, 0, True), (True, 0, False), (True, 90, True)]
)
def test_the_head_tilts_unless_it_carries_only_lying_arrays(tmp_path, carried, pitch, tilts):
    group = load_array(group_file(tmp_path, LEFT, RIGHT | {"pitch_deg": pitch}))
    steering = PanTilt(HeadParameters(carries_array=carried), group)
    goal, _ = steering.steer(0, (0.5, 0.3), HeadPose(0, 0), HeadPose(0, 0))
    assert goal == pytest.approx((0.5, -0.3 * tilts))


@pytest.mark.parametrize("direction", [(1, 0, 0), (0, 1, 0), (-1, 2, 0), (1, -1, 3)])
def test_the_ellipsoid_spans_two_standard_deviations(direction):
    covariance = along(direction, 0.8)
    tracks = Tracks(SPAN, (at((1, 2, 0.3), covariance),))
    markers = Markers(blank_kind).draw(Origin(0, "base"), tracks).markers
    (ellipsoid,) = [marker for marker in markers if marker.ns == "uncertainty"]
    turn, size = ellipsoid.pose.orientation, ellipsoid.scale
    axes = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()
    axes *= np.array([size.x, size.y, size.z]) / 4
    np.testing.assert_allclose(axes @ axes.T, covariance, atol=1e-9)


def test_the_picture_has_the_speaker_on_a_floor_plan_and_takes_names_as_text(tmp_path):
    image = pytest.importorskip("matplotlib.image")
    from bss_tracking_ros.report.picture import draw_tracks

    group = load_array(group_file(tmp_path, LEFT | {"name": r"$\nothing$"}, RIGHT))
    with ResultWriter(tmp_path, {}, overwrite=False, array=group) as writer:
        writer.add_tracks(SPAN, [at((1, y, 0)) for y in np.linspace(-1, 1, 50)])
    draw_tracks(tmp_path / "tracks.csv", tmp_path / "tracks.png", group)
    pixels = image.imread(tmp_path / "tracks.png")[..., :3]
    floor = pixels[:, round(0.65 * pixels.shape[1]) : round(0.89 * pixels.shape[1])]
    assert (np.ptp(floor, axis=2) > 0.4).sum(axis=1).max() > 100  # a coloured line across it
