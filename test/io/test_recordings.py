"""Recordings as people have them: any format, raw, a file per channel, and unfinished."""

import io
import os
import shutil
import struct
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import soundfile as sf
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import paths, run

from bss_tracking_ros import InputError, MicrophoneArray, Pipeline, load_array
from bss_tracking_ros.io import pcm
from bss_tracking_ros.io.audio_file import AudioFile
from bss_tracking_ros.io.channel_files import in_channel_order, open_audio
from bss_tracking_ros.io.foreign_audio import Layout

SHORTS = np.random.default_rng(0).integers(-20_000, 20_000, (10_000, 6)).astype("<i2")
SAMPLES = SHORTS / np.float32(32768)
LOW_24 = SHORTS.astype("<i4") * 256 + 1
USB = load_array("respeaker_usb_4")
LIST = b"LIST\x04\0\0\0INFO"


def read_all(audio):
    return np.concatenate(list(audio.chunks()))


def saved(path, data):
    path.write_bytes(data)
    return path


def encoded(container, subtype="PCM_16", endian=None, samples=SAMPLES):
    file = io.BytesIO()
    sf.write(file, samples, 16_000, subtype, endian, container)
    return file.getvalue()


def header(size, n_channels=6, width=2, bits=16, rate=16_000, before=b""):
    frame = n_channels * width
    description = struct.pack("<IHHIIHH", 16, 1, n_channels, rate, rate * frame, frame, bits)
    outer, inner = (struct.pack("<I", value) for value in (min(size + 36, 2**32 - 1), size))
    return b"RIFF" + outer + b"WAVEfmt " + description + before + b"data" + inner


def split(folder, columns, suffix=".wav"):
    files = [folder / f"ch{number}{suffix}" for number in range(len(columns))]
    for file, channels in zip(files, columns, strict=True):
        sf.write(file, SHORTS[:, channels], 16_000, "PCM_16")
    return files


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
@pytest.mark.parametrize("container", ["WAV", "WAV BIG", "WAVEX", "RF64", "W64", "AIFF"])
def test_each_container_and_format_reads_as_libsndfile_reads_it(tmp_path, container, subtype):
    container, *endian = container.split()
    path = saved(tmp_path / "a", encoded(container, subtype, *endian, samples=SAMPLES[1:, :3]))
    audio = AudioFile(path)
    np.testing.assert_array_equal(read_all(audio), sf.read(path, dtype="float32")[0])
    assert (audio.rate, audio.n_channels, audio.warning) == (16_000, 3, None)
    assert audio.duration == 9999 / 16_000


def test_a_wav_file_in_another_coding_is_decoded(tmp_path):
    audio = AudioFile(saved(tmp_path / "a.wav", encoded("WAV", "ULAW")))
    np.testing.assert_allclose(read_all(audio), SAMPLES, atol=0.02)


@pytest.mark.parametrize("words", [LOW_24, LOW_24 & 0xFFFFFF, LOW_24 << 8])
def test_24_bits_in_four_bytes_as_arecord_or_the_standard_has_them(tmp_path, words):
    path = saved(tmp_path / "a.wav", header(words.nbytes, width=4, bits=24) + words.tobytes())
    np.testing.assert_array_equal(read_all(AudioFile(path)), LOW_24 / 2**23)


@pytest.mark.parametrize(("rate", "scale"), [(22_050, 2.0**31), (192_000, 1e-6)])
def test_rate_and_scale_leave_the_tracks_as_they_are(speech, tmp_path, rate, scale):
    sf.write(tmp_path / "a.wav", scale * soxr.resample(speech, 16_000, rate), rate, "FLOAT")
    pipeline, audio = Pipeline(USB, rate=rate), AudioFile(tmp_path / "a.wav", USB)
    results = [result for chunk in audio.chunks() for result in pipeline.process(chunk)]
    tracked = paths(results + pipeline.finish())
    clean = paths(run(USB, speech))
    assert set(tracked) == set(clean) == {1, 2}
    for speaker, path in clean.items():
        assert tracked[speaker][-1][1] == pytest.approx(path[-1][1], abs=0.1)


@pytest.mark.parametrize(
    ("alsa", "gstreamer"),
    [
        *[("S16_LE", "S16LE"), ("S24_3LE", "S24LE"), ("S24_LE", "S24_32LE"), ("s32_be", "S32BE")],
        *[("U24_3BE", "U24BE"), ("FLOAT_LE", "F32LE"), ("FLOAT64_BE", "F64BE"), ("U8", "U8")],
    ],
)
def test_arecords_names_and_gstreamers(alsa, gstreamer):
    assert pcm.parse_format(alsa) == pcm.parse_format(gstreamer)
    assert str(pcm.parse_format(alsa)) == gstreamer


@given(st.binary(min_size=48, max_size=48), st.sampled_from("SU"), st.booleans())
def test_integers_decode_as_python_reads_them(data, kind, big):
    for width in 1, 2, 3, 4:
        words = [data[at : at + width] for at in range(0, len(data), width)]
        values = [int.from_bytes(w, "big" if big else "little", signed=kind == "S") for w in words]
        expected = np.array(values) / 2.0 ** (8 * width - 1) - (kind == "U")
        decoded = pcm.decode(data, f"{kind}{8 * width}{'BE' if big else 'LE'}", 2)
        np.testing.assert_array_equal(decoded, expected.astype("float32").reshape(-1, 2))


def test_any_buffer_decodes():
    data, strided = SHORTS.tobytes(), np.repeat(SHORTS, 2, 1)[:, ::2]
    for buffer in bytearray(data), memoryview(b"." + data)[1:], SHORTS, strided:
        np.testing.assert_array_equal(pcm.decode(buffer, "S16LE", 6), SAMPLES)
    assert pcm.decode(b"", "S16LE", 6).shape == (0, 6)


@pytest.mark.parametrize("name", ["a.raw", "a.wav", "a"])
def test_raw_samples_that_start_like_an_mp3_file(tmp_path, name):
    data = (b"\xff\xfb\x90\x00" + bytes(413)) * 120
    path = saved(tmp_path / name, data)
    audio = open_audio([path], USB, Layout(48_000, 6, "S16_LE"))
    np.testing.assert_array_equal(read_all(audio).ravel() * 32768, np.frombuffer(data, "<i2"))
    assert (audio.rate, audio.warning) == (48_000, None)
    with pytest.raises(InputError, match="give the flags"):
        open_audio([path], USB, Layout(advice="give the flags"))


def test_the_part_of_a_frame_that_ends_a_raw_file_is_dropped(tmp_path):
    audio = AudioFile(saved(tmp_path / "a", SHORTS.tobytes()[:-5]), USB, Layout(8000, 6, "S16LE"))
    np.testing.assert_array_equal(read_all(audio), SAMPLES[:-1])
    assert "7 of the 12 bytes of a frame" in audio.warning


@pytest.mark.parametrize("container", ["WAV", "FLAC"])
def test_flags_must_agree_with_a_header(tmp_path, container):
    path = saved(tmp_path / "a.raw", encoded(container))
    np.testing.assert_array_equal(
        read_all(AudioFile(path, USB, Layout(16_000, 6, "S16_LE"))), SAMPLES
    )
    for layout, stated in [
        (Layout(rate=48_000), "16000 Hz"),
        (Layout(n_channels=8), "6 channels"),
        (Layout(sample_format="S32_LE"), "S16(LE)?"),
    ]:
        with pytest.raises(InputError, match=f"header says {stated}, which contradicts"):
            AudioFile(path, USB, layout)


@pytest.mark.parametrize(
    ("data", "layout", "cause"),
    [
        (bytes(99), Layout(), "rate, channel count and sample format are missing"),
        (bytes(99), Layout(16_000, 0, "S16LE"), "its channel count is missing"),
        (bytes(99), Layout(16_000, 2, "S17"), "unknown sample format 'S17'"),
        (bytes(99), Layout(16, 2, "S16LE"), "must be 8000 to 384000 Hz"),
        (b"", Layout(), "it is empty"),
        (header(0), Layout(), "holds no audio"),
        (header(0) + LIST, Layout(), "holds no audio"),
        (header(0)[:30], Layout(), "ends before the audio begins"),
        (header(0, 65) + bytes(999), Layout(), "65 channels; there must be 1 to 64"),
        (header(0, 0) + bytes(999), Layout(), "0 channels"),
        (header(0, rate=768_000) + bytes(999), Layout(), "768000 Hz; it must be"),
        (header(0, before=b"JUNK\0\0\0\0" * 1000), Layout(), "more than 1000 chunks"),
        (b"fLaC" + bytes(99), Layout(), "its header is damaged"),
    ],
    ids=range(13),
)
def test_a_file_that_cannot_be_read_is_refused_with_its_cause(tmp_path, data, layout, cause):
    with pytest.raises(InputError, match=f"a.raw: .*{cause}"):
        AudioFile(saved(tmp_path / "a.raw", data), None, layout)


@pytest.mark.parametrize("spare", [b"", b"\1\2\3"])
@pytest.mark.parametrize("size", [0, 1200, 2**31 - 4100, 2**31 - 1, 2**31, 2**32 - 1])
def test_an_unfinished_header_gives_all_that_is_there(tmp_path, size, spare):
    data = header(size) + SHORTS.tobytes() + spare
    audio = AudioFile(path := saved(tmp_path / "a.wav", data))
    np.testing.assert_array_equal(read_all(audio), SAMPLES)
    assert "unfinished header" in audio.warning
    assert (audio.duration, path.read_bytes()) == (0.625, data)


KILLED = """
import os, wave, numpy as np, soundfile as sf
shorts = np.load("shorts.npy")
files = [sf.SoundFile(f, "w", 16000, 6, "PCM_16", format=f) for f in "WAV RF64 W64 AIFF".split()]
for file in files:
    file.write(shorts)
writer = wave.open(open("wave", "wb", buffering=0))
writer.setparams((6, 2, 16000, 0, "NONE", ""))
for part in np.split(shorts, 4):
    writer.writeframesraw(part)
os.kill(os.getpid(), 9)
"""


def test_what_killed_recorders_leave(tmp_path):
    np.save(tmp_path / "shorts.npy", SHORTS)
    assert subprocess.run([sys.executable, "-c", KILLED], cwd=tmp_path).returncode == -9
    for name in "WAV", "RF64", "W64", "wave":
        audio = AudioFile(tmp_path / name)
        np.testing.assert_array_equal(read_all(audio), SAMPLES)
        assert "unfinished header" in audio.warning
    with pytest.raises(InputError, match="AIFF header says that it holds no audio"):
        AudioFile(tmp_path / "AIFF")


@pytest.mark.skipif(not shutil.which("sox"), reason="needs sox")
def test_a_wav_file_that_sox_wrote_to_a_pipe(tmp_path):
    command = ["sox", "-r16000", "-c6", "-ts16", "-", "-twav", "-"]
    data = subprocess.run(command, input=SHORTS.tobytes(), capture_output=True).stdout
    audio = AudioFile(saved(tmp_path / "a.wav", data))
    np.testing.assert_array_equal(read_all(audio), SAMPLES)
    assert "unfinished header" in audio.warning


@pytest.mark.parametrize("container", ["WAV", "RF64", "W64", "AIFF", "FLAC", "piped FLAC"])
def test_a_file_that_is_cut_short_gives_its_start(tmp_path, container):
    data = bytearray(encoded(container.split()[-1]))
    if container == "piped FLAC":
        if sf.__version__.startswith("0.12."):
            pytest.skip("the decoder in soundfile 0.12 does not report a last frame that is cut")
        data[22:26] = bytes(4)
    audio = AudioFile(saved(tmp_path / "a", data[: len(data) * 3 // 5]))
    samples = read_all(audio)
    np.testing.assert_array_equal(samples, SAMPLES[: len(samples)])
    assert 4096 <= len(samples) <= 6000
    assert "cut short" in audio.warning


@pytest.mark.parametrize("pad", [b"", b"\0"])
@pytest.mark.parametrize(
    "tail",
    [LIST, b"id3 \3\0\0\0ID3\0" + LIST, b"own \1\0\0\0.\0more\1\0\0\0.", b"TAG" + bytes(125)],
    ids=range(4),
)
def test_metadata_after_the_samples_is_neither_audio_nor_a_fault(tmp_path, tail, pad):
    data = header(99, 1, 1, 8, before=b"odd \1\0\0\0." + pad) + bytes(99) + pad + tail
    audio = AudioFile(saved(tmp_path / "a.wav", data))
    assert (read_all(audio).tolist(), audio.warning) == ([[-1]] * 99, None)


def test_two_files_that_were_joined_give_the_first(tmp_path):
    audio = AudioFile(saved(tmp_path / "a.wav", 2 * encoded("WAV")))
    np.testing.assert_array_equal(read_all(audio), SAMPLES)
    assert "a second WAV file" in audio.warning


@pytest.mark.parametrize("tail", [b"", LIST * 9])
def test_a_size_that_wrapped_at_4_gib_in_little_memory(tmp_path, tail):
    size = 12 * 400_000_000
    path = saved(tmp_path / "a.wav", header(size % 2**32) + SHORTS.tobytes())
    os.truncate(path, 44 + size)
    with path.open("ab") as file:
        file.write(tail)
    tracemalloc.start()
    audio = AudioFile(path)
    first, peak = next(audio.chunks()), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    path.unlink()
    np.testing.assert_array_equal(first, SAMPLES[: len(first)])
    assert (audio.duration, peak < 1e6) == (25_000, True)
    assert "4 GiB" in audio.warning


@settings(max_examples=200)
@given(
    st.sampled_from(["WAV", "WAVEX", "RF64", "W64"]),
    st.dictionaries(st.integers(0, 110), st.integers(0, 255), max_size=3),
    st.integers(0, 700),
)
def test_any_damage_gives_audio_or_one_line(tmp_path_factory, container, damage, cut):
    data = bytearray(encoded(container, samples=SAMPLES[:50]))
    for place, value in damage.items():
        data[place] = value
    try:
        audio = AudioFile(saved(tmp_path_factory.getbasetemp() / "damaged", data[: 800 - cut]))
    except InputError as error:
        assert len(str(error).splitlines()) == 1
    else:
        assert read_all(audio).shape == (round(audio.duration * audio.rate), audio.n_channels)


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".raw"])
@pytest.mark.parametrize(
    "columns", [range(6), [1, 2, 3, 4], [[0, 1], [2, 3], [4, 5]], [[1, 2], [3, 4]]], ids=str
)
def test_files_of_the_devices_channels_or_of_the_microphones(tmp_path, columns, suffix):
    layout = Layout(16_000, np.size(columns), "S16LE")
    audio = open_audio(split(tmp_path, columns, suffix), USB, layout)
    expected = SAMPLES * np.isin(range(6), columns)
    np.testing.assert_array_equal(read_all(audio), expected)
    assert (audio.rate, audio.n_channels, audio.duration, audio.warning) == (16_000, 6, 0.625, None)


def test_raw_files_without_a_channel_count_are_mono_with_a_warning(tmp_path):
    files = split(tmp_path, range(6), ".raw")
    assert open_audio(files, USB, Layout(16_000, 1, "S16LE")).warning is None
    audio = open_audio(files, USB, Layout(16_000, 0, "S16LE"))
    np.testing.assert_array_equal(read_all(audio), SAMPLES)
    assert audio.warning.count("taken as mono") == 1


def test_an_array_whose_channels_do_not_ascend_is_told_the_order(tmp_path):
    files = split(tmp_path, [0, 1])
    for channels, columns, order in ([4, 2], [0, 1], "microphones"), ([1, 0], [1, 0], "channels"):
        array = MicrophoneArray([[0, 0, 0], [0, 0.1, 0]], channels)
        audio = open_audio(files, array)
        np.testing.assert_array_equal(array.select(read_all(audio)), SAMPLES[:, columns])
        assert audio.warning.endswith(order)


def test_files_of_unequal_length_give_their_common_part(tmp_path):
    files = split(tmp_path, range(6))
    sf.write(files[2], SHORTS[:8400, 2], 16_000)
    for file in files[3:]:
        os.truncate(file, 44 + 2 * 9000)
    audio = open_audio(files, USB)
    np.testing.assert_array_equal(read_all(audio), SAMPLES[:8400])
    assert audio.duration == 0.525
    for part in "ch3.wav is cut short", "2 more of the files", "length by 0.1 s", "ch2.wav":
        assert part in audio.warning


def test_files_that_are_not_one_recording_are_refused(tmp_path):
    files = split(tmp_path, range(6))
    sf.write(fast := tmp_path / "fast.wav", SHORTS[:, 0], 48_000)
    (link := tmp_path / "link.wav").symlink_to(files[0])
    complete_files = [saved(tmp_path / name, encoded("WAV")) for name in "abcdefghijk"]
    for inputs, cause in [
        ([*files[:3], fast], "fast.wav is at 48000 Hz and .*ch0.wav at 16000"),
        ([*files[:3], link], "ch0.wav is given twice, once as .*link.wav"),
        (files[:5], "5 files hold 5 channels.* its 4 microphones, or all 6 of the device"),
        (files[:1], "is mono"),
        ([files[0], tmp_path / "gone.wav"], "gone.wav: no such file"),
        (complete_files[:2], "not the parts of one recording"),
        (complete_files, "66 channels; the limit is 64"),
        (files * 11, "66 files are given; the limit is 64"),
        ([], "no audio file"),
    ]:
        with pytest.raises(InputError, match=cause):
            open_audio(inputs, USB)
    with pytest.raises(InputError, match="6 channels, which contradicts the 4 given"):
        open_audio(files, USB, Layout(n_channels=4))


@pytest.mark.parametrize(
    ("pattern", "typed", "expected"),
    [
        ("run2/ch{}.wav", "1 10 11 2", "1 2 10 11"),
        ("ch{}.wav", "10 11 1 2", "1 2 10 11"),
        ("mic{}/take_1.wav", "1 10 2", "1 2 10"),
        ("ch{}.wav", "2 10 1", "2 10 1"),
        ("{}.wav", "a1 a10 b2", "a1 a10 b2"),
        ("{}.wav", "back front", "back front"),
    ],
)
def test_a_shells_order_becomes_numeric_and_any_other_is_kept(pattern, typed, expected):
    ordered = in_channel_order([pattern.format(each) for each in typed.split()])
    assert list(map(str, ordered)) == [pattern.format(each) for each in expected.split()]


@pytest.mark.parametrize("shift", [0, 8])
def test_24_bits_in_four_bytes_are_told_apart_after_a_long_silence(tmp_path, shift):
    data = bytes(24 * 50_000) + (LOW_24 << shift).tobytes()
    audio = AudioFile(saved(tmp_path / "a.wav", header(len(data), width=4, bits=24) + data))
    np.testing.assert_array_equal(read_all(audio)[50_000:], LOW_24 / np.float32(1 << 23))


@pytest.mark.parametrize("after", [bytes(600), b"abcd\x20\0\0\0" + b"x" * 34])
def test_padding_after_a_finished_file_is_no_audio(tmp_path, after):
    audio = AudioFile(saved(tmp_path / "a.wav", encoded("WAV") + after))
    assert (len(read_all(audio)), audio.warning) == (len(SAMPLES), None)


@pytest.mark.parametrize("container", ["IRCAM", "MAT5", "PAF"])
def test_libsndfiles_rarer_formats_are_read(tmp_path, container):
    audio = AudioFile(saved(tmp_path / "a", encoded(container, samples=SHORTS)))
    np.testing.assert_array_equal(read_all(audio), SAMPLES)
