"""Array files with several arrays."""

import numpy as np
import pytest
from groups import LEFT, RIGHT, group_file
from scipy.spatial.transform import Rotation

from bss_tracking_ros import InputError, load_array
from bss_tracking_ros.core.rotations import matrix_from_quaternion
from bss_tracking_ros.io.array_file import array_text

USB = {"array": "respeaker_usb_4", "position": [0, 1, 0]}


def test_an_array_is_rolled_pitched_and_yawed_about_its_centre_and_written_back(tmp_path):
    microphones = np.array([[0.1, 0, 0], [0.2, 0, 0], [0.1, 0.1, 0.05]])
    turned = {"microphones": microphones.tolist(), "position": [1, 2, 3], "name": "a: 'b'\nü"}
    group = load_array(
        group_file(tmp_path, LEFT, turned | {"roll_deg": 20, "pitch_deg": -50, "yaw_deg": 170})
    )
    rotation = Rotation.from_euler("xyz", [20, -50, 170], degrees=True)
    expected = rotation.apply(microphones - microphones.mean(axis=0)) + np.array([1, 2, 3])
    np.testing.assert_allclose(group.microphones[4:], expected, atol=1e-12)
    quaternion = group.members[1].pose.orientation
    np.testing.assert_allclose(matrix_from_quaternion(quaternion), rotation.as_matrix(), atol=1e-12)
    (tmp_path / "again.yaml").write_text(array_text(group), "utf-8")
    again = load_array(tmp_path / "again.yaml")
    np.testing.assert_allclose(again.microphones, group.microphones, atol=2e-6)
    assert again.names == ["left", "a: 'b'\nü"]


def test_streams_stand_side_by_side_unless_channels_are_given(tmp_path):
    group = load_array(group_file(tmp_path, USB, USB | {"position": [0, 0, 0]}))
    assert (group.used_channels, group.playback_channel) == ([1, 2, 3, 4, 7, 8, 9, 10], 5)
    assert group.names == ["respeaker_usb_4 #0", "respeaker_usb_4 #1"]
    group.check_channel_count(12)
    with pytest.raises(InputError, match=r"has 13 channels, but side by side .* have 12"):
        group.check_channel_count(13)
    entries = USB | {"channels": [4, 5, 6, 7]}, RIGHT | {"channels": [0, 1, 2, 3]}
    group = load_array(group_file(tmp_path, *entries))
    assert (group.used_channels, group.playback_channel) == ([4, 5, 6, 7, 0, 1, 2, 3], None)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ("respeaker_usb_4", "array 1 .* it needs 'position'"),
        ({"array": "respeaker_usb_4"}, r"array 1 .* needs 'position: \[x, y, z\]'"),
        ({"position": [1, 1, 1]}, "either 'array'"),
        (RIGHT | {"array": "pepper"}, "either 'array'"),
        (RIGHT | {"yaw": 3}, "'yaw'.*yaw_deg"),
        (RIGHT | {"yaw_deg": "left"}, "yaw_deg must be a number"),
        (RIGHT | {"position": [0, float("nan"), 0]}, "position must be"),
        (RIGHT | {"position": [0, 0.6, 2]}, "are 0 m apart"),
        (RIGHT | {"position": [0, 120, 0]}, "119.4 m apart.*in metres"),
        (RIGHT | {"channels": [4, 5, 6, 7]}, "for every array, or for none"),
        (USB | {"array": "absent.yaml"}, "absent.yaml.*no such array file"),
        (USB | {"array": "arrays.yaml"}, "holds several arrays itself"),
        (RIGHT | {"microphones": [[0, 0, 0], [0, 0, 0.1]]}, "upright line"),
        (RIGHT | {"microphones": [[0, 0, 0], [0, 40, 0]]}, "array 1 .*millimetres"),
    ],
)
def test_a_bad_array_is_refused_with_its_cause(tmp_path, second, cause):
    with pytest.raises(InputError, match=rf"arrays\.yaml.*{cause}"):
        load_array(group_file(tmp_path, LEFT, second))


@pytest.mark.parametrize(
    ("arrays", "keys", "cause"),
    [
        ([LEFT], {}, "a list of 2 to 8"),
        ([LEFT, RIGHT], {"microphones": []}, "beside 'arrays'"),
        ([LEFT, RIGHT], {"playback_channel": 2}, "is a microphone's channel"),
        ([each | {"channels": [0, 1, 2, 3]} for each in (LEFT, RIGHT)], {}, "twice"),
        ([each | {"channels": [0, 1]} for each in (LEFT, RIGHT)], {}, "2 for 4 microphones"),
    ],
)
def test_arrays_that_do_not_fit_together_are_refused(tmp_path, arrays, keys, cause):
    with pytest.raises(InputError, match=cause):
        load_array(group_file(tmp_path, *arrays, **keys))
