"""The capture node on a real sound server, which stops and comes back."""

import signal

import numpy as np
import pytest
from scenes import DEMO

pytest.importorskip("bss_tracking_ros.msg", reason="needs ROS 2 and the build: run `make test`")
from bss_tracking_ros import InputError
from bss_tracking_ros.nodes.support import topics


def test_it_tracks_from_a_device_through_an_overrun_and_an_unplugging(pulse, graph, recording):
    frames = graph.values(topics.AUDIO)
    graph.start("all_nodes", device="puls")
    graph.until(lambda: frames)
    assert "'pulse': 6 channels at 16000 Hz" in graph.log
    pulse.play(DEMO)
    graph.until(lambda: len(graph.audio) > 30)

    nodes = graph.processes[0]
    nodes.send_signal(signal.SIGSTOP)
    try:
        assert pulse.play(recording).wait() == 0  # more audio than the card's buffer holds
    finally:
        nodes.send_signal(signal.SIGCONT)
    graph.until(lambda: graph.count("capture", "overruns") and graph.count("localization", "gaps"))

    pulse.stop()
    graph.says("capture", "trying to reopen the device")
    pulse.start()
    graph.until(lambda: graph.count("capture", "reopened") == 1)
    reopened = graph.now()
    pulse.play(DEMO)

    def new_pieces_of_speech():
        pieces = [piece.samples for origin, piece in graph.audio if origin.stamp > reopened]
        return sum(samples.std() > 0.01 for samples in pieces if len(samples))

    graph.until(lambda: new_pieces_of_speech() > 10)
    now = graph.now()
    assert graph.stop() == [0]
    assert "Traceback" not in graph.log

    # The count of samples goes on through the gaps, and the stamps follow it.
    first = np.array([frame.span.first_sample for _, frame in frames]) / 16_000
    stamps = np.array([origin.stamp - now for origin, _ in frames]) / 1e9
    assert (np.diff(first) > 1).sum() >= 2
    assert (np.diff(stamps) > 0).all()
    assert np.median(np.abs(np.diff(stamps) - np.diff(first))) < 2e-5
    assert np.ptp(stamps - first) < 0.3
    assert stamps[-1] < 0


def test_a_device_that_is_not_there_is_refused_with_those_that_are(pulse, graph):
    with pytest.raises(InputError, match=r"no input device is named like 'ReSpeaker'.*'pulse'"):
        graph.make("capture", device="ReSpeaker")
