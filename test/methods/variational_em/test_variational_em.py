"""`variational-em` as a method: its starts, its segments, the command, and where it is refused."""

import tracemalloc
from functools import cache

import numba
import numpy as np
import pytest
import soundfile as sf
from scenes import (
    PAIR,
    RATE,
    SQUARE,
    WIDE,
    arriving,
    mix,
    off_by,
    paths,
    run,
    snr,
    streams,
    upper,
    voice,
    wide_talker,
)  # fmt: skip
from scipy.signal import fftconvolve

from bss_tracking_ros import InputError, MicrophoneArray, Pipeline, load_method
from bss_tracking_ros.cli.main import main
from bss_tracking_ros.core.array_group import ArrayGroup, Member
from bss_tracking_ros.core.framing import GapFramer
from bss_tracking_ros.core.types import Span
from bss_tracking_ros.methods.variational_em import blind, refiner, starts
from bss_tracking_ros.methods.variational_em.cleaning import denoised, dereverberated
from bss_tracking_ros.methods.variational_em.inference import VariationalEm
from bss_tracking_ros.methods.variational_em.segment import Transform, separate
from bss_tracking_ros.pipeline.chain import Chain
from bss_tracking_ros.replay import run as replay
from bss_tracking_ros.replay.job import Job

SHORT = Transform(0.032, RATE)
GROUP = ArrayGroup([Member(SQUARE, np.array([0.0, y, 0]), index=y) for y in (0, 1)])


def offline(**changes):
    return load_method("variational-em", {f"separation.{k}": v for k, v in changes.items()})


@cache
def walkers(array=SQUARE, seconds=5):
    images = [
        arriving(array, voice(seconds, seed=1), lambda t: -60 + 6 * t),
        arriving(array, voice(seconds, (0.8, seconds), seed=2), lambda t: 55 - 5 * t),
    ]
    return mix(*images), [image[:, 0] for image in images]


def quality(results, references):
    """The SNR of each talker's stream. The talkers start in the order of their ids."""
    output = streams(results)
    assert sorted(output) == [1, 2]
    return np.array([snr(output[n + 1], reference) for n, reference in enumerate(references)])


def layout(results):
    return [(r.span, r.tracks, [(p.id, p.slot, p.span) for p in r.audio]) for r in results]


@pytest.mark.parametrize("segment", [2, 10])
def test_moving_talkers_come_out_cleaner_than_the_defaults_under_its_ids(segment):
    audio, references = walkers()
    default, results = run(SQUARE, audio), run(SQUARE, audio, offline(segment=segment))
    assert layout(results) == layout(default)
    assert (quality(results, references) > quality(default, references) + 0.5).all()


@pytest.mark.parametrize(
    "changes",
    [
        {"filters": "coupled"},
        {"filters": "block-wise"},
        {"start": "blind", "window": 0.064, "components": 10},
        {"dereverberate": False, "denoise": False, "iterations": 1},
    ],
)
def test_each_variant_separates_a_pair_by_itself(changes):
    audio, references = walkers(PAIR, 3)
    assert (quality(run(PAIR, audio, offline(blend=0, **changes)), references) > 9).all()


def test_a_blend_of_one_is_the_default_with_the_same_lookback():
    audio = walkers(PAIR, 3)[0]
    default = streams(run(PAIR, audio, load_method(parameters={"separation.lookback": 0.1})))
    blended = streams(run(PAIR, audio, offline(blend=1, denoise=False, lookback=0.1)))
    for speaker, stream in blended.items():
        np.testing.assert_allclose(stream, default[speaker], atol=1e-6)


def test_results_depend_on_neither_chunks_nor_threads_nor_level(monkeypatch):
    audio, method = walkers(PAIR, 3)[0], offline(segment=2)
    first = streams(run(PAIR, audio, method))
    assert snr(streams(run(PAIR, 1e4 * audio, method))[1], 1e4 * first[1]) > 40
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)
    np.testing.assert_array_equal(streams(run(PAIR, audio, method, chunk=777))[1], first[1])


@pytest.mark.parametrize("gap", [0, 0.5, 1.9, 4000])
def test_the_fades_of_the_segments_sum_to_one_across_gaps(monkeypatch, gap):
    monkeypatch.setattr(refiner, "separate", lambda _, first_pass, *rest: 2 * first_pass)
    audio, output = walkers(PAIR, 3)[0], []
    for method in load_method(), offline(segment=2, lookback=0.7):
        chain, framer, steps = Chain(PAIR, method), GapFramer(), []
        for start in 0, 3 + gap, 6 + 2 * gap:
            for block in framer.process(Span(round(start * RATE), len(audio)), audio):
                steps += chain.steps(block)
        output.append(np.concatenate([p.samples for s in steps + chain.finish() for p in s.audio]))
    np.testing.assert_allclose(output[1], 2 * output[0], atol=1e-6)


def test_memory_and_the_wait_are_bounded_by_the_segment():
    audio = walkers(PAIR, 3)[0]
    pipeline, peaks = Pipeline(PAIR, offline(segment=2, iterations=1)), []
    pipeline.process(np.tile(audio, (2, 1)))
    tracemalloc.start()
    for count in range(3, 7):
        tracemalloc.reset_peak()
        assert 3 * count - pipeline.process(audio)[-1].span.end_time < 3
        peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert max(peaks[2:]) < 1.05 * max(peaks[:2])


@pytest.mark.parametrize("start", ["streams", "blind"])
def test_silence_and_tiny_inputs_give_no_nan(start):
    method, talk = offline(segment=2, start=start), walkers(PAIR, 3)[0][: 2 * RATE]
    for n_samples in 0, 1, 600:
        assert not streams(run(PAIR, np.zeros((n_samples, 2)), method, chunk=1000))
    output = streams(run(PAIR, np.pad(talk, ((RATE, 3 * RATE), (0, 0))), method))
    assert output
    assert all(np.abs(stream).max() < 2 * np.abs(talk).max() for stream in output.values())


@pytest.mark.parametrize(
    ("microphone", "dies", "refined"), [(0, 0, True), (2, 2, True), (0, 2, False)]
)
def test_a_dead_microphone_is_left_out_unless_the_reference_changes(microphone, dies, refined):
    audio = walkers(SQUARE, 3)[0].copy()
    audio[dies * RATE :, microphone] = 0
    default, output = (streams(run(SQUARE, audio, method))[1] for method in (None, offline()))
    assert np.array_equal(output, default) != refined
    assert snr(output, default) > 10


def test_progress_moves_with_each_iteration_and_never_back(tmp_path):
    sf.write(tmp_path / "in.wav", walkers(PAIR, 3)[0], RATE)
    job, calls = Job((tmp_path / "in.wav",), tmp_path / "out", PAIR, offline(iterations=3)), []
    replay.run(job, lambda *call: calls.append(call))
    assert calls[:4] == [(0, 3), (1, 3), (2, 3), (3, 3)]
    assert set(calls[4:]) == {(3, 3)}


def test_the_band_above_8_khz_is_kept():
    image, method = wide_talker(PAIR, 2, 30), offline().with_parameters({"conditioning.rate": WIDE})
    (output,) = streams(run(PAIR, mix(image), method, rate=WIDE)).values()
    assert min(snr(output, image[:, 0]), snr(upper(output), upper(image[:, 0]))) > 10


def test_with_several_arrays_each_stream_stays_with_its_array():
    images = [
        np.hstack([arriving(SQUARE, np.roll(voice(3, seed=seed), lag), a) for a, lag in arrivals])
        for seed, arrivals in [(1, [(20, 0), (-60, 30)]), (2, [(100, 40), (45, 0)])]
    ]
    wanted = np.array([images[0][:, 0], images[1][:, 4]], np.float32)
    first_pass = wanted + 0.2 * np.array([images[1][:, 0], images[0][:, 4]], np.float32)
    parameters = offline(blend=0, iterations=15).stages["separation"].parameters
    output = separate(mix(*images).T, first_pass, [], GROUP, parameters, RATE)
    assert all(snr(output[n], wanted[n]) > snr(first_pass[n], wanted[n]) + 3 for n in range(2))


def test_the_blind_start_follows_three_talkers_with_two_microphones():
    array = MicrophoneArray([[0, 0.25, 0], [0, -0.25, 0]])
    routes = [lambda t, a=a: a + 25 * t for a in (-60, -25, 10)]
    images = [arriving(array, voice(2, (0, 2), seed=n), route) for n, route in enumerate(routes)]
    mixture = SHORT.spectra(mix(*images).T)
    candidates = blind.Candidates(array, SHORT.frequencies)
    azimuths = candidates.localize(mixture, SHORT.frame_time, 3)
    azimuths = azimuths[np.argsort(np.sin(azimuths).mean(axis=1))]
    times = (np.arange(azimuths.shape[1]) - 1) * SHORT.frame_time
    errors = off_by(np.degrees(azimuths), [route(times) for route in routes])
    assert np.median(errors, axis=1).max() < 2
    masked = blind.binary_masks(mixture, candidates.filters(azimuths)) * mixture[0]
    for stream, image in zip(SHORT.signals(masked, 2 * RATE), images, strict=True):
        assert snr(stream, image[:, 0]) > snr(mix(*images)[:, 0], image[:, 0]) + 6


def test_a_path_goes_on_past_the_back_of_the_circle():
    scores, true = np.zeros((12, 180)), 170 + 2 * np.arange(12)
    scores[np.arange(12), true % 180] = 3
    scores[4:7] = 0
    np.testing.assert_array_equal(blind.best_path(scores), true - 180)


def test_the_semi_blind_start_needs_no_filters():
    audio, references = walkers(PAIR, 3)
    mixture = SHORT.spectra(audio.T)
    start = starts.semi_blind(mixture / mixture.std(), SHORT.spectra(np.array(references)), 20)
    images = VariationalEm(mixture / mixture.std(), start).run(30) * mixture.std()
    for stream, reference in zip(SHORT.signals(images[:, 0], len(audio)), references, strict=True):
        assert snr(stream, reference) > 12


def test_dereverberation_removes_a_late_tail():
    rng, dry, transform = np.random.default_rng(0), voice(8), Transform(0.128, RATE)
    times = np.arange(6000) / RATE
    tails = 0.03 * rng.standard_normal((4, 6000)) * (times > 0.08) * 10 ** (-3 * times / 0.8)
    wet = dry + fftconvolve(dry[None], tails, axes=1)[:, : len(dry)]
    powers = np.abs(transform.spectra(dry[None])[0]) ** 2 + 1e-3
    output = dereverberated(transform.spectra(wet), powers, transform.frame_time)
    assert snr(transform.signals(output, len(dry))[0], dry) > snr(wet[0], dry) + 3


def test_denoising_takes_the_floor_of_the_frames_in_which_a_stream_is_live():
    dry = voice(6, (4, 6))
    noisy = mix(dry, noise=0.02) * (np.arange(len(dry)) > 3 * RATE)
    (spectra,) = SHORT.spectra(noisy[None])
    (output,) = SHORT.signals(denoised(spectra, spectra.any(axis=1))[None], len(dry))
    assert snr(output, dry) > snr(noisy, dry) + 5


def test_the_command_writes_the_apis_samples_and_a_report(tmp_path):
    audio = walkers(PAIR, 3)[0]
    sf.write(tmp_path / "in.wav", audio, RATE, "FLOAT")
    (tmp_path / "pair.yaml").write_text(f"microphones: {PAIR.microphones.tolist()}")
    files = f"{tmp_path}/in.wav --array {tmp_path}/pair.yaml --out {tmp_path}/out"
    assert main(f"separate {files} --method variational-em --report --bag".split()) == 0
    results = run(PAIR, audio, offline())
    for speaker in paths(results):
        written = sf.read(tmp_path / f"out/speaker_{speaker}.wav", dtype="float32")[0]
        np.testing.assert_array_equal(written, streams(results)[speaker])
    assert 'data-stream="2"' in (tmp_path / "out/report.html").read_text("utf-8")


def test_listening_refuses_it_and_says_why(capsys):
    assert main(["listen", "--device=x", "--array=ps3_eye", "--method=variational-em"]) == 2
    assert "variational-em cannot run live: it needs" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"start": "blind"}, "takes one array"), ({"filters": "coupled"}, "at most 4 microphones")],
)
def test_settings_that_do_not_fit_the_array_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        Pipeline(GROUP, offline(**changes))
