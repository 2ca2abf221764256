"""The Python API, and what a result must not depend on."""

import numpy as np
import pytest
import soundfile as sf
import soxr
from hypothesis import given
from hypothesis import strategies as st
from scenes import DEMO, RATE, ROOT, off_by, paths, run, snr, streams

import bss_tracking_ros as bss

ARRAY = bss.load_array("respeaker_usb_4")


@pytest.fixture(scope="module")
def reference(speech):
    return run(ARRAY, speech)


def assert_same(first, second):
    assert [(r.span, r.tracks) for r in first] == [(r.span, r.tracks) for r in second]
    for a, b in zip(first, second, strict=True):
        assert [p.span for p in a.audio] == [p.span for p in b.audio]
        assert all(
            np.array_equal(p.samples, q.samples) for p, q in zip(a.audio, b.audio, strict=True)
        )


@given(cuts=st.lists(st.integers(0, 80_100), max_size=40))
def test_the_result_does_not_depend_on_the_block_size(speech, reference, cuts):
    pipeline = bss.Pipeline(ARRAY)
    results = [r for piece in np.split(speech, sorted(cuts)) for r in pipeline.process(piece)]
    assert_same(results + pipeline.finish(), reference)


def test_nor_on_the_block_size_at_another_rate(speech):
    audio = soxr.resample(speech, RATE, 44_100)
    assert_same(run(ARRAY, audio, chunk=441, rate=44_100), run(ARRAY, audio, rate=44_100))


@pytest.mark.parametrize("gain", [1e-5, 0.037, 32768.0, 2.0**31])
def test_the_result_does_not_depend_on_the_level(speech, reference, gain):
    results = run(ARRAY, gain * speech)
    assert list(paths(results)) == list(paths(reference)) == [1, 2]
    for speaker, path in paths(reference).items():
        np.testing.assert_allclose(paths(results)[speaker], path, atol=0.05)
        assert snr(streams(results)[speaker] / gain, streams(reference)[speaker]) > 50


def test_the_result_does_not_depend_on_audio_still_to_come(speech, reference):
    cut = 120 * 512
    other = run(ARRAY, np.vstack([speech[:cut], speech[cut:][::-1, ::-1]]))
    assert len(other[119].audio) == 2
    assert_same(other[:120], reference[:120])
    assert other[-1].tracks != reference[-1].tracks


@pytest.mark.parametrize("rate", [8_000, 22_050, 48_000, 192_000])
def test_any_rate_gives_the_same_talkers_in_the_same_place_in_time(speech, reference, rate):
    results = run(ARRAY, soxr.resample(speech, RATE, rate), rate=rate)
    assert abs(results[-1].span.end_sample - len(speech)) <= 1
    assert list(paths(results)) == [1, 2]
    assert off_by(paths(results)[2][-1, 1], paths(reference)[2][-1, 1]) < 5
    assert snr(streams(results)[1][:80_000], streams(reference)[1][:80_000]) > 10


def test_samples_that_are_not_numbers_spoil_nothing(speech):
    audio = speech.copy()
    audio[20_000:20_100, 1], audio[30_000, 2], audio[40_000:48_000] = np.nan, np.inf, 0
    found = streams(run(ARRAY, audio))
    assert list(found) == [1, 2]
    assert np.isfinite(list(found.values())).all()
    assert np.isnan(audio).any(), "the caller's array is left as it was"


def test_the_demo_scene_has_its_three_talkers_on_their_paths():
    found = paths(run(ARRAY, sf.read(DEMO, dtype="int16")[0]))
    truth = np.loadtxt(ROOT / "demo/truth.csv", delimiter=",", skiprows=1)
    assert list(found) == [1, 2, 3]
    for talker, path in enumerate(found.values()):
        time, _, azimuth, _ = truth[(truth[:, 1] == talker) & (truth[:, 3] == 1)].T
        tracked = np.interp(time, path[:, 0], np.unwrap(path[:, 1], period=360))
        assert off_by(tracked, azimuth).mean() < 3
        assert path[0, 0] - time[0] < 0.3


def test_a_result_holds_the_public_types(reference):
    result = next(r for r in reference if r.audio and len(r.measurements.weight))
    parts = result, result.span, result.measurements, result.tracks[0], result.audio[0]
    kinds = bss.Result, bss.Span, bss.Measurements, bss.Track, bss.SpeakerAudio
    assert tuple(map(type, parts)) == kinds
    assert result.span.end_time == result.span.end_sample / 16_000
    assert not hasattr(bss, "Framer")


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (np.zeros(100), "shape"),
        (np.zeros((100, 6), np.uint8), "signed integers"),
        (np.zeros((100, 4)), "has 4 channels, but array 'respeaker_usb_4' needs 6"),
        (np.zeros((6, 1000)), "has 1000 channels"),
    ],
)
def test_a_bad_block_is_refused_and_loses_nothing(speech, reference, samples, cause):
    pipeline = bss.Pipeline(ARRAY)
    results = pipeline.process(speech[:30_000])
    with pytest.raises(bss.InputError, match=cause):
        pipeline.process(samples)
    assert_same(results + pipeline.process(speech[30_000:]) + pipeline.finish(), reference)


def test_a_finished_pipeline_and_a_rate_in_kilohertz_are_refused():
    pipeline = bss.Pipeline(ARRAY)
    assert [result.span for result in pipeline.finish()] == [bss.Span(0, 0, last=True)]
    with pytest.raises(bss.InputError, match="has ended"):
        pipeline.process(np.zeros((1, 6)))
    with pytest.raises(bss.InputError, match="48 Hz"):
        bss.Pipeline(ARRAY, rate=48)


def test_a_heading_that_is_not_a_number_is_refused_and_loses_nothing(speech, reference):
    headings = iter([0.0] * 50 + [float("nan")])
    pipeline = bss.Pipeline(ARRAY, heading=lambda _: next(headings, 0.0))
    with pytest.raises(bss.InputError, match=r"heading at 1\.63 s is nan"):
        pipeline.process(speech)
    assert_same(pipeline.finish(), reference)


def test_names_in_place_of_objects_are_explained():
    with pytest.raises(bss.InputError, match="load_array"):
        bss.Pipeline("respeaker_usb_4")
    with pytest.raises(bss.InputError, match="must be a function"):
        bss.Pipeline(ARRAY, heading=0.5)
