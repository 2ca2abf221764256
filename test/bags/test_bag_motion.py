"""The heading comes from whatever a bag has of the robot's motion."""

from contextlib import closing

import numpy as np
import pytest
from bagging import Run
from scenes import RATE, off_by

from bss_tracking_ros import InputError
from bss_tracking_ros.replay.job import Reading
from bss_tracking_ros.replay.recording import open_recording

SECONDS = 6
SILENCE = np.zeros((SECONDS * RATE, 2), "float32")


def base(time):
    return 4 * np.sin(0.6 * time)  # past half a turn


def head(time):
    return 0.5 * np.sin(2 * time)


def headings(run, folder, **reading):
    """Times and both headings at each frame's end, and the recording with its last pose."""
    bag = folder / "run.bag"
    paths = [bag if bag.exists() else run.save(bag)]
    with closing(open_recording(paths, None, Reading(**reading))) as recording:
        rows = []
        for frame in recording.frames():
            pose = recording.pose(frame.stamp / 1e9 + frame.span.n_samples / RATE, frame.logged)
            rows.append((frame.span.end_time, pose.heading, pose.continuous_heading))
    recording.last_pose = pose
    return *np.array(rows).T, recording


def close(first, second, degrees=0.3):
    return off_by(np.degrees(first), np.degrees(second)).max() < degrees


def with_head(run):
    run.tf("map", "odom", lambda t: float(t > 3), SECONDS).tf("odom", "base_link", base, SECONDS)
    return run.tf("base_link", "head", head, SECONDS, 0.033).tf("head", "ears", lambda _: 0.3)


@pytest.mark.parametrize("ros1", [False, True])
def test_tf_gives_the_turns_of_the_base_and_the_head(tmp_path, ros1):
    run = with_head(Run(ros1).audio(SILENCE)).odometry(base, SECONDS)
    time, heading, turned, recording = headings(run, tmp_path)
    truth = base(time) + head(time) + 0.3
    assert close(heading, truth) and np.allclose(turned, truth - truth[0], atol=0.01)
    assert recording.notes[1] == "Heading: TF (ears in odom)." and not recording.warnings()
    assert recording.last_pose.fixed_frame == "odom"
    assert close(headings(run, tmp_path, fixed_frame="base_link")[1], head(time) + 0.3)
    assert close(headings(run, tmp_path, frame_id="odom", fixed_frame="base_link")[1], -base(time))
    assert close(headings(run, tmp_path, motion="odom")[1], base(time))
    assert not headings(run, tmp_path, motion="none")[1].any()


@pytest.mark.parametrize(
    ("add", "origin"),
    [
        (lambda run: run.odometry(base, SECONDS).gyroscope(head, SECONDS), "/odom"),
        (lambda run: run.gyroscope(base, SECONDS).tf("base_link", "ears", np.cos), "/imu"),
        (lambda run: run.tf("odom", "base_link", base, SECONDS), "TF (base_link in odom)"),
    ],
)
@pytest.mark.parametrize("kind", ["ours", "bare"])
def test_without_tf_for_the_array_the_next_best_source_is_taken(tmp_path, add, origin, kind):
    time, heading, _, recording = headings(add(Run().audio(SILENCE, kind).info(2)), tmp_path)
    assert close(heading, base(time)) and recording.notes[1] == f"Heading: {origin}."


def test_of_two_robots_the_one_with_the_audio_is_taken_and_the_other_named(tmp_path):
    run = Run().audio(SILENCE, topic="/b/ears/audio")
    run.odometry(head, SECONDS, "/a/odom").odometry(base, SECONDS, "/b/odom")
    time, heading, _, recording = headings(run, tmp_path)
    assert close(heading, base(time)) and recording.notes[1] == "Heading: /b/odom (not /a/odom)."


def test_motion_on_another_clock_goes_by_the_time_of_logging(tmp_path):
    run = Run().audio(SILENCE).odometry(base, SECONDS, clock=-1_600_000_000)
    time, heading, _, recording = headings(run, tmp_path)
    assert close(heading, base(time)) and "not on the audio's clock" in recording.warnings()[0]


def test_motion_that_stops_is_told(tmp_path):
    _, heading, _, recording = headings(Run().audio(SILENCE).odometry(base, 1), tmp_path)
    assert np.ptp(heading[-100:]) == 0
    assert recording.warnings() == [
        "/odom: it says nothing for 2 s; the array is taken as still there"
    ]


@pytest.mark.parametrize(
    ("reading", "cause"),
    [
        ({"motion": "/audio"}, "has no heading; --motion can be /tf, /tf_static"),
        ({"motion": "/imu"}, "no messages on '/imu'"),
        ({"motion": "tf", "frame_id": "eyes"}, "no way from eyes .*: base_link, ears, head, map"),
        ({"fixed_frame": "head"}, "'ears' never turns in 'head'"),
    ],
)
def test_a_source_that_cannot_serve_is_refused(tmp_path, reading, cause):
    with pytest.raises(InputError, match=cause):
        headings(with_head(Run().audio(SILENCE)), tmp_path, **reading)


def test_a_mount_in_tf_is_added_to_odometry_that_is_not(tmp_path):
    run = Run().audio(SILENCE).odometry(base, SECONDS).tf("base_link", "ears", head, SECONDS, 0.02)
    time, heading, _, recording = headings(run, tmp_path)
    assert close(heading, base(time) + head(time)) and recording.last_pose.fixed_frame == "odom"


def test_each_robot_has_a_separate_tf(tmp_path):
    run = Run().audio(SILENCE, topic="/b/audio")
    run.tf("odom", "ears", head, SECONDS, 0.02, robot="/a")
    run.tf("odom", "ears", base, SECONDS, robot="/b")
    for motion, truth in (("auto", base), ("/a/tf", head)):
        time, heading, _, _ = headings(run, tmp_path, motion=motion)
        assert close(heading, truth(time))


def test_the_fixed_frame_may_appear_late(tmp_path):
    run = Run().audio(np.tile(SILENCE, (3, 1))).tf("base_link", "ears", lambda _: 0)
    run.tf("base_link", "wheel", head, 18).tf("odom", "base_link", base, 18, start=12)
    time, heading, _, _ = headings(run, tmp_path)
    assert close(heading[time > 12.5], base(time[time > 12.5]))
