"""Births, deaths, pauses, crossings and the robot's own turning."""

import numpy as np
import pytest
from scenes import CUBE, HEXAGON, PAIR, RATE, SQUARE, arriving, mix, off_by, paths, run, voice

from bss_tracking_ros import load_method


def talkers(array, seconds, *each):
    """Each talker is an azimuth and the stretches in which they talk."""
    return mix(
        *(
            arriving(array, voice(seconds, *stretches, seed=seed), azimuth)
            for seed, (azimuth, *stretches) in enumerate(each)
        )
    )


def test_a_track_at_179_moves_to_minus_179_without_a_jump():
    (path,) = paths(run(SQUARE, talkers(SQUARE, 5, [lambda t: 160 + 8 * t]))).values()
    time, azimuth = path[:, 0], path[:, 1]
    assert azimuth.max() > 179
    assert azimuth.min() < -179
    assert np.abs(azimuth).max() <= 180
    assert off_by(azimuth[1:], azimuth[:-1]).max() < 1.5
    assert off_by(azimuth, 160 + 8 * time)[time > 1.5].max() < 1


def test_two_talkers_keep_their_ids_when_they_cross():
    up, down = (lambda t: -50 + 12 * t), (lambda t: 50 - 12 * t)
    results = run(HEXAGON, talkers(HEXAGON, 8, [up], [down, (1, 8)]))
    found = paths(results)
    assert list(found) == [1, 2]
    for path, true in zip(found.values(), (up, down), strict=True):
        assert off_by(path[:, 1], true(path[:, 0])).max() < 6
    assert np.degrees([t.azimuth_rate for t in results[-1].tracks]) == pytest.approx(
        [12, -12], 0.25
    )


def test_a_slow_crossing_keeps_both_ids_though_one_talker_pauses_in_it():
    up, down = (lambda t: -36 + 6 * t), (lambda t: 36 - 6 * t)
    audio = talkers(HEXAGON, 11, [up, (0.3, 6), (8, 11)], [down, (1, 4.5), (5.8, 11)])
    found = paths(run(HEXAGON, audio))
    assert list(found) == [1, 2]
    for path, true in zip(found.values(), (up, down), strict=True):
        assert off_by(path[-1, 1], true(path[-1, 0])) < 3


def test_somebody_who_sways_keeps_their_id_when_they_turn_round_in_a_pause():
    def sway(time):
        return 35 * np.sin(2.6 * time)

    (path,) = paths(run(SQUARE, talkers(SQUARE, 7, [sway, (0.3, 4.1), (4.7, 7)]))).values()
    assert np.median(off_by(path[:, 1], sway(path[:, 0]))) < 6


def test_who_answers_from_where_a_walker_has_passed_gets_an_id_of_their_own():
    audio = talkers(SQUARE, 7, [lambda t: 20 * t - 40, (0.3, 5.1)], [30, (5.3, 7)])
    found = paths(run(SQUARE, audio))
    assert list(found) == [1, 2]
    assert off_by(found[2][:, 1], 30).max() < 5


def test_a_track_starts_with_speech_goes_quiet_and_ends():
    method = load_method(parameters={"tracking.hold": 2})
    (path,) = paths(run(SQUARE, talkers(SQUARE, 6, [70, (1, 2.5)]), method)).values()
    time, activity = path[:, 0], path[:, 3]
    assert 1 < time[0] < 1.25
    assert 4.3 < time[-1] < 5.1
    assert np.median(activity[time < 2.3]) > 0.9
    assert activity[time > 3.1].max() < 0.2


@pytest.mark.parametrize(
    ("parameters", "moved", "ids"),
    [
        ({}, 0, [1]),
        ({}, 30, [1]),
        ({"tracking.hold": 1}, 20, [1]),
        ({"tracking.hold": 1, "tracking.id_memory": 2}, 0, [1, 2]),
        ({"tracking.hold": 1, "tracking.id_reach_deg": 10}, 20, [1, 2]),
        ({"tracking.hold": 1}, 90, [1, 2]),
    ],
)
def test_an_id_survives_a_pause_but_goes_to_no_stranger(parameters, moved, ids):
    audio = talkers(SQUARE, 7, [0, (0.3, 2)], [moved, (5.5, 7)])
    found = paths(run(SQUARE, audio, load_method(parameters=parameters)))
    assert list(found) == ids
    assert off_by(found[ids[-1]][-1, 1], moved) < 3


@pytest.mark.parametrize(("parameters", "count"), [({}, 4), ({"tracking.max_speakers": 6}, 6)])
def test_four_speakers_at_once_and_more_by_a_parameter(parameters, count):
    audio = talkers(CUBE, 5, *([60 * k, (0.3 + 0.3 * k, 5)] for k in range(6)))
    results = run(CUBE, audio, load_method(parameters=parameters))
    assert sorted(track.slot for track in results[-1].tracks) == list(range(count))
    azimuths = np.degrees([track.azimuth for track in results[-1].tracks])
    errors = off_by(azimuths[:, None], 60 * np.arange(6))
    assert len(set(errors.argmin(axis=1))) == count
    assert errors.min(axis=1).max() < 3


def test_a_silent_track_gives_its_slot_to_a_talker():
    audio = talkers(SQUARE, 5, [0, (0.3, 1.5)], [120, (3.5, 5)])
    results = run(SQUARE, audio, load_method(parameters={"tracking.max_speakers": 1}))
    assert [(track.id, track.slot) for track in results[-1].tracks] == [(2, 0)]


def test_the_heading_keeps_an_id_through_a_turn_made_in_silence():
    def yaw_deg(time):
        return np.interp(time, [2.3, 3], [0, 150])

    audio = talkers(SQUARE, 5, [lambda t: 40 - yaw_deg(t), (0.3, 2), (3.2, 5)])
    assert len(paths(run(SQUARE, audio))) == 2
    (path,) = paths(run(SQUARE, audio, heading=lambda t: np.radians(yaw_deg(t)))).values()
    assert off_by(path[:, 1], 40 - yaw_deg(path[:, 0])).max() < 2


def test_a_spinning_robot_hears_a_still_talker_as_still():
    audio = talkers(SQUARE, 4, [lambda t: -120 * t])
    results = run(SQUARE, audio, heading=lambda t: np.angle(np.exp(1j * np.radians(120 * t))))
    (path,) = paths(results).values()
    assert off_by(path[:, 1], -120 * path[:, 0])[path[:, 0] > 1].max() < 2
    assert abs(np.degrees(results[-1].tracks[0].azimuth_rate)) < 3


def test_a_line_follows_a_talker_who_passes_behind_it():
    audio = talkers(PAIR, 6, [lambda t: 25 * t])
    (path,) = paths(run(PAIR, audio, heading=lambda t: np.radians(-25 * t))).values()
    assert np.abs(path[:, 1]).max() <= 90
    assert off_by(path[-1, 1], 180 - 25 * 6) < 3


@pytest.mark.parametrize("case", ["silence", "hiss", "fan", "fan after silence", "same channels"])
def test_what_is_not_a_talker_gets_no_track(case):
    fan = arriving(SQUARE, 0.05 * np.random.default_rng(0).standard_normal(6 * RATE), 50)
    audio = {
        "silence": 0 * fan,
        "hiss": mix(0 * fan),
        "fan": mix(fan),
        "fan after silence": np.vstack([0 * fan[:20_000], mix(fan)]),
        "same channels": np.tile(voice(3)[:, None], 4),
    }[case]
    assert paths(run(SQUARE, audio)) == {}


def test_a_much_quieter_second_talker_is_tracked():
    loud, quiet = voice(4, seed=1), 0.1 * voice(4, (1.5, 4), seed=2)
    found = paths(run(SQUARE, mix(arriving(SQUARE, loud, 0), arriving(SQUARE, quiet, 100))))
    assert list(found) == [1, 2]
    assert found[2][0, 0] < 2.5
    assert off_by(found[2][:, 1], 100).max() < 5
