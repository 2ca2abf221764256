"""The stages of `ica-phd` recover what they were given, and together separate talkers."""

import numpy as np
import pytest
import soundfile as sf
from scenes import (
    CUBE,
    DEMO,
    PAIR,
    RATE,
    SQUARE,
    arriving,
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
from twins import noise

from bss_tracking_ros import InputError, MicrophoneArray, Pipeline, load_method
from bss_tracking_ros.cli.main import main
from bss_tracking_ros.core.types import Track, Tracks
from bss_tracking_ros.dsp.free_field import FreeField
from bss_tracking_ros.dsp.phase_lines import Points
from bss_tracking_ros.methods.ica_phd.components import (
    assign_by_permutation,
    assign_softly,
    decompose,
)
from bss_tracking_ros.methods.ica_phd.infomax import infomax, inverse, whitened
from bss_tracking_ros.methods.ica_phd.scan_extra import read_scan_flag
from bss_tracking_ros.methods.ica_phd.state_coherence import StateCoherence
from bss_tracking_ros.speech.parameters import UtteranceParameters
from bss_tracking_ros.speech.utterances import Utterances

WIDE_PAIR = MicrophoneArray([[0, 0.18, 0], [0, -0.18, 0]])
WALKS = (lambda t: -55 + 3 * t), (lambda t: 5 - 2 * t), (lambda t: 55 - 3 * t)


def method(**stages):
    return load_method("ica-phd", dotted(stages))


@pytest.fixture(scope="module")
def walkers():
    return [arriving(PAIR, voice(5, seed=n), walk) for n, walk in enumerate(WALKS)]


def mixed(n_microphones, n, n_frames, n_bins=40):
    """Columns that turn slowly with frequency, and sources whose loudness all bins share."""
    rng = np.random.default_rng(0)
    turns = np.exp(0.02j * np.arange(n_bins)[:, None, None] * rng.normal(size=(n_microphones, n)))
    sources = noise(rng, n_bins, n, n_frames) * rng.exponential(size=(n, n_frames)) ** 2
    return noise(rng, n_microphones, n) * turns, sources


@pytest.mark.parametrize(("n_microphones", "n"), [(2, 2), (5, 3)])
def test_infomax_recovers_the_mixing(n_microphones, n):
    columns, sources = mixed(n_microphones, n, 400)
    signals, basis, has_two_components = whitened(columns @ sources, n)
    demixing = infomax(signals, np.tile(np.eye(n), (40, 1, 1)), np.ones(signals.shape), 60)
    gains = np.sort(np.abs(demixing @ inverse(basis) @ columns), axis=2)
    assert has_two_components.all()
    assert np.median(gains[..., -2] / gains[..., -1]) < 0.03


def test_the_recursion_gives_images_that_sum_to_the_reference_in_one_order():
    columns, sources = mixed(2, 2, 40, n_bins=16)
    images, states = decompose(columns @ sources, 2)
    assert snr(np.abs(images.sum(axis=1)), np.abs((columns @ sources)[:, 0])) > 60
    truth = columns[:, 0, :, None] * sources
    error = min(np.linalg.norm(ordered - truth) for ordered in (images, images[:, ::-1]))
    assert error < 0.2 * np.linalg.norm(truth)
    ratios = np.exp(1j * np.angle(columns[:, 1] / columns[:, 0]))
    assert (
        min(np.abs(ordered[..., 0] - ratios).mean() for ordered in (states, states[:, ::-1])) < 0.1
    )


def test_the_transform_is_equation_11():
    rng, transform = np.random.default_rng(0), StateCoherence(FreeField(WIDE_PAIR), 3.0)
    k, phases = rng.uniform(5, 140, 50).astype("f4"), rng.uniform(-3, 3, (1, 50)).astype("f4")
    models = np.exp(-0.36j * transform.directions[:, :, 1] * k)
    expected = (1 - np.tanh(3 * np.abs(models - np.exp(1j * phases)) / 2)).sum(axis=1)
    np.testing.assert_allclose(transform(Points(k, 1 + 0 * k, phases))[:, 0], expected, atol=0.15)


def test_a_permutation_leaves_null_columns_and_a_share_goes_to_the_nearest():
    distance, active = np.array([[[0.1, 0.2], [0.9, 0.4], [1.5, 1.9]]]), np.ones(3)
    assert assign_by_permutation(distance, active).tolist() == [[[1, 0], [0, 1], [0, 0]]]
    assert assign_by_permutation(distance, np.array([0, 1, 1.0]))[0, 0].tolist() == [1, 0]
    assert assign_by_permutation(distance[:, :1], active[:1]).tolist() == [[[1, 0]]]
    assert assign_softly(distance, active, np.array([50.0]))[0, 0].min() > 0.85


@pytest.mark.parametrize(
    ("array", "places"),
    [
        (WIDE_PAIR, [(-60, 0), (-30, 0), (-5, 0), (20, 0), (50, 0)]),
        (SQUARE, [(-100, 0), (20, 30), (178, 0)]),
        (CUBE, [(-100, -15), (40, 30)]),
    ],
)
def test_the_highest_peaks_are_the_talkers(array, places):
    audio = mix(*(arriving(array, voice(1.3, seed=n), *at) for n, at in enumerate(places)))
    measurements = list(map(method().build("localization", array).process, spectral_blocks(audio)))
    assert [n for n, each in enumerate(measurements) if each.block_extra["scan"][0]] == [
        9,
        19,
        29,
        39,
    ]
    assert [read_scan_flag(each.block_extra) for each in measurements[38:40]] == [False, True]
    assert read_scan_flag({}) is None
    np.testing.assert_array_equal(measurements[38].azimuth, measurements[29].azimuth)
    top = np.argsort(-measurements[39].weight)[: len(places)]
    peaks = sorted(
        np.degrees([measurements[39].azimuth[top], measurements[39].elevation[top]]).T.tolist()
    )
    assert (np.abs(np.subtract(peaks, places)) <= (5, 16)).all()


@pytest.mark.parametrize("alignment", ["soft", "permutation"])
def test_three_moving_talkers_on_two_microphones_are_separated(walkers, alignment):
    results = run(PAIR, mix(*walkers)[:-100], method(separation={"alignment": alignment}))
    audio = streams(results)
    for speaker, image in zip(ids_of(results, WALKS, within=4), walkers, strict=True):
        assert snr(audio[speaker], image[:-100, 0]) > 3


@pytest.mark.parametrize("components", [2, 3])
def test_streams_are_whole_sum_to_the_reference_and_are_at_most_0_7_s_late(components):
    audio = mix(*(arriving(SQUARE, voice(3, seed=n), 100 * n) for n in range(2)))[:-77]
    separator = method(separation={"components": components}).build("separation", SQUARE)
    total = 0 * audio[:, 0]
    for block in spectral_blocks(audio):
        tracks = tuple(Track(n + 1, n, np.radians(100 * n), 0.0, 1.0) for n in range(2))
        pieces = separator.process(block, Tracks(block.span, tracks * (block.span.end_time > 1)))
        for piece in pieces:
            total[piece.span.first_sample : piece.span.end_sample] += piece.samples
            if not piece.span.last:
                assert block.span.end_time - piece.span.end_time == pytest.approx(0.368)
                assert piece.span.n_samples == 5120 or block.span.end_time < 1.3
    assert snr(total, audio[:, 0]) > 35


def test_utterances_are_whole_despite_the_delay():
    image = arriving(PAIR, voice(7, (0.5, 2), (4, 5.5)), 30)
    cutter, utterances = Utterances(UtteranceParameters()), []
    for result in run(PAIR, mix(image), method()):
        utterances += cutter.process(Tracks(result.span, result.tracks), result.audio)
    assert len(utterances) == 2
    for utterance, start in zip(utterances, (0.5, 4), strict=True):
        assert utterance.span.first_sample / RATE < start < start + 1.5 < utterance.span.end_time


@pytest.mark.parametrize(
    "change",
    [
        {"localization.algorithm": name}
        for name in ("steered-response", "phase-doa", "phase-ransac", "mel-gcc")
    ]
    + [{"tracking.algorithm": "many-measurement-kalman"}],
    ids=str,
)
def test_its_stages_work_with_other_methods(change):
    audio = mix(*(arriving(SQUARE, voice(2, seed=n), at) for n, at in enumerate((-170, 50))))
    last = run(SQUARE, audio, load_method("ica-phd", change))[-1].tracks[:2]
    np.testing.assert_allclose(sorted(np.degrees(t.azimuth) for t in last), (-170, 50), atol=5)


def test_the_result_does_not_depend_on_how_the_audio_is_cut(walkers):
    first, again = (run(PAIR, mix(*walkers)[: 2 * RATE], method(), n) for n in (None, 777))
    assert [r.tracks for r in first] == [r.tracks for r in again]
    np.testing.assert_equal(streams(first), streams(again))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("array", [PAIR, SQUARE], ids=len)
def test_silent_or_identical_channels_give_no_track_and_no_nan(array):
    count = len(array)
    for audio in np.zeros((RATE, count)), np.outer(voice(2), np.ones(count)), np.zeros((0, count)):
        assert paths(run(array, audio, method(), chunk=RATE)) == {}
    talk = mix(arriving(array, voice(1.5), 30))
    audio = np.vstack([talk, 0 * talk, np.outer(voice(1), np.ones(count))])
    (stream,) = streams(run(array, audio, method())).values()
    assert np.isfinite(stream).all()
    assert snr(stream[: len(talk)], talk[:, 0]) > 20


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_steady_noise_gives_no_track_and_a_high_talker_gets_one():
    hiss = np.random.default_rng(0).normal(0, 0.05, 4 * RATE)
    assert paths(run(SQUARE, mix(arriving(SQUARE, hiss, 40)), method())) == {}
    (path,) = paths(run(SQUARE, mix(arriving(SQUARE, voice(2), 40, 72)), method())).values()
    assert off_by(path[-1, 1], 40) < 6


def test_an_empty_band_is_refused():
    with pytest.raises(InputError, match="no bin lies between"):
        Pipeline(PAIR, method(localization={"min_frequency": 3000, "max_frequency": 2500}))


def test_the_command_writes_a_report_and_a_bag(tmp_path):
    words = [str(DEMO), "--array=respeaker_usb_4", "--method=ica-phd", f"--out={tmp_path}"]
    assert main(["separate", *words, "--report", "--bag"]) == 0
    assert "gm-phd" in (tmp_path / "report.html").read_text("utf-8")
    assert all(sf.read(tmp_path / f"speaker_{n}.wav")[0].std() > 1e-3 for n in (1, 2, 3))
