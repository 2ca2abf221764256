"""Faults in the messages: the nodes live, and tracking is back within 2 s."""

import math

import numpy as np
import pytest
from scenes import arriving, mix, off_by, voice

from bss_tracking_ros.core.types import RobotPose

pytest.importorskip("bss_tracking_ros.msg", reason="needs ROS 2 and the build: run `make test`")
from feeding import RESPEAKER, Feeder, frame, six_channels

from bss_tracking_ros import Span, Track, msg
from bss_tracking_ros.core.types import Tracks
from bss_tracking_ros.messages.origin import Origin
from bss_tracking_ros.nodes.support import topics

TWO_SECONDS = 62  # blocks


@pytest.fixture(scope="module")
def audio():
    first, second = voice(8, seed=1), voice(8, (0.9, 8), seed=2)
    return six_channels(mix(arriving(RESPEAKER, first, 30), arriving(RESPEAKER, second, -90)))


def assert_both_are_heard(graph):
    """Both talkers have a track and a stream. Returns their ids, the one at 30° first."""
    graph.flush()
    last = graph.tracks[-1][1]
    tracks = sorted(last.tracks, key=lambda track: -track.azimuth)
    assert off_by(np.degrees([track.azimuth for track in tracks]), np.array([30, -90])).max() < 5
    for track in tracks:
        pieces = [piece for _, piece in graph.audio if piece.id == track.id]
        assert pieces[-1].span.end_sample == last.span.end_sample - 768
        assert np.concatenate([piece.samples for piece in pieces[-20:]]).std() > 0.005
    return [track.id for track in tracks]


def test_lost_messages(graph, audio):
    feeder = Feeder(graph)
    feeder.send(audio, range(60))
    feeder.send(audio, [62, 63, *range(90, 90 + TWO_SECONDS)])
    graph.until(lambda: graph.tracks[-1][1].span.end_sample == (90 + TWO_SECONDS) * 512)
    assert assert_both_are_heard(graph) == [1, 2]
    graph.until(lambda: graph.count("localization", "gaps") == 2)


def test_speakers_keep_their_ids_across_an_outage_that_ends_their_tracks(graph, audio):
    feeder = Feeder(graph)
    feeder.send(np.tile(audio, (3, 1)), [*range(90), *range(560, 560 + TWO_SECONDS)])
    assert assert_both_are_heard(graph) == [1, 2]


def test_a_late_message_is_dropped_and_costs_no_id(graph, audio):
    feeder = Feeder(graph)
    feeder.send(audio, [*range(60), *range(61, 65)])
    feeder.publisher.publish(frame(audio[60 * 512 :][:512], 60 * 512))
    feeder.send(audio, range(65, 90))
    graph.until(lambda: graph.tracks[-1][1].span.end_sample == 90 * 512)
    assert assert_both_are_heard(graph) == [1, 2]
    assert [tracks.span.first_sample for _, tracks in graph.tracks] == [512 * k for k in range(90)]
    graph.until(lambda: graph.count("separation", "drops") == 1)


def test_time_jumps_back_as_a_bag_loops(graph, audio):
    feeder = Feeder(graph)
    for _ in range(2):
        feeder.send(audio, range(30, 30 + TWO_SECONDS))
        ids = assert_both_are_heard(graph)
    assert sorted(ids) == [3, 4]
    assert {piece.id for _, piece in graph.audio if piece.span.last} == {1, 2}
    assert {o.stamp - piece.span.first_sample * 62_500 for o, piece in graph.audio} == {10**9}


def test_malformed_messages_are_refused_and_the_nodes_live(graph, audio):
    feeder = Feeder(graph)
    feeder.send(audio, range(40))
    frames = [frame(np.zeros((512, n), "float32"), 40 * 512) for n in (6, 6, 6, 6, 65, 0)]
    frames[0].span.n_samples = 511
    frames[1].span.sample_rate = 0
    frames[2].span.sample_rate = 2**31
    frames[3].span.first_sample = 2**64 - 1
    for each in frames:
        feeder.publisher.publish(each)
    feeder.send(audio, range(40, 80))
    assert assert_both_are_heard(graph) == [1, 2]
    graph.until(lambda: graph.count("localization", "refused") == len(frames))
    assert graph.count("localization", "gaps") == 0


def test_malformed_tracks_are_refused(graph):
    graph.make("separation")
    graph.make("head")
    tracks = graph.publisher(msg.Tracks, "tracks", listeners=3)
    good = Track(1, 0, 0.0, 0.0, 1.0)
    # The test's recorder would raise an error at these messages.
    graph.node.destroy_subscription(
        next(each for each in graph.node.subscriptions if each.msg_type is msg.Tracks)
    )
    for bad, heading in [
        ((good, good), 0.0),
        ((Track(1, 0, math.nan, 0.0, 1.0),), 0.0),
        ((), math.inf),
    ]:
        malformed = Tracks(Span(0, 512), bad, RobotPose.facing(heading))
        tracks.publish(topics.TRACKS.write(Origin(0, "head"), malformed))
    graph.until(lambda: graph.count("separation", "refused") == graph.count("head", "refused") == 3)


def test_streams_are_closed_when_the_audio_just_stops(graph, audio):
    Feeder(graph).send(audio, range(60))
    graph.until(lambda: {piece.id for _, piece in graph.audio if piece.span.last} == {1, 2})
    assert graph.audio[-1][1].span.end_sample == 60 * 512


def test_a_node_that_falls_behind_drops_the_oldest_audio_and_counts_it(graph, audio):
    feeder = Feeder(graph)
    feeder.send(audio, range(60))
    for index in range(60, 160):  # while the nodes get no time at all
        feeder.publisher.publish(frame(audio[index * 512 :][:512], index * 512))
    graph.until(lambda: graph.tracks[-1][1].span.end_sample == 160 * 512)
    assert len(graph.tracks) < 60 + 48
    graph.says("localization", "too slow")
    assert graph.count("localization", "drops") >= 44
    feeder.send(audio, range(160, 160 + TWO_SECONDS))
    assert assert_both_are_heard(graph) == [1, 2]
