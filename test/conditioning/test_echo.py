"""The robot's own voice is removed, and gets no track."""

from functools import cache

import numpy as np
import pytest
import soundfile as sf
import soxr
from scenes import RATE, ROOT, SQUARE, arriving, mix, off_by, paths, run, snr, streams, voice
from scipy.signal import fftconvolve

from bss_tracking_ros import MicrophoneArray, load_array
from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.core.types import BLOCK, Block, Span
from bss_tracking_ros.pipeline.method import Method

ARRAY = MicrophoneArray(SQUARE.microphones, playback_channel=4)
SECONDS = 8
PLAYED = voice(SECONDS, (0.3, 3.4), (4.4, 7.4), seed=5)
PERSON = arriving(SQUARE, voice(SECONDS, (2.5, 7.9), seed=6), 40)
IN_PAUSE = 4 * RATE + 3000  # a sample in the robot's pause


def echo_of(sound, azimuth=-100, delay=20):
    """The echo of `sound`: 10 dB above the person, with a reverberant tail."""
    tail = np.random.default_rng(2).standard_normal((1500, 4)) * 0.01
    tail *= np.exp(-np.arange(1500) / 400)[:, None]
    sound = np.pad(sound, (delay, 0))[: len(sound)]
    return 3 * (arriving(SQUARE, sound, azimuth) + fftconvolve(sound[:, None], tail)[: len(sound)])


def scene(*images, played=PLAYED):
    return np.column_stack([mix(*images), played]).astype("float32")


def spliced(first, second, at):
    return np.vstack([first[:at], second[at:]])


@cache
def plain():
    return scene(PERSON, echo_of(PLAYED))


def condition(audio, method=None):
    conditioner = (method or Method()).build("conditioning", ARRAY)
    blocks = Framer(RATE, 5).process(audio, last=True)
    return conditioner, np.vstack([conditioner.process(block).samples for block in blocks])


ECHOES = {
    "plain": lambda: echo_of(PLAYED),
    "25 dB above the person": lambda: 5.6 * echo_of(PLAYED),
    "distorted": lambda: echo_of(0.4 * np.tanh(PLAYED / 0.4)),
    "inverted": lambda: -echo_of(PLAYED),
    "half a second late": lambda: echo_of(PLAYED, delay=8000),
    "later": lambda: spliced(echo_of(PLAYED), echo_of(PLAYED, delay=5003), IN_PAUSE),
    "earlier": lambda: spliced(echo_of(PLAYED, delay=5003), echo_of(PLAYED), IN_PAUSE),
    "drifting": lambda: echo_of(soxr.resample(PLAYED, 1, 1.00005)[: len(PLAYED)], delay=900),
    "head turns": lambda: spliced(echo_of(PLAYED), echo_of(PLAYED, -140), 5 * RATE),
    "turned up": lambda: spliced(0.3 * echo_of(PLAYED), echo_of(PLAYED), 5 * RATE),
    "unmuted": lambda: spliced(0 * PERSON, echo_of(PLAYED), IN_PAUSE),
    "muted": lambda: 0 * PERSON,
}


@pytest.mark.parametrize("kind", ECHOES)
def test_only_the_person_gets_a_track(kind):
    results = run(ARRAY, scene(PERSON, ECHOES[kind]()))
    (path,) = paths(results).values()
    assert off_by(path[:, 1], 40).max() < 10
    assert path[0, 0] < 3.8
    assert snr(streams(results)[1][6 * RATE :], PERSON[6 * RATE :, 0]) > 6


@pytest.mark.parametrize("kind", ["plain", "distorted", "later", "drifting", "head turns"])
def test_at_48_khz_only_the_person_gets_a_track(kind):
    method = Method({"conditioning": {"rate": 48_000}})
    audio = soxr.resample(scene(PERSON, ECHOES[kind]()), RATE, 48_000)
    audio[:, :4] = mix(audio[:, :4])
    results = run(ARRAY, audio, method, rate=48_000)
    (path,) = paths(results).values()
    assert off_by(path[:, 1], 40).max() < 10
    assert snr(streams(results)[1][6 * 48_000 :: 3], PERSON[6 * RATE :, 0]) > 6


def test_at_48_khz_the_echo_is_cancelled_above_8_khz_too():
    played = np.random.default_rng(0).normal(0, 0.1, 3 * 48_000)
    echo = np.stack([np.pad(played, (2400 + m, 0))[: len(played)] for m in range(4)], axis=1)
    conditioner = Method({"conditioning": {"rate": 48_000}}).build("conditioning", ARRAY)
    blocks = Framer(48_000, 5, to=48_000).process(scene(echo, played=played))
    output = np.vstack([conditioner.process(block).samples for block in blocks])
    assert output[-48_000:].std() < 0.03 * echo.std()
    assert conditioner.echo_delay == pytest.approx(0.05, abs=2e-4)


def test_without_cancelling_the_robot_gets_a_track_too():
    method = Method({"conditioning": {"cancel_echo": False}})
    assert off_by(paths(run(ARRAY, plain(), method))[1][-1, 1], -100) < 10


@pytest.mark.parametrize("delay", [10, 3000, 8000])
def test_the_delay_and_the_reduction_are_reported(delay):
    noise = 0.03 * np.random.default_rng(3).standard_normal(7 * RATE + 100)
    audio = scene(echo_of(noise, delay=delay), played=noise)
    conditioner, output = condition(audio)
    assert conditioner.echo_delay == pytest.approx(delay / RATE, abs=3e-4)
    assert conditioner.echo_reduction_db > 25
    assert output[5 * RATE :].std() < 0.05 * audio[5 * RATE :, :4].std()


@pytest.mark.parametrize("hiss", [0, 1e-4])
def test_a_playback_that_is_silent_or_hisses_changes_nothing(hiss):
    audio = scene(PERSON, played=hiss * np.random.default_rng(3).standard_normal(len(PERSON)))
    with_playback, without = run(ARRAY, audio), run(SQUARE, audio[:, :4])
    assert [r.tracks for r in with_playback] == [r.tracks for r in without]
    assert np.array_equal(streams(with_playback)[1], streams(without)[1])
    conditioner = condition(audio[:RATE])[0]
    assert (conditioner.echo_delay, conditioner.echo_reduction_db) == (None, 0.0 if hiss else None)


@pytest.mark.parametrize("gains", [1e-5, 2.0**31, [1, 1, 1, 1, 1e-4]])
def test_the_microphones_and_the_playback_may_have_any_level(gains):
    output = condition(plain() * np.float32(gains))[1] / np.ravel(gains)[0]
    assert snr(output, condition(plain())[1]) > 50


def test_a_new_input_starts_from_nothing_and_later_audio_changes_nothing():
    conditioner, first = condition(plain())
    for _ in range(2):  # after the last block, and with time going back
        blocks = Framer(RATE, 5).process(plain()[: 60 * BLOCK])
        again = np.vstack([conditioner.process(block).samples for block in blocks])
        assert np.array_equal(again, first[: 60 * BLOCK])


def test_the_filter_outlasts_a_gap():
    conditioner, audio = Method().build("conditioning", ARRAY), scene(echo_of(PLAYED))
    for at in [*range(0, 160 * BLOCK, BLOCK), *range(170 * BLOCK, 180 * BLOCK, BLOCK)]:
        conditioner.process(Block(Span(at, BLOCK), audio[at : at + BLOCK]))
    assert conditioner.echo_reduction_db > 15


@pytest.mark.parametrize("dead", [slice(0, 5 * RATE), slice(2 * RATE, 5 * RATE)])
def test_a_microphone_that_comes_back_brings_no_echo_track(dead):
    audio = plain().copy()
    audio[dead, 0] = 0
    assert len(paths(run(ARRAY, audio))) == 1


def test_a_damaged_playback_leaves_the_output_finite():
    audio = plain() * np.float32([1e9, 1e9, 1e9, 1e9, 1e-2])
    audio[2 * RATE, 4], audio[3 * RATE : 3 * RATE + 900, 4] = 9e11, np.nan
    output = condition(audio)[1]
    assert np.isfinite(output).all()
    assert snr(output[6 * RATE :] / 1e9, PERSON[6 * RATE :]) > 3


def test_the_shared_scene_has_one_speaker():
    folder = ROOT.parent / "shared/hard/own_voice"
    if not folder.exists():
        pytest.skip(f"{folder} is absent")
    results = run(load_array(folder / "array.yaml"), sf.read(folder / "mixture.flac")[0])
    assert list(paths(results)) == [1]
