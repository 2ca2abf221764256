"""Raw samples, other packages' layouts, and the playback's place in time."""

from types import SimpleNamespace as Fields

import numpy as np
import pytest
import soundfile as sf

from bss_tracking_ros import InputError, Span
from bss_tracking_ros.io import pcm
from bss_tracking_ros.io.foreign_audio import Layout, read_foreign
from bss_tracking_ros.io.playback import Playback

SAMPLES = np.array([[-1, 0.5], [0.25, -0.125], [0, 127 / 128]], "float32")
SHORTS = (SAMPLES * 32768).astype("<i2")


@pytest.mark.parametrize(
    ("name", "subtype"),
    [
        *[("U8", "PCM_U8"), ("S8", "PCM_S8"), ("S16LE", "PCM_16"), ("s16_be", "PCM_16")],
        *[("S24LE", "PCM_24"), ("S24BE", "PCM_24"), ("S32LE", "PCM_32")],
        *[("F32LE", "FLOAT"), ("F64BE", "DOUBLE")],
    ],
)
def test_each_format_reads_as_libsndfile_wrote_it(tmp_path, name, subtype):
    endian = "BIG" if "BE" in name.upper() else "LITTLE"
    sf.write(tmp_path / "raw", SAMPLES, 16_000, subtype, endian, "RAW")
    decoded = pcm.decode((tmp_path / "raw").read_bytes(), name, 2)
    np.testing.assert_allclose(decoded, SAMPLES, atol=2**-14)


def audio_utils_message(name, data, count=3, channels=2):
    fields = {"channel_count": channels, "sampling_frequency": 44_100, "frame_sample_count": count}
    return Fields(format=name, data=data.tobytes(), **fields)


def portaudio_message(number, **data):
    info = Fields(format=number, channels=2, rate=44_100, chunk=3)
    return Fields(audio=Fields(info=info, audio_data=Fields(**data)))


@pytest.mark.parametrize(
    "message",
    [
        audio_utils_message("float", SAMPLES),
        audio_utils_message("signed_padded_24", (SAMPLES * 2**23).astype("<i4")),
        audio_utils_message("unsigned_16", (SAMPLES * 32768 + 32768).astype("<u2")),
        portaudio_message(8, int16_data=SHORTS.ravel()),
        portaudio_message(1, float32_data=SAMPLES.ravel()),
        Fields(audio=Fields(data=SHORTS.tobytes())),
    ],
)
def test_each_packages_fields_give_the_samples(message):
    info = Fields(sample_rate=8_000, channels=2, sample_format="S16LE", coding_format="wave")
    samples, rate = read_foreign(message, Layout(rate=44_100).filled_from(info))
    np.testing.assert_array_equal(samples, SAMPLES)
    assert rate == 44_100


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (audio_utils_message("signed_16", SHORTS, count=4), "holds 3 samples, and says 4"),
        (audio_utils_message("signed_16", SHORTS, channels=4), "not whole samples"),
        (audio_utils_message("signed_16", SHORTS, channels=65), "there must be 1 to 64"),
        (audio_utils_message("ulaw", SHORTS), "unknown sample format 'ulaw'"),
        (portaudio_message(4), "format 4 is none of"),
        (portaudio_message(8, int16_data=[]), "int16_data is empty"),
        (Fields(data=b"ID3"), "coded as mp3"),
        (Fields(data="words"), "not a kind of audio"),
    ],
)
def test_a_message_that_cannot_be_read_says_why(message, cause):
    with pytest.raises(InputError, match=cause):
        read_foreign(message, Layout(coding="mp3"))


def played(playback, blocks):
    return np.concatenate([playback.take(Span(512 * k, 512)) for k in blocks])


def test_playback_starts_when_it_comes_or_queues_behind_what_plays():
    playback, ramp = Playback(), np.arange(1, 3001, dtype="float32")[:, None]
    playback.add(ramp[:1000], 16_000, 700)
    playback.add(ramp[1000:2000], 16_000, 710)  # a burst
    playback.add(ramp[2000:], 16_000, 2900)  # in real time, with jitter
    playback.add(ramp[:100], 16_000, 6000)  # after a pause
    expected = np.zeros(16 * 512)
    expected[700:3700], expected[6000:6100] = ramp[:, 0], ramp[:100, 0]
    np.testing.assert_array_equal(played(playback, range(16)), expected)


def test_a_block_waits_for_playback_that_is_under_way_and_an_empty_message_stops_it():
    playback = Playback()
    assert not playback.pending(Span(0, 512))
    playback.add(np.ones((600, 2), "float32"), 16_000, 0)
    assert [playback.pending(Span(512 * k, 512)) for k in range(3)] == [False, True, False]
    playback.add(np.ones((0, 2), "float32"), 16_000, 0)
    assert not played(playback, range(2)).any()


def test_the_end_of_a_resampled_sentence_is_played_too():
    playback = Playback()
    playback.add(np.ones((22_050, 1), "float32"), 22_050, 100)
    assert played(playback, range(40)).sum() == pytest.approx(16_000, abs=2)
