"""The stages of `informed-mvdr` recover known inputs, and together separate talkers."""

import numpy as np
import pytest
from groups import spherical, three_arrays, walking
from scenes import (
    CUBE,
    PAIR,
    RATE,
    SQUARE,
    arriving,
    circle,
    mix,
    off_by,
    paths,
    run,
    snr,
    streams,
    voice,
)

from bss_tracking_ros import InputError, Measurements, load_method
from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import BLOCK, Block, Span, Track, Tracks
from bss_tracking_ros.dsp.stft import N_BINS, Analysis
from bss_tracking_ros.methods.informed_mvdr.bin_labels import NO_OWNER, BinLabels, write_bin_labels
from bss_tracking_ros.methods.informed_mvdr.speech_presence import SpeechPresence

METHOD = load_method("informed-mvdr")


def blocks(audio):
    starts = range(0, len(audio) - BLOCK + 1, BLOCK)
    analysis = Analysis()
    return [analysis.process(Block(Span(at, BLOCK), audio[at : at + BLOCK])) for at in starts]


@pytest.mark.parametrize(
    ("array", "azimuth", "elevation"),
    [(circle(3, 0.0135), -130, 0), (SQUARE, 70, 30), (CUBE, 160, -25), (PAIR, 35, 0)],
)
def test_each_bin_gives_its_talkers_direction(array, azimuth, elevation):
    localizer = METHOD.build("localization", array)
    audio = mix(arriving(array, voice(2, (1, 2)), azimuth, elevation))
    measured = [localizer.process(block) for block in blocks(audio)]
    assert sum(m.weight.sum() for m in measured[15:30]) < 0.05 * 15 * N_BINS
    precise = np.hstack(
        [np.degrees([m.azimuth, m.elevation])[:, m.spread < 0.15] for m in measured[35:]]
    )
    assert precise.shape[1] > 1000
    assert abs(np.median((precise[0] - azimuth + 180) % 360 - 180)) < 1.5
    assert abs(np.median(precise[1]) - elevation) < 3


def test_the_noises_matrix_is_learnt():
    rng, presence = np.random.default_rng(0), SpeechPresence(2, 1.58, 2.0)
    root = np.array([[1, 0], [0.6j, 0.8]])
    for _ in range(200):
        y = root @ (rng.normal(size=(2, N_BINS)) + 1j * rng.normal(size=(2, N_BINS))) / 2**0.5
        spectrum = np.array([y.real, y.imag], np.float32)
        ratio = presence.log_likelihood_ratio(spectrum, np.full(N_BINS, 2, np.float32))
        presence.update(spectrum, 1 / (1 + np.exp(-ratio) / 0.4))
    learnt = presence.noise.mean(axis=2)
    np.testing.assert_allclose(learnt / learnt[0, 0], [[1, 0, 1], [0, 0.6, 0]], atol=0.05)
    assert 0.7 < learnt[0, 0] < 1.1
    assert (
        np.median(presence.log_likelihood_ratio(10 * spectrum, np.full(N_BINS, 2, np.float32))) > 10
    )


def test_true_labels_give_filters_that_keep_one_talker_and_null_the_other():
    voices = [voice(3, seed=n) for n in (0, 1)]
    images = [arriving(SQUARE, v, to).astype("f4") for v, to in zip(voices, (20, 120), strict=True)]
    whole = [Analysis().process(Block(Span(0, len(x)), x)).spectra[1::2] for x in images]
    powers = np.square(whole).sum(axis=(2, 3))
    separator, pieces = METHOD.build("separation", SQUARE), []
    tracks = Track(1, 0, 0.5, 0.0, 1.0), Track(2, 1, 2.0, 0.0, 1.0)  # the first is 9 degrees off
    for n, block in enumerate(blocks(mix(*images))):
        speech = powers[:, n].max(axis=0) > 1e-3
        owner = np.where(speech, powers[:, n].argmax(axis=0), NO_OWNER)
        extra = write_bin_labels(BinLabels(owner, speech))
        pieces += separator.process(block, Tracks(block.span, tracks, extra=extra))
    for speaker, dry in enumerate(voices, 1):
        stream = np.concatenate([piece.samples for piece in pieces if piece.id == speaker])
        assert snr(stream[RATE:], dry[RATE : len(stream)]) > 12


def test_it_follows_and_separates_walkers_among_three_arrays():
    group, routes = three_arrays(), [((1.2, 0.9), (0.6, 1.3)), ((0.6, -1.3), (1.3, -0.8))]
    voices = [voice(5, (0.6, 5), seed=0), voice(5, (1.2, 5), seed=1)]
    images = [walking(group, *each) for each in zip(voices, routes, strict=True)]
    results = run(group, mix(*images), METHOD)
    assert sorted(paths(results)) == [1, 2]
    late = slice(2 * RATE, None)
    for n, microphone in enumerate((0, 3)):  # the first of the nearest array
        path = [result.tracks[n].position[:2] for result in results[60:-4]]
        errors = np.linalg.norm(path - np.linspace(*routes[n], len(results))[60:-4], axis=1)
        assert errors.mean() < 0.12 and errors.max() < 0.3
        reference = images[n][late, microphone]
        before = snr(mix(*images)[late, microphone], reference)
        assert snr(streams(results)[n + 1][late], reference) > before + 4
    again = streams(run(group, mix(*images), METHOD, chunk=777))
    np.testing.assert_array_equal(again[1], streams(results)[1])


def test_an_arrays_gain_changes_no_track():
    group = three_arrays()
    audio = mix(spherical(group, voice(2, (0.6, 2)), (1.0, 0.8, 0)))
    (even,), (uneven,) = (
        run(group, audio * np.repeat(gains, 3), METHOD)[-5].tracks
        for gains in ([1, 1, 1], [0.03, 1, 30])
    )
    np.testing.assert_allclose(even.position[:2], (1.0, 0.8), atol=0.1)
    np.testing.assert_allclose(uneven.position, even.position, atol=0.01)


@pytest.mark.parametrize(("centres", "spread", "count"), [([0], 16, 1), ([-16, 16], 4, 2)])
def test_a_broad_cluster_is_one_talker_and_two_narrow_ones_are_two(centres, spread, count):
    rng, tracker = np.random.default_rng(0), METHOD.build("tracking", SQUARE)
    talking = []
    for n in range(120):
        azimuth = wrap(np.radians(180 + rng.normal(rng.choice(centres, 200), spread)))
        measurements = Measurements(
            Span(n * BLOCK, BLOCK),
            frequency=15.625 * np.arange(10, 210, dtype=np.float32),
            azimuth=azimuth.astype(np.float32),
            elevation=np.zeros(200, np.float32),
            spread=np.zeros(200, np.float32),
            weight=np.ones(200, np.float32),
            array=np.zeros(200, np.uint8),
            offset=np.zeros(200, np.int32),
        )
        tracks = tracker.process(measurements).tracks
        talking.append(sum(track.activity > 0.5 for track in tracks))
    assert np.mean(np.equal(talking[30:], count)) > 0.9


def test_with_one_array_it_works_on_directions_at_any_level():
    voices = voice(4, (0.6, 4), seed=0), voice(4, (1.2, 4), seed=1)
    audio = mix(
        arriving(SQUARE, voices[0], lambda t: 160 + 10 * t), arriving(SQUARE, voices[1], 40)
    )
    for scale in (1e-5, 3e4):
        results = run(SQUARE, scale * audio, METHOD)
        tracked = paths(results)
        assert sorted(tracked) == [1, 2] and results[-1].tracks[0].position is None
        assert off_by(tracked[1][-1, 1], 200) < 5 and off_by(tracked[2][-1, 1], 40) < 3
        assert snr(streams(results)[2][2 * RATE :] / scale, voices[1][2 * RATE :]) > 7


@pytest.mark.parametrize("array", [SQUARE, three_arrays()])
def test_silence_steady_noise_and_identical_channels_give_no_track(array):
    hiss = np.random.default_rng(0).normal(0, 0.01, (2 * RATE, len(array)))
    for audio in (0 * hiss, hiss, hiss[:, [0] * len(array)]):
        assert not paths(run(array, audio, METHOD))


def test_a_track_lives_for_two_and_a_half_seconds_of_silence():
    (rows,) = paths(run(SQUARE, mix(arriving(SQUARE, voice(5, (0.5, 1.5)), 0)), METHOD)).values()
    assert rows[0, 0] < 0.85 and 3.7 < rows[-1, 0] < 4.5


def test_its_stages_combine_with_the_defaults_where_they_can():
    audio = mix(arriving(SQUARE, voice(2, (0.5, 2)), 50))
    for changes in (
        {"tracking.algorithm": "pmht", "tracking.speed": 0.5},
        {"localization.algorithm": "phase-doa"},
    ):
        (rows,) = paths(run(SQUARE, audio, load_method(parameters=changes))).values()
        assert off_by(rows[-1, 1], 50) < 3
    with pytest.raises(InputError, match="'informed-mvdr' needs the localization algorithm"):
        load_method(parameters={"separation.algorithm": "informed-mvdr"})
    narrow = {"localization.min_frequency": 900, "localization.max_frequency": 600}
    with pytest.raises(InputError, match="no bin lies between"):
        run(SQUARE, audio, load_method("informed-mvdr", narrow))
