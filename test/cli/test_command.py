"""`bss-tracking separate`."""

import os
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile as sf
import soxr
import yaml
from scenes import ROOT, SQUARE, arriving, mix, paths, run, streams, voice

from bss_tracking_ros import load_array
from bss_tracking_ros.cli.main import main
from bss_tracking_ros.io.array_file import describe_array

COMMAND = [sys.executable, "-m", "bss_tracking_ros.cli"]


def arguments(recording, out, *more):
    return ["separate", *map(str, (recording, "--array", "respeaker_usb_4", "--out", out, *more))]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def table(folder):
    return np.loadtxt(folder / "tracks.csv", delimiter=",", skiprows=1, ndmin=2)


def test_it_writes_what_the_pipeline_gives(recording, speech, tmp_path, capsys):
    out = tmp_path / "[bold]r\N{LATIN SMALL LETTER E WITH ACUTE}sult :smile:"
    assert main(arguments(recording, out)) == 0
    labels, audio = {"speakers.rttm", "speakers.labels.txt"}, {"speaker_1.wav", "speaker_2.wav"}
    assert set(contents(out)) == {"tracks.csv", "result.yaml", *labels, *audio}
    assert contents(out)["tracks.csv"].startswith(b"time,id,azimuth_deg,elevation_deg,activity\n")
    results, rows = run(load_array("respeaker_usb_4"), speech), table(out)
    for speaker, stream in streams(results).items():
        audio, rate = sf.read(out / f"speaker_{speaker}.wav", dtype="float32")
        assert (rate, audio.shape) == (16_000, (len(speech),))
        np.testing.assert_array_equal(audio, stream)
        columns = rows[rows[:, 1] == speaker][:, [0, 2, 3, 4]]
        np.testing.assert_allclose(columns, paths(results)[speaker], atol=0.006)
    printed = capsys.readouterr().out
    assert str(out) in printed
    assert printed.splitlines()[-2].split()[:2] == ["2", "0:03.4"]


def test_the_settings_of_a_result_give_it_again(recording, tmp_path):
    changes = "--set", "tracking.max_speakers=1", "--set", "separation.output=mvdr"
    assert main(arguments(recording, tmp_path / "a", *changes)) == 0
    settings = yaml.safe_load((tmp_path / "a/result.yaml").read_text())
    assert (settings["format"], settings["method"]["tracking"]["max_speakers"]) == (1, 1)
    again = []
    for kind in ("array", "method"):
        (tmp_path / kind).write_text(yaml.safe_dump(settings[kind]))
        again += [f"--{kind}", tmp_path / kind]
    assert main(arguments(recording, tmp_path / "b", *again)) == 0
    assert set(table(tmp_path / "b")[:, 1]) == {1}
    first, second = (sf.read(tmp_path / name / "speaker_1.wav")[0] for name in "ab")
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("name", "rate", "subtype"),
    [("a.wav", 48_000, "PCM_24"), ("a.WAV", 44_100, "FLOAT"), ("a.flac", 96_000, "PCM_16")],
)
def test_wav_and_flac_at_usual_rates(speech, tmp_path, name, rate, subtype):
    sf.write(tmp_path / name, soxr.resample(speech, 16_000, rate), rate, subtype)
    assert main(arguments(tmp_path / name, tmp_path)) == 0
    assert set(table(tmp_path)[:, 1]) == {1, 2}
    assert sf.info(tmp_path / "speaker_2.wav").frames == len(speech)


def test_a_heading_and_a_speaker_who_ends_and_returns(tmp_path, capsys):
    talker = voice(7, (0.3, 1.5), (4, 5))
    audio = mix(arriving(SQUARE, talker, lambda t: np.interp(t, [2, 3], [0, -120])))
    sf.write(tmp_path / "a.wav", audio, 16_000)
    (tmp_path / "a.yaml").write_text(yaml.safe_dump(describe_array(SQUARE)))
    (tmp_path / "a.csv").write_text("time,yaw_deg\n2,0\n3,120\n")
    more = (
        "--array",
        tmp_path / "a.yaml",
        "--heading",
        tmp_path / "a.csv",
        "--set=tracking.hold=0.5",
    )
    assert main(arguments(tmp_path / "a.wav", tmp_path, *more)) == 0
    assert set(table(tmp_path)[:, 1]) == {1}
    assert "taken as still outside" in capsys.readouterr().err
    stream = sf.read(tmp_path / "speaker_1.wav")[0]
    assert np.corrcoef(stream, talker)[0, 1] > 0.98
    assert not stream[45_000:50_000].any()
    assert not stream[-8000:].any()


def test_a_long_silence_shows_progress_and_nobody(tmp_path, capsys):
    sf.write(tmp_path / "a.flac", np.zeros((61 * 16_000, 6)), 16_000)
    assert main(arguments(tmp_path / "a.flac", tmp_path / "out")) == 0
    printed = capsys.readouterr()
    assert (printed.out.splitlines()[0], printed.err) == ("Nobody spoke.", "60 of 61 s\n")


def test_a_terminal_gets_a_progress_bar(recording, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert main(arguments(recording, tmp_path)) == 0
    assert "100%" in capsys.readouterr().err


def test_a_file_that_is_cut_short_gives_what_is_there(recording, tmp_path, capsys):
    (tmp_path / "cut.flac").write_bytes(recording.read_bytes()[: recording.stat().st_size // 2])
    assert main(arguments(tmp_path / "cut.flac", tmp_path)) == 0
    assert "cut short after" in capsys.readouterr().err
    assert 2 < table(tmp_path)[-1, 0] < 3.5


@pytest.mark.parametrize(
    ("audio", "more", "cause"),
    [
        ("gone.wav", "", "gone.wav: no such file"),
        ("mm.yaml", "", "not a WAV or FLAC file"),
        ("pipe", "", "it is a pipe"),
        ("mono.wav", "", "is mono, but array 'respeaker_usb_4' needs 6"),
        ("empty.wav", "", "holds no audio"),
        (None, "--array respeaker", "respeaker_usb_4, respeaker_xvf3800"),
        (None, "--array mm.yaml", "millimetres"),
        (None, "--array key.yaml", "unknown key 'mics'"),
        (None, "--method best", "the presets are guided-wiener"),
        (None, "--set tracking.max_speaker=2", "did you mean 'tracking.max_speakers'"),
        (None, "--set hold", "STAGE.NAME=VALUE"),
        (None, "--heading gone.csv", "gone.csv: no such file"),
        (None, "--out mono.wav", "needs a folder"),
    ],
)
def test_bad_input_gets_one_line(recording, tmp_path, monkeypatch, capsys, audio, more, cause):
    monkeypatch.chdir(tmp_path)
    os.mkfifo("pipe")
    sf.write("mono.wav", np.zeros(100), 16_000)
    sf.write("empty.wav", np.zeros((0, 6)), 16_000)
    (tmp_path / "mm.yaml").write_text("microphones: [[-32, 0, 0], [32, 0, 0]]")
    (tmp_path / "key.yaml").write_text("mics: []")
    with pytest.raises(SystemExit) as stop:
        sys.exit(main(arguments(audio or recording, "out", *more.split())))
    (line,) = capsys.readouterr().err.splitlines()
    assert stop.value.code == 2
    assert cause in line
    assert not (tmp_path / "out").exists()


def test_an_earlier_result_is_replaced_only_when_asked(recording, tmp_path, capsys):
    (tmp_path / "notes.txt").write_text("mine")
    assert main(arguments(recording, tmp_path)) == 0
    before, fewer = contents(tmp_path), "--set=tracking.max_speakers=1"
    assert main(arguments(recording, tmp_path, fewer)) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert contents(tmp_path) == before
    assert main(arguments(recording, tmp_path, fewer, "--overwrite")) == 0
    assert set(contents(tmp_path)) == set(before) - {"speaker_2.wav"}


@pytest.mark.parametrize("trouble", ["interrupt", "file too large"])
def test_a_run_that_fails_leaves_the_earlier_result(recording, speech, tmp_path, trouble):
    out, long = tmp_path / "out", tmp_path / "long.wav"
    assert main(arguments(recording, out)) == 0
    before = contents(out)
    sf.write(long, np.tile(speech, (40, 1)), 16_000)
    command = COMMAND + arguments(long, out, "--overwrite")
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as process:
        if trouble == "file too large":
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))
        else:
            while (
                process.poll() is None and not (out / "result.partial/new/speaker_1.wav").exists()
            ):
                time.sleep(0.01)
            os.kill(process.pid, signal.SIGINT)
        (line,) = process.communicate(timeout=120)[1].splitlines()
    status, cause = (2, "cannot write") if trouble == "file too large" else (130, "interrupted")
    assert process.returncode == status
    assert cause in line
    assert contents(out) == before


def test_overwrite_spares_the_input_and_undoes_a_failed_move(recording, tmp_path, capsys):
    assert main(arguments(recording, tmp_path, "--set=tracking.max_speakers=1")) == 0
    (tmp_path / "speaker_7.wav").write_bytes(recording.read_bytes())
    before = contents(tmp_path)
    assert main(arguments(tmp_path / "speaker_7.wav", tmp_path, "--overwrite")) == 2
    assert "its own input" in capsys.readouterr().err
    (tmp_path / "speaker_2.wav").mkdir()
    assert main(arguments(recording, tmp_path, "--overwrite")) == 2
    (tmp_path / "speaker_2.wav").rmdir()
    assert contents(tmp_path) == before


def test_a_flac_file_without_its_length_is_read_whole(recording, speech, tmp_path, capsys):
    data = bytearray(recording.read_bytes())
    data[22:26] = bytes(4)  # STREAMINFO's sample count, which an encoder on a pipe leaves at 0
    (tmp_path / "piped.flac").write_bytes(data)
    assert main(arguments(tmp_path / "piped.flac", tmp_path)) == 0
    assert capsys.readouterr().err == ""
    assert sf.info(tmp_path / "speaker_1.wav").frames == len(speech)
