"""The scores behind the quality figures, on tracks and streams whose faults are known."""

import numpy as np
import pytest
from scenes import RATE, SQUARE, arriving, mix, run, voice

from benchmarks.support import scores
from bss_tracking_ros.evaluation.trajectories import Trajectory

TIMES = np.arange(0.01, 10, 0.02)


def standing(azimuth_deg, start=0, stop=10, talks_until=10):
    times = TIMES[np.searchsorted(TIMES, start) : np.searchsorted(TIMES, stop)]
    return Trajectory(times, np.radians(azimuth_deg + 0 * times), None, times < talks_until)


def test_an_error_is_measured_across_the_back():
    score = scores.score_tracks([standing(179), standing(0)], {7: standing(-177), 3: standing(2)})
    assert score[:5] == pytest.approx((1, 1, 1, 3, 0))
    assert score.talker_of_track == {7: 0, 3: 1}


def test_a_new_id_costs_identity_but_not_recall():
    score = scores.score_tracks([standing(0)], {1: standing(1, stop=3), 2: standing(0, start=3)})
    assert (score.recall, score.identity, score.extra_ids) == pytest.approx((1, 0.7, 1))


def test_one_track_between_two_talkers_follows_only_the_nearer():
    score = scores.score_tracks([standing(0), standing(20)], {1: standing(12)})
    assert (score.recall, score.precision, score.error_deg) == pytest.approx((0.5, 1, 8))
    assert score.talker_of_track == {1: 1}


def test_a_ghost_and_activity_long_after_speech_cost_precision():
    score = scores.score_tracks([standing(0, talks_until=4.5)], {1: standing(0), 2: standing(90)})
    assert (score.recall, score.precision) == pytest.approx((1, 0.25))
    assert score.talker_of_track == {1: 0}


def test_no_tracks_and_no_talkers():
    assert scores.score_tracks([standing(0)], {}) == (0, 0, 0, 20, 0, {})
    assert scores.score_tracks([], {1: standing(0)}).extra_ids == 1


def test_talkers_with_different_times_are_refused():
    with pytest.raises(ValueError, match="same times"):
        scores.score_tracks([standing(0), standing(90, start=1)], {})


def test_a_lost_talker_gains_nothing():
    references = np.array([voice(4, seed=1), voice(4, seed=2)])
    audio = {5: references[0] + 0.1 * references[1]}
    streams = scores.talker_streams(audio, {5: 0}, references.shape)
    score = scores.score_audio(references, streams, references.sum(axis=0))
    assert score.sdr_gain == pytest.approx(20 / 2, abs=0.3)


def test_a_pipelines_results_are_scored_in_memory():
    dry = voice(3)
    results = run(SQUARE, mix(arriving(SQUARE, dry, 60)))
    score = scores.score_tracks([standing(60, 1, 2.8)], scores.trajectories(results))
    assert score.identity == 1
    assert score.error_deg < 3
    (audio,) = scores.speaker_audio(results, len(dry)).values()
    assert np.corrcoef(audio[RATE:], dry[RATE:])[0, 1] > 0.9
