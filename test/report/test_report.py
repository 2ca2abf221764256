"""Turns, their export formats, and what the report's file holds."""

import base64
import io
import json
import re
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
import soundfile as sf
from report_steps import steps_of, transcript_of, voices
from scenes import DEMO, RATE, SQUARE, run, snr

from bss_tracking_ros import load_array
from bss_tracking_ros.core.types import BLOCK, Span, Track, Tracks
from bss_tracking_ros.report import codec, sound
from bss_tracking_ros.report.labels import write_labels, write_rttm, write_transcripts
from bss_tracking_ros.report.page import Report
from bss_tracking_ros.report.turns import Turn, Turns

AWKWARD = "a b\tc\r\nd\udcff\u2028é\x00"


def turns_of(*stretches):
    """Speaker 1's turns, from (start, stop, activity) in blocks; there is a gap where none is."""
    turns = Turns()
    for start, stop, activity in stretches:
        for block in range(start, stop):
            turns.add(Tracks(Span(block * BLOCK, BLOCK), (Track(1, 0, 0, 0, activity),)))
    return [(round(turn.start, 3), round(turn.end, 3)) for turn in turns.finish()]


def write_report(folder, steps):
    page = folder / "report.html"
    with closing(Report(folder, SQUARE, 10.0)) as report:
        for step in steps:
            report.add(step)
        empty = {"notes": [], "warnings": [], "turns": [], "transcripts": None}
        report.write(page, title="", settings={}, start_time=None, **empty)
    return page


def clips(page, stream):
    """Each clip's first sample, and its samples as the page plays them."""
    text = page.read_text("utf-8")
    gain = json.loads(re.search('id="facts">(.*?)</script>', text)[1])["gain"]
    tag = rf'data-stream="{stream}" data-first="(\d+)" data-length="(\d+)" data-scale="(.*?)">'
    decoded = {}
    for first, length, scale, code in re.findall(tag + "(.*?)<", text):
        samples = sf.read(io.BytesIO(base64.b64decode(code)))[0]
        decoded[int(first)] = samples[sound.MARGIN :][: int(length)] * float(scale) * gain
    return decoded


def test_a_turn_starts_before_the_activity_and_bridges_only_short_pauses():
    quiet_and_talking = [(0, 50, 0), (50, 100, 1), (100, 115, 0), (115, 150, 1), (150, 200, 0)]
    assert turns_of(*quiet_and_talking, (200, 250, 1)) == [(1.45, 4.85), (6.25, 8.0)]


def test_a_flicker_of_activity_is_no_turn():
    assert turns_of((0, 50, 0), (50, 52, 1), (52, 100, 0)) == []


def test_a_turn_spans_a_lost_block_but_does_not_reach_into_a_long_gap():
    assert turns_of((0, 20, 1), (21, 50, 1), (1000, 1050, 1)) == [(0, 1.6), (32, 33.6)]


def test_the_demo_s_turns_match_its_truth():
    turns = Turns()
    for result in run(load_array("respeaker_usb_4"), sf.read(DEMO, dtype="float32")[0]):
        turns.add(Tracks(result.span, result.tracks))
    truth = np.genfromtxt(DEMO.with_name("truth.csv"), delimiter=",", names=True)
    talkers = [truth[truth["talker"] == talker] for talker in np.unique(truth["talker"])]
    talkers.sort(key=lambda rows: rows["speaking"].argmax())
    for speaker, rows in enumerate(talkers, 1):
        times, speaking = rows["time"], rows["speaking"] > 0
        spans = [(t.start <= times) & (times < t.end) for t in turns.finish() if t.id == speaker]
        in_turn = np.any(spans, axis=0)
        assert in_turn[speaking].mean() > 0.9
        assert speaking[in_turn].mean() > 0.7


@pytest.mark.parametrize(("name", "field"), [(AWKWARD, "a_b_c_d\ufffd_é"), (" ", "recording")])
def test_rttm_has_ten_fields_whatever_the_name(tmp_path, name, field):
    write_rttm(tmp_path / "rttm", [Turn(2, 1.5, 4.0), Turn(11, 3600, 3600.25)], name)
    assert (tmp_path / "rttm").read_text("utf-8").splitlines() == [
        f"SPEAKER {field} 1 1.500 2.500 <NA> <NA> speaker_2 <NA> <NA>",
        f"SPEAKER {field} 1 3600.000 0.250 <NA> <NA> speaker_11 <NA> <NA>",
    ]


def test_labels_carry_the_words_and_keep_the_turns_that_have_none(tmp_path):
    path, turns = tmp_path / "labels", [Turn(1, 1, 2), Turn(2, 1.5, 3), Turn(1, 5, 6)]
    write_labels(path, turns[:1])
    assert path.read_bytes() == b"1.000000\t2.000000\tspeaker 1\n"
    write_labels(path, turns, [transcript_of(1, 5, 6, " "), transcript_of(1, 0.75, 2.25, AWKWARD)])
    assert [line.split("\t") for line in path.read_text("utf-8").splitlines()] == [
        ["0.750000", "2.250000", "speaker 1: a b c d\ufffd é"],
        ["1.500000", "3.000000", "speaker 2"],
        ["5.000000", "6.000000", "speaker 1"],
    ]


def test_transcripts_are_one_line_of_json_each_in_order(tmp_path):
    write_transcripts(
        tmp_path / "lines", [transcript_of(2, 3, 4, "", np.nan), transcript_of(1, 1, 2.5, AWKWARD)]
    )
    first, second = map(json.loads, (tmp_path / "lines").read_text("utf-8").splitlines())
    assert first == {
        **{"id": 1, "start": 1, "end": 2.5, "azimuth_deg": 90, "language": "en", "confidence": 0.5},
        "text": AWKWARD.replace("\udcff", "\ufffd"),
    }
    assert second["confidence"] is None


@pytest.mark.parametrize("scale", [1e-4, 32768])
def test_one_gain_brings_any_scale_to_a_good_level(tmp_path, scale):
    samples = voices(1)
    samples[:, 1] = samples[:, 0]
    page = write_report(tmp_path, steps_of(scale * (samples + 0.5), speakers=lambda time: {1: 0}))
    mixture, speaker = clips(page, 0)[0], clips(page, 1)[0]
    assert 0.4 < np.abs(mixture).max() < 1
    assert snr(2 * speaker, mixture) > 20


def test_a_bang_does_not_turn_the_speech_down(tmp_path):
    bang = np.zeros((BLOCK, 4))
    bang[100] = 1000
    steps = [*steps_of(bang), *steps_of(voices(1), RATE, lambda time: {1: 0})]
    assert 0.4 < np.abs(clips(write_report(tmp_path, steps), 0)[RATE]).max() < 1


def test_the_mixture_avoids_a_dead_microphone(tmp_path):
    samples = voices(1) * [0, 1, 1, 1]
    mixture = clips(write_report(tmp_path, steps_of(samples, dead=(0,))), 0)[0]
    assert np.corrcoef(mixture, samples[:, 1])[0, 1] > 0.95


def test_a_gap_costs_no_bytes_and_a_returning_speaker_keeps_their_place(tmp_path):
    samples, sizes = voices(1), []
    for later in (10 * RATE, 100 * 3600 * RATE):
        parts = [steps_of(samples, first, lambda time: {7: 0}) for first in (0, later)]
        page = write_report(tmp_path, [*parts[0], *parts[1]])
        assert list(clips(page, 7)) == [0, later]
        sizes.append(page.stat().st_size)
    assert sizes[1] - sizes[0] < 100


def test_short_gaps_and_overlaps_keep_the_audio_aligned(tmp_path):
    samples = voices(2)
    parts = [(0, 8000), (12_000, 20_100), (20_000, 32_000)]
    steps = [step for start, end in parts for step in steps_of(samples[start:end], start)]
    samples[8000:12_000] = 0
    assert np.corrcoef(clips(write_report(tmp_path, steps), 0)[0], samples[:, 0])[0, 1] > 0.95


@pytest.mark.parametrize(("absent", "fallback"), [(["MP3"], "OGG"), (["MP3", "OGG"], "FLAC")])
def test_another_codec_stands_in_for_one_that_libsndfile_lacks(
    tmp_path, monkeypatch, absent, fallback
):
    def write(*arguments, format, real=sf.write):  # and, as before 0.13, no `compression_level`
        if format in absent:
            raise sf.LibsndfileError(1)
        real(*arguments, format=format)

    monkeypatch.setattr(sf, "write", write)
    assert codec.choose_codec(3600, tmp_path / "clip").format == fallback
    samples = voices(1)
    assert (
        np.corrcoef(clips(write_report(tmp_path, steps_of(samples)), 0)[0], samples[:, 0])[0, 1]
        > 0.9
    )


def test_memory_is_flat_with_length_and_with_speakers(tmp_path, monkeypatch):
    monkeypatch.setattr(codec, "CODECS", ())  # FLAC is quicker, and its bytes are more
    monkeypatch.setattr(sound, "CLIP", RATE)
    samples, peaks = np.random.default_rng(0).standard_normal((64 * BLOCK, 4)), []
    for rounds in (3, 12):
        parts = (
            steps_of(samples, k * len(samples), lambda _, k=k: {k + 1: 0}) for k in range(rounds)
        )
        tracemalloc.start()
        write_report(tmp_path, (step for part in parts for step in part))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_closing_twice_after_a_failure_leaves_no_file(tmp_path):
    report = Report(tmp_path, SQUARE, 1.0)
    for step in steps_of(voices(2)):
        report.add(step)
    empty = {"notes": [], "warnings": [], "turns": [], "transcripts": None, "start_time": None}
    with pytest.raises(OSError):
        report.write(tmp_path / "absent/report.html", title="", settings={}, **empty)
    report.close()
    report.close()
    assert list(tmp_path.iterdir()) == []
