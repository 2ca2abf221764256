"""`conditioning.rate`: the stages at 32 and 48 kHz."""

import numpy as np
import pytest
import soundfile as sf
import soxr
from groups import TALKER, spherical, three_arrays
from scenes import RATE, SQUARE, WIDE, mix, paths, run, snr, streams, upper, voice, wide_talker

from bss_tracking_ros import InputError, Pipeline, Span, load_array, load_method
from bss_tracking_ros.cli.main import main
from bss_tracking_ros.core.framing import Narrowing
from bss_tracking_ros.core.types import SpeakerAudio
from bss_tracking_ros.robot.attended_audio import AttendedAudio

AT_WIDE = {"conditioning.rate": WIDE}


@pytest.mark.parametrize("name", ["guided-wiener", "phase-ransac", "particle-mask", "ica-phd"])
def test_streams_keep_the_band_above_8_khz_and_separate_it(name):
    images = [wide_talker(SQUARE, 3, azimuth, seed=n) for n, azimuth in enumerate((30, 140))]
    audio = mix(*images)[:-100]
    results = run(SQUARE, audio, load_method(name, AT_WIDE), chunk=5000, rate=WIDE)
    assert {result.span.rate for result in results} == {WIDE}
    assert results[-1].span.end_sample == len(audio)
    found = streams(results)
    for track, image in zip(
        sorted(results[-1].tracks, key=lambda t: t.azimuth), images, strict=True
    ):
        assert snr(found[track.id], image[:-100, 0]) > 6
        assert snr(upper(found[track.id]), upper(image[:-100, 0])) > 3


@pytest.mark.parametrize("localizer", ["steered-response", "phase-doa", "phase-ransac", "mel-gcc"])
@pytest.mark.parametrize("rate", [32_000, WIDE])
def test_the_rate_does_not_move_a_track(speech, localizer, rate):
    array, method = load_array("respeaker_usb_4"), {"localization.algorithm": localizer}
    narrow, wide = (
        run(array, speech, load_method(parameters=method | changes), heading=lambda time: time / 5)
        for changes in ({}, {"conditioning.rate": rate})
    )
    offsets = (
        np.hstack([r.measurements.offset / r.span.rate for r in results])
        for results in (narrow, wide)
    )
    assert set(next(offsets)) == set(next(offsets))
    np.testing.assert_allclose(paths(wide)[1][-60:, :2], paths(narrow)[1][-60:, :2], atol=1.5)


def test_several_arrays_and_a_microphone_that_dies():
    group = three_arrays()
    audio = mix(spherical(group, voice(4), TALKER))
    audio[2 * RATE :, 4] = 0
    results = run(group, audio, load_method(parameters=AT_WIDE))
    assert results[-1].tracks[0].position[:2] == pytest.approx(TALKER[:2], abs=0.3)
    assert {piece.span.rate for result in results for piece in result.audio} == {WIDE}
    assert streams(results)[1][-WIDE:].std() > 0.003


def test_the_command_writes_wide_streams_and_their_report(tmp_path):
    image = wide_talker(load_array("respeaker_4_hat"), 2, 60)
    sf.write(tmp_path / "in.wav", soxr.resample(mix(image), WIDE, 44_100), 44_100)
    words = [str(tmp_path / "in.wav"), "--array=respeaker_4_hat", f"--out={tmp_path}"]
    assert main(["separate", *words, "--set=conditioning.rate=48000", "--report", "--bag"]) == 0
    samples, rate = sf.read(tmp_path / "speaker_1.wav")
    assert (rate, len(samples)) == (WIDE, 2 * WIDE)
    assert snr(upper(samples), upper(image[:, 0])) > 10
    assert '"rate":48000,"block":1536' in (tmp_path / "report.html").read_text("utf-8")


def test_what_cannot_run_is_refused():
    with pytest.raises(InputError, match="must be 16000 or 32000 or 48000, not 44100"):
        load_method(parameters={"conditioning.rate": 44_100})
    with pytest.raises(InputError, match=r"'informed-mvdr' needs conditioning\.rate 16000"):
        Pipeline(SQUARE, load_method("informed-mvdr", AT_WIDE))


def pieces(samples, speaker, slot):
    for at in range(0, len(samples), 1536):
        piece = samples[at : at + 1536].astype("float32")
        yield SpeakerAudio(
            Span(at, len(piece), WIDE, at + 1536 >= len(samples)), speaker, slot, piece
        )


def test_streams_are_narrowed_each_by_itself():
    voices, narrowing = [voice(1, seed=n) for n in range(2)], Narrowing()
    wide = [pieces(soxr.resample(dry, RATE, WIDE), n + 1, n) for n, dry in enumerate(voices)]
    found = zip(*(map(narrowing.process, pair) for pair in zip(*wide, strict=True)), strict=True)
    for dry, parts in zip(voices, found, strict=True):
        assert snr(np.concatenate(parts), dry) > 40


def test_the_head_keeps_three_seconds_at_any_rate():
    for since, first in (0, 2), (4, 3.5):
        audio = AttendedAudio()
        for piece in list(pieces(np.zeros(5 * WIDE), 1, 0))[:-1]:
            audio.add(None, piece)
        start = audio.attend(1, since * WIDE)[0][1].span.first_sample
        assert start / WIDE == pytest.approx(first, abs=0.04)
