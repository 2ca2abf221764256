"""The stages of `phase-ransac` on audio, and the whole method."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile as sf
from groups import three_arrays
from rosbags.highlevel import AnyReader
from scenes import (
    CUBE,
    DEMO,
    HEXAGON,
    PAIR,
    RATE,
    SQUARE,
    arriving,
    circle,
    dotted,
    ids_of,
    mix,
    off_by,
    paths,
    run,
    snr,
    spectral_blocks,
    streams,
    voice,
)

from bss_tracking_ros import InputError, Pipeline, load_method
from bss_tracking_ros.cli.main import main
from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Track, Tracks
from bss_tracking_ros.dsp.free_field import FreeField
from bss_tracking_ros.dsp.phase_lines import baselines
from bss_tracking_ros.methods.phase_ransac.phase_extra import read_phases
from bss_tracking_ros.methods.phase_ransac.separator import Masks, Parameters
from bss_tracking_ros.methods.phase_ransac.tracking import parameters
from bss_tracking_ros.methods.phase_ransac.tracking.fixed_count import FixedCount
from bss_tracking_ros.methods.phase_ransac.tracking.model import Source
from bss_tracking_ros.report.summary import Summary

TRACKERS = "wrapped-kalman", "sphere-particles", "phase-particles"
each_tracker = pytest.mark.parametrize("tracker", TRACKERS)
WALKS = (lambda t: 150 + 15 * t), (lambda t: 60 - 12 * t)  # the first goes through the seam


def method(tracker=TRACKERS[0], **stages):
    return load_method("phase-ransac", {"tracking.algorithm": tracker} | dotted(stages))


@pytest.fixture(scope="module")
def walkers():
    return [arriving(SQUARE, voice(5, seed=n), walk) for n, walk in enumerate(WALKS)]


@pytest.mark.parametrize(
    ("array", "azimuth", "elevation"),
    [(PAIR, 35, 0), (circle(3, 0.03), -130, 30), (HEXAGON, 179, 40), (CUBE, 100, -25)],
)
@pytest.mark.parametrize(
    "options", [{}, {"fit": "mixture"}, {"fit": "none", "direction": "trigonometric"}], ids=str
)
def test_votes_go_to_the_talker(array, azimuth, elevation, options):
    localizer = method(localization=options).build("localization", array)
    audio = mix(arriving(array, voice(1.6, (0.6, 1.6)), azimuth, elevation))
    measurements = [localizer.process(block) for block in spectral_blocks(audio)]
    assert sum(len(each.weight) for each in measurements[:18]) == 0
    votes = np.hstack(
        [np.degrees([m.azimuth, m.elevation])[:, m.weight > 0.5] for m in measurements]
    )
    assert votes.shape[1] > 10
    assert np.median(off_by(votes[0], azimuth)) < 1.5
    assert np.median(off_by(votes[1], elevation)) < 3


def test_each_option_of_the_localizer_changes_its_votes(walkers):
    votes = set()
    for options in {}, {"fit": "mixture"}, {"fit": "none"}, {"direction": "trigonometric"}:
        localizer = method(localization=options).build("localization", SQUARE)
        measurements = map(localizer.process, spectral_blocks(mix(*walkers)[:RATE]))
        votes.add(np.hstack([each.azimuth for each in measurements]).tobytes())
    assert len(votes) == 4


def test_bins_that_are_not_trusted_do_not_vote(walkers):
    localizer, trust = method().build("localization", SQUARE), np.zeros(513, "float32")
    measurements = [
        localizer.process(replace(block, trust=trust))
        for block in spectral_blocks(mix(*walkers)[:RATE])
    ]
    assert sum(len(each.weight) for each in measurements) == 0


def test_a_binary_mask_is_0_or_1(walkers):
    spectra = spectral_blocks(mix(*walkers))[40].spectra
    for mask in ("soft", "binary"):
        masks = Masks(SQUARE, Parameters(mask=mask))(
            spectra, baselines(FreeField(SQUARE)).T[:2], np.ones(2)
        )
        assert (set(masks.ravel()) == {0, 1}) == (mask == "binary")


def test_the_raw_phases_outweigh_the_votes():
    measurements = map(
        method().build("localization", SQUARE).process,
        spectral_blocks(mix(arriving(SQUARE, voice(3), 40))),
    )
    biased = [replace(each, azimuth=each.azimuth + np.float32(0.1)) for each in measurements]
    final_azimuths = []
    for tracker in TRACKERS[::2]:
        (track,) = list(map(method(tracker).build("tracking", SQUARE).process, biased))[-1].tracks
        final_azimuths.append(np.degrees(track.azimuth))
    np.testing.assert_allclose(final_azimuths, (45.7, 40), atol=1.5)


def test_masks_share_out_the_reference_microphone(walkers):
    audio = mix(*walkers)
    for mask in ("soft", "binary"):
        separator = method(separation={"mask": mask, "clutter": 0}).build("separation", SQUARE)
        separated = np.zeros((2, len(audio)))
        for block in spectral_blocks(audio):
            azimuths = (np.radians(walk(block.span.end_time)) for walk in WALKS)
            tracks = tuple(Track(n + 1, n, azimuth, 0.0, 1.0) for n, azimuth in enumerate(azimuths))
            for piece in separator.process(block, Tracks(block.span, tracks)):
                separated[piece.slot, piece.span.first_sample : piece.span.end_sample] = (
                    piece.samples
                )
        assert snr(separated.sum(axis=0), audio[:, 0]) > 60
        assert (
            min(snr(stream, image[:, 0]) for stream, image in zip(separated, walkers, strict=True))
            > 8
        )


@each_tracker
def test_moving_talkers_are_separated(walkers, tracker):
    results = run(SQUARE, mix(*walkers), method(tracker))
    audio = streams(results)
    for speaker, image in zip(ids_of(results, WALKS, within=3), walkers, strict=True):
        assert snr(audio[speaker], image[:, 0]) > 7
    assert min((path[:, 3] > 0.5).mean() for path in paths(results).values()) > 0.9
    rates = [track.azimuth_rate for track in sorted(results[-1].tracks, key=lambda t: t.azimuth)]
    np.testing.assert_allclose(np.degrees(rates), (15, -12), atol=7)


@each_tracker
def test_each_tracker_works_between_the_defaults_stages(walkers, tracker):
    default = load_method().with_parameters({"tracking.algorithm": tracker})
    ids_of(run(SQUARE, mix(*walkers), default), WALKS, within=3)


@each_tracker
def test_a_seed_repeats_exactly_however_the_audio_is_cut(walkers, tracker):
    audio, other = mix(*walkers)[: 2 * RATE], {"seed": 1}
    first, again = (run(SQUARE, audio, method(tracker), chunk) for chunk in (None, 777))
    assert [r.tracks for r in first] == [r.tracks for r in again]
    np.testing.assert_equal(streams(first), streams(again))
    assert first[-1].tracks != run(SQUARE, audio, method(tracker, localization=other))[-1].tracks
    if tracker != "wrapped-kalman":
        assert first[-1].tracks != run(SQUARE, audio, method(tracker, tracking=other))[-1].tracks


@each_tracker
@pytest.mark.parametrize(("array", "places"), [(PAIR, (-40, 30)), (circle(3, 0.03), (-100, 170))])
def test_two_and_three_microphones_follow_two_talkers(tracker, array, places):
    audio = mix(*(arriving(array, voice(2.5, seed=n), to) for n, to in enumerate(places)))
    last = run(array, audio, method(tracker))[-1].tracks
    np.testing.assert_allclose(sorted(np.degrees(t.azimuth) for t in last), places, atol=4)


def test_on_the_sphere_one_talker_can_be_above_another():
    audio = mix(*(arriving(CUBE, voice(3, seed=n), 40, up) for n, up in enumerate((-15, 45))))
    last = run(CUBE, audio, method("sphere-particles"))[-1].tracks
    directions = sorted(np.degrees([t.elevation, t.azimuth]).tolist() for t in last)
    np.testing.assert_allclose(directions, [(-15, 40), (45, 40)], atol=5)


@pytest.fixture(scope="module")
def turns():
    first = arriving(SQUARE, voice(6, (0.3, 1.5), (5, 6)), 30)
    return mix(first, arriving(SQUARE, voice(6, (2, 3), seed=1), -110))


@each_tracker
def test_tracks_start_end_and_come_back(turns, tracker):
    results = run(SQUARE, turns, method(tracker, tracking={"hold": 0.8}))
    live = [[t.id for t in results[int(at / 0.032)].tracks] for at in (0.2, 1.4, 2.9, 4.8, 5.9)]
    assert live == [[], [1], [2], [], [1]]


@each_tracker
def test_a_fixed_count_keeps_its_tracks_and_finds_each_talker(turns, tracker):
    results = run(SQUARE, turns, method(tracker, tracking={"speakers": 2, "hold": 0.8}))
    assert {tuple(t.id for t in result.tracks) for result in results[30:]} == {(1, 2)}
    tracked = paths(results)
    assert off_by(tracked[1][-1, 1], 30) < 3
    assert off_by(tracked[2][tracked[2][:, 3] > 0.5, 1], -110).max() < 5
    assert tracked[2][tracked[2][:, 0] < 2, 3].max() < 0.1
    summary = Summary()
    for result in results:
        summary.add(result.span, result.tracks)
    assert list(summary.table().columns[1].cells)[1].startswith("0:02.")


def test_with_a_fixed_count_a_track_that_doubles_another_waits_again():
    roster = FixedCount(parameters.Parameters(speakers=2), lambda a, b: abs(wrap(a[0] - b[0])))
    for azimuth in 0.0, 2.0:
        assert roster.admit(Source(azimuth, 0.0, 0.01), 0.05)
    first, second = roster.live
    first.spoken, second.azimuth = 3.0, 0.01
    roster.delete(0.1)
    assert [(each.id, each.activity) for each in roster.live] == [(1, 1), (2, 0)]
    assert abs(roster.live[1].azimuth) == pytest.approx(np.pi)


@each_tracker
@pytest.mark.parametrize("count", [0, 2])
def test_a_talker_high_above_a_flat_array_is_heard(tracker, count):
    high = arriving(SQUARE, voice(4, (1, 4), seed=1), -160, 55)
    audio = mix(arriving(SQUARE, voice(4), 30), high)
    path = paths(run(SQUARE, audio, method(tracker, tracking={"speakers": count})))[2]
    assert 0.032 * np.sum((path[:, 3] > 0.5) & (off_by(path[:, 1], -160) < 6)) > 2


@each_tracker
def test_a_line_that_turns_away_follows_the_talker_behind_it(tracker):
    audio = mix(arriving(PAIR, voice(4), lambda t: 40 * t))
    results = run(PAIR, audio, method(tracker), heading=lambda t: np.radians(-40 * t))
    (path,) = paths(results).values()
    assert off_by(path[-1, 1], 20) < 5
    assert abs(np.degrees(results[-1].tracks[0].azimuth_rate)) < 20


@each_tracker
def test_the_arrays_own_turn_is_taken_out(tracker):
    audio = mix(arriving(SQUARE, voice(3), lambda t: 20 - 60 * t))
    results = run(SQUARE, audio, method(tracker), heading=lambda t: np.radians(60 * t))
    (path,) = paths(results).values()
    assert off_by(path[:, 1], 20 - 60 * path[:, 0]).mean() < 3
    assert abs(np.degrees(results[-1].tracks[0].azimuth_rate)) < 8


@each_tracker
def test_lost_blocks_keep_the_ids(walkers, tracker):
    localizer, stage = (method(tracker).build(s, SQUARE) for s in ("localization", "tracking"))
    blocks = spectral_blocks(mix(*walkers))
    tracks = [stage.process(localizer.process(block)).tracks for block in blocks[:70] + blocks[90:]]
    assert [t.id for t in tracks[69]] == [t.id for t in tracks[-1]] == [1, 2]
    for before, after in zip(tracks[69], tracks[-1], strict=True):
        walk = min(WALKS, key=lambda walk: off_by(np.degrees(before.azimuth), walk(2.2)))
        assert off_by(np.degrees(after.azimuth), walk(5)) < 4


@each_tracker
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_silence_and_hiss_give_no_track(tracker):
    audio = mix(np.zeros((2 * RATE, 4)), noise=0.01)
    audio[:RATE] = 0
    assert paths(run(SQUARE, audio, method(tracker))) == {}


def test_what_cannot_work_is_refused_with_its_cause():
    for array, changes, cause in [
        (SQUARE, {"tracking": {"speakers": 5}}, "max_speakers is only 4"),
        (SQUARE, {"localization": {"min_frequency": 900, "max_frequency": 800}}, "no bin lies"),
        (three_arrays(), {}, "takes one array.*many-measurement-kalman"),
    ]:
        with pytest.raises(InputError, match=cause):
            Pipeline(array, method(**changes))
    with pytest.raises(InputError, match=r"only with tracking\.algorithm 'sphere-particles' or"):
        method(tracking={"particles": 50})


def test_the_command_writes_a_report_and_a_bag_with_the_phases(tmp_path):
    words = [str(DEMO), "--array=respeaker_usb_4", "--method=phase-ransac", f"--out={tmp_path}"]
    assert main(["separate", *words, "--report", "--bag"]) == 0
    assert "phase-ransac" in (tmp_path / "report.html").read_text("utf-8")
    assert [sf.read(path)[0].std() > 1e-3 for path in tmp_path.glob("speaker_*.wav")] == [True] * 3
    with AnyReader([tmp_path / "result.mcap"]) as bag:
        connections = [c for c in bag.connections if c.topic == "/measurements"]
        messages = [bag.deserialize(raw, c.msgtype) for c, _, raw in bag.messages(connections)]
    voted = max(messages, key=lambda message: message.weight.sum())
    pairs, points = read_phases({each.name: each.values for each in voted.block_extra})
    assert pairs.shape == (3, 3)
    assert points.phases.shape[1] > 10
