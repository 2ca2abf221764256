"""The stages of `particle-mask` recover what they were given, and together separate talkers."""

import numpy as np
import pytest
from groups import TALKER, spherical, three_arrays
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
from scipy.stats import norm

from bss_tracking_ros import InputError, Measurements, MicrophoneArray, Pipeline, load_method
from bss_tracking_ros.cli.main import main
from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Span, Track, Tracks
from bss_tracking_ros.dsp.stft import FREQUENCIES
from bss_tracking_ros.methods.particle_mask.band_likelihood import mel_bands
from bss_tracking_ros.methods.particle_mask.tracking.likelihood import AZIMUTHS, PseudoLikelihood

WALKS = (lambda t: 150 + 15 * t), (lambda t: 60 - 12 * t)  # the first goes through the seam


def method(**stages):
    return load_method("particle-mask", dotted(stages))


@pytest.fixture(scope="module")
def walkers():
    return [arriving(SQUARE, voice(5, seed=n), walk) for n, walk in enumerate(WALKS)]


def test_mel_bands_sum_to_one_and_are_evenly_spread_in_mel():
    bands, inside = mel_bands(10, 500, 7500), (FREQUENCIES >= 500) & (FREQUENCIES <= 7500)
    np.testing.assert_allclose(bands.sum(axis=0), inside, atol=1e-6)
    peaks = 2595 * np.log10(FREQUENCIES[bands.argmax(axis=1)] / 700 + 1)
    np.testing.assert_allclose(np.diff(peaks), (2773.3 - 607.4) / 9, rtol=0.06)
    assert mel_bands(1000, 60, 7500).any(axis=1).all()


@pytest.mark.parametrize(
    ("array", "azimuth", "elevation"),
    [(PAIR, 35, 0), (circle(3, 0.03), -130, 30), (HEXAGON, 179, 40), (CUBE, 100, -25)],
)
def test_each_bands_peak_is_the_talker(array, azimuth, elevation):
    localizer = method(localization={"resolution_deg": 2}).build("localization", array)
    audio = mix(arriving(array, voice(1.4, (0.6, 1.4)), azimuth, elevation))
    measurements = [localizer.process(block) for block in spectral_blocks(audio)]
    assert sum(each.weight.sum() for each in measurements[:18]) < 2
    peaks = np.hstack(
        [np.degrees([m.azimuth, m.elevation])[:, m.weight > 0.5] for m in measurements]
    )
    assert peaks.shape[1] > 300
    assert np.median(off_by(peaks[0], azimuth)) < 1.5
    assert np.median(off_by(peaks[1], elevation)) < 3


def test_the_pseudo_likelihood_is_algorithm_1():
    peaks = AZIMUTHS[[1, 3, 178, 60, 62, 120]]
    product = (norm.pdf(wrap(AZIMUTHS - peaks[:, None]), 0, 0.17) + 0.01).prod(axis=0)
    (likelihood,) = PseudoLikelihood(0.17, 0.01)(peaks, np.ones((1, 6)))
    np.testing.assert_allclose(likelihood, product / product.sum() + 0.01)


def follow(talkers, seconds, tracker=None, **parameters):
    """The tracks in each block, from made-up peaks.

    A talker is a function from the time to their azimuth in degrees, or to None while they are
    silent, and the number of bands that they have in each frame.
    """
    tracker = tracker or method(tracking=parameters).build("tracking", HEXAGON)
    results, rng = [], np.random.default_rng(0)
    for index in range(round(seconds / 0.032)):
        span = Span(512 * index, 512)
        places = [at for where, n in talkers for at in [where(span.end_time)] * n if at is not None]
        azimuth = np.radians(rng.normal(places * 2, 4)).astype("f4")
        ones, offset = np.ones_like(azimuth), np.repeat(np.int32([-256, 0]), len(places))
        measurements = Measurements(
            span,
            frequency=1000 * ones,
            azimuth=azimuth,
            elevation=ones * (0.3 if index > 5 else 0),
            spread=0.07 * ones,
            weight=ones,
            array=0 * offset,
            offset=offset,
        )
        results.append(tracker.process(measurements))
    return results


def test_a_filter_recovers_a_path_and_its_rate():
    (track,) = follow([(lambda t: 140 + 20 * t, 4)], 4)[-1].tracks
    assert off_by(np.degrees(track.azimuth), 220) < 2
    assert np.degrees([track.azimuth_rate, track.elevation]) == pytest.approx([20, 17.2], abs=5.5)
    assert 0 < track.azimuth_variance < np.radians(3) ** 2


def test_a_talker_with_a_tenth_of_the_bands_is_found_and_active():
    """One product for all would give this talker nothing: the other's factors decide it."""
    tracked = paths(follow([(lambda t: 20, 20), (lambda t: -90 if t > 1 else None, 2)], 2))
    assert tracked[2][0, 0] < 1.15
    assert off_by(tracked[2][:, 1], -90).max() < 5
    assert tracked[2][:, 3].min() > 0.5


def test_a_track_is_silent_in_a_pause_ends_and_gets_its_id_back():
    results = follow([(lambda t: None if 1 < t < 4 else 50, 4)], 4.5, hold=1.5)
    (pausing,), (back,) = results[55].tracks, results[-1].tracks
    assert pausing.activity < 0.1 < 0.9 < back.activity
    assert (results[110].tracks, back.id) == ((), 1)


def test_a_weak_track_ends_by_its_ratio_before_its_hold():
    results = follow([(lambda t: 50 if t < 1 else None, 1)], 8, hold=6, threshold=1.6)
    assert results[31].tracks
    assert 2 < paths(results)[1][-1, 0] < 6.5


def test_the_threshold_and_the_distance_decide_on_births():
    pair = [(lambda t: 0, 5), (lambda t: 40, 5)]
    assert len(follow(pair, 1)[-1].tracks) == 2
    assert len(follow(pair, 1, apart_deg=70)[-1].tracks) == 1
    assert len(follow([(lambda t: 0, 1)], 1)[-1].tracks) == 1
    assert follow([(lambda t: 0, 1)], 1, threshold=2)[-1].tracks == ()


def masked(array, audio, places, activities=(1.0, 1.0), **parameters):
    separator = method(separation=parameters).build("separation", array)
    separated = np.zeros((len(places), len(audio)))
    for block in spectral_blocks(audio):
        tracks = tuple(
            Track(n + 1, n, *np.radians(at), activities[n]) for n, at in enumerate(places)
        )
        for piece in separator.process(block, Tracks(block.span, tracks)):
            separated[piece.slot, piece.span.first_sample : piece.span.end_sample] = piece.samples
    return separated


UPRIGHT = MicrophoneArray(np.outer([0, 0.04, 0.08, 0.12], (0, 0, 1)))


@pytest.mark.parametrize(
    ("array", "places"),
    [
        (HEXAGON, [(30, 10), (-120, 45)]),
        (CUBE, [(170, -30), (60, 20)]),
        (PAIR, [(-40, 0), (30, 0)]),
        (UPRIGHT, [(0, -20), (0, 40)]),
    ],
)
def test_true_directions_give_masks_that_keep_one_talker(array, places):
    images = [arriving(array, voice(2, seed=n), *at) for n, at in enumerate(places)]
    for stream, image in zip(masked(array, mix(*images), places), images, strict=True):
        assert np.corrcoef(stream, image[:, 0])[0, 1] > 0.85


def test_a_band_goes_to_one_speaker_at_most_and_rather_to_one_who_talks():
    audio = mix(arriving(HEXAGON, voice(1), 10))
    nearer, further = masked(HEXAGON, audio, [(5, 0), (25, 0)])
    assert further.std() < 0.1 * nearer.std()
    silent, talking = masked(HEXAGON, audio, [(5, 0), (25, 0)], activities=(0, 1))
    assert silent.std() < 0.1 * talking.std()


def test_smoothing_gives_a_speaker_the_faint_sound_that_follows_them():
    audio = mix(arriving(HEXAGON, voice(1, (0, 0.8)), 10))
    plain, smooth = (masked(HEXAGON, audio, [(10, 0)], smoothing=s)[0] for s in (0, 0.3))
    assert smooth[-2000:].std() > 1.5 * plain[-2000:].std()


def test_a_talker_who_turns_round_at_a_walk_keeps_their_track():
    audio = mix(arriving(HEXAGON, voice(4), lambda t: 30 * abs(t - 2)))
    (path,) = paths(run(HEXAGON, audio, method())).values()
    assert off_by(path[:, 1], 30 * abs(path[:, 0] - 2)).mean() < 3


@pytest.mark.parametrize(("array", "place"), [(CUBE, (120, 50)), (PAIR, (-30, 0))])
@pytest.mark.parametrize("bands", [20, 200])
def test_aliases_do_not_move_a_track_whatever_the_bands(array, place, bands):
    audio = mix(arriving(array, voice(1.5), *place))
    (track,) = run(array, audio, method(localization={"bands": bands}))[-1].tracks
    assert np.degrees([track.azimuth, track.elevation]) == pytest.approx(place, abs=3)


def test_the_gate_keeps_a_track_from_a_talker_who_jumps():
    jump = [(lambda t: 0 if t < 1 else None if t < 1.3 else 25, 4)]
    held, free = (follow(jump, 1.4, gate_deg=gate, agility_deg=200) for gate in (5, 90))
    assert abs(paths(held)[1][41, 1]) < 12 < paths(free)[1][41, 1]


def test_a_new_input_starts_without_tracks():
    tracker = method().build("tracking", HEXAGON)
    assert follow([(lambda t: 50, 4)], 0.5, tracker)[-1].tracks
    assert follow([], 0.1, tracker)[0].tracks == ()


def test_the_window_decides_what_a_stream_keeps():
    audio = mix(arriving(HEXAGON, voice(1), 60))
    narrow, wide = (masked(HEXAGON, audio, [(0, 0)], window_deg=w)[0] for w in (20, 90))
    assert narrow.std() < 0.2 * wide.std()
    assert snr(wide, audio[:, 0]) > 15


def test_moving_talkers_are_separated_from_their_first_syllable(walkers):
    results = run(SQUARE, mix(*walkers), method())
    audio = streams(results)
    for speaker, image in zip(ids_of(results, WALKS, within=3), walkers, strict=True):
        assert snr(audio[speaker], image[:, 0]) > 6
        assert np.corrcoef(audio[speaker][:7000], image[:7000, 0])[0, 1] > 0.8


@pytest.mark.parametrize(
    "change",
    [
        {"localization.algorithm": "steered-response"},
        {"localization.algorithm": "phase-ransac"},
        {"tracking.algorithm": "many-measurement-kalman"},
    ],
    ids=str,
)
def test_its_stages_work_with_other_methods(walkers, change):
    ids_of(run(SQUARE, mix(*walkers), load_method("particle-mask", change)), WALKS, within=3)


def test_a_seed_repeats_exactly_however_the_audio_is_cut(walkers):
    audio = mix(*walkers)[: 2 * RATE]
    first, again = (run(SQUARE, audio, method(), chunk) for chunk in (None, 777))
    assert [r.tracks for r in first] == [r.tracks for r in again]
    np.testing.assert_equal(streams(first), streams(again))
    assert first[-1].tracks != run(SQUARE, audio, method(tracking={"seed": 1}))[-1].tracks


def test_the_arrays_own_turn_is_taken_out():
    audio = mix(arriving(SQUARE, voice(3), lambda t: 20 - 60 * t))
    (path,) = paths(run(SQUARE, audio, method(), heading=lambda t: np.radians(60 * t))).values()
    assert off_by(path[:, 1], 20 - 60 * path[:, 0]).mean() < 3


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_silence_hiss_and_identical_channels_give_no_track_and_a_mute_no_nan(walkers):
    audio = mix(np.zeros((4 * RATE, 4)), noise=0.01)
    audio[:RATE] = 0
    audio[3 * RATE :] = voice(1)[:, None]
    assert paths(run(SQUARE, audio, method())) == {}
    muted = np.pad(mix(*walkers)[:RATE], ((0, RATE), (0, 0)))
    for stream in streams(run(SQUARE, muted, method(separation={"smoothing": 0}))).values():
        assert stream[:RATE].any()
        assert not stream[RATE + 2000 :].any()


def test_several_arrays_need_the_defaults_tracker():
    group = three_arrays()
    with pytest.raises(InputError, match="takes one array"):
        Pipeline(group, method())
    with_default_tracker = method(tracking={"algorithm": "many-measurement-kalman"})
    (track,) = run(group, mix(spherical(group, voice(2), TALKER)), with_default_tracker)[-1].tracks
    assert track.position[:2] == pytest.approx(TALKER[:2], abs=0.3)


@pytest.mark.parametrize("stage", ["localization", "separation"])
def test_an_empty_band_is_refused(stage):
    with pytest.raises(InputError, match="no band lies between"):
        Pipeline(SQUARE, method(**{stage: {"min_frequency": 900, "max_frequency": 800}}))


def test_the_command_writes_a_report(tmp_path):
    words = [str(DEMO), "--array=respeaker_usb_4", "--method=particle-mask", f"--out={tmp_path}"]
    assert main(["separate", *words, "--report"]) == 0
    assert "track-before-detect" in (tmp_path / "report.html").read_text("utf-8")
    assert len(list(tmp_path.glob("speaker_*.wav"))) == 3
