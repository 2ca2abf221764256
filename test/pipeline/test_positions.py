"""Both methods with several arrays."""

import numpy as np
import pytest
from groups import spherical, three_arrays
from scenes import CUBE, RATE, SQUARE, mix, paths, run, streams, voice

from bss_tracking_ros import InputError, MicrophoneArray, load_method
from bss_tracking_ros.core.array_group import ArrayGroup, Member

pytestmark = pytest.mark.parametrize("name", ["guided-wiener", "informed-mvdr"])


def pair(array=SQUARE):
    left = Member(array, np.array([0, 0.6, 0]))
    return ArrayGroup([left, Member(array, np.array([0, -0.6, 0]), (0, 0, 2.0), 1)])


def last_track(name, group, audio, **options):
    results = run(group, audio, load_method(name), **options)
    assert list(paths(results)) == [1] and np.isfinite(streams(results)[1]).all()
    tracks = [track for result in results for track in result.tracks]
    assert np.isfinite([(*t.position, *t.position_covariance, t.azimuth) for t in tracks]).all()
    return tracks[-1], np.reshape(tracks[-1].position_covariance, (3, 3))


def heard(group, position):
    return mix(spherical(group, voice(2.5, (0.5, 2.5)), position))


def test_solid_arrays_give_a_position_with_its_height(name):
    group, talker = pair(MicrophoneArray(0.4 * CUBE.microphones)), (1.1, 0.4, -0.5)
    track, covariance = last_track(name, group, heard(group, talker))
    assert np.abs(np.subtract(track.position, talker)).max() < 0.1
    assert 0 < np.linalg.eigvalsh(covariance).min() < np.linalg.eigvalsh(covariance).max() < 0.3**2
    assert track.azimuth == pytest.approx(np.arctan2(0.4, 1.1), abs=0.05)


@pytest.mark.parametrize(
    ("talker", "way"), [((0, 0.1, 0), 1), ((0, 2.5, 0), 1), ((60, 0, 0), 0)], ids=str
)
def test_bearings_in_one_line_or_parallel_give_a_wide_covariance(name, talker, way):
    audio = mix(spherical(pair(), voice(2.5, (0.5, 2.5)), talker) * max(np.hypot(*talker[:2]), 1))
    track, covariance = last_track(name, pair(), audio)
    assert covariance[way, way] > max(0.25**2, 4 * covariance[1 - way, 1 - way])
    assert abs(track.position[1 - way]) < 0.2


def test_clocks_that_are_a_few_milliseconds_apart_do_no_harm(name):
    audio = heard(pair(), (1.2, 0.5, 0))
    audio[:, 4:] = np.roll(audio[:, 4:], 77, axis=0)
    track, _ = last_track(name, pair(), audio)
    assert np.hypot(track.position[0] - 1.2, track.position[1] - 0.5) < 0.1


def test_positions_are_in_the_arrays_frame_whatever_their_heading(name):
    audio = heard(pair(), (1.2, 0.5, 0))
    still, turned = (last_track(name, pair(), audio, heading=lambda _, h=h: h) for h in (0, 2))
    np.testing.assert_allclose(turned[0].position, still[0].position, atol=0.03)
    np.testing.assert_allclose(turned[1], still[1], atol=0.15 * still[1][0, 0])


def test_an_array_that_dies_leaves_the_others(name):
    group = three_arrays()
    audio = mix(spherical(group, voice(5, (0.5, 5)), (1.0, 0.3, 0)))
    audio[2 * RATE :, :3] = 0
    track, _ = last_track(name, group, audio)
    assert np.hypot(track.position[0] - 1.0, track.position[1] - 0.3) < 0.25


def test_a_tracker_refuses_directions_from_an_array_that_it_lacks(name):
    results = run(three_arrays(), heard(three_arrays(), (-1, 0.2, 0))[:RATE])
    found = next(each.measurements for each in results if 2 in each.measurements.array)
    with pytest.raises(InputError, match=r"from array 2 .* has 2 arrays"):
        load_method(name).build("tracking", pair()).process(found)
