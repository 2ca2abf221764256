"""`separate` on bags, and the files that it writes on request."""

import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
import soundfile as sf
import soxr
import yaml
from bagging import START, Run
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from scenes import ROOT, arriving, mix, off_by, voice

from bss_tracking_ros import load_array
from bss_tracking_ros.cli.main import main

ARRAY = "--array=respeaker_usb_4"


def separate(out, *arguments):
    assert main(["separate", *map(str, arguments), ARRAY, f"--out={out}"]) == 0
    return np.genfromtxt(out / "tracks.csv", delimiter=",", names=True)


def decoded(path):
    """By topic, as Foxglove's library reads them from the definitions in the file."""
    messages = {}
    with path.open("rb") as file:
        reader = make_reader(file, decoder_factories=[DecoderFactory()])
        for _, channel, _, message in reader.iter_decoded_messages():
            messages.setdefault(channel.topic, []).append(message)
    return messages


@pytest.mark.parametrize(("kind", "rate"), [("ours", 16_000), ("bare", 48_000)])
def test_a_bag_gives_what_the_same_audio_in_a_file_does(speech, tmp_path, capsys, kind, rate):
    samples = np.round(soxr.resample(speech, 16_000, rate) * 32768) / 32768
    sf.write(tmp_path / "a.wav", samples, rate, "FLOAT")
    bag = Run().audio(samples, kind, size=480, rate=rate).save(tmp_path / "run")
    flags = [f"--rate={rate}", "--channels=6", "--format=S16_LE"] if kind == "bare" else []
    from_bag, from_file = (
        separate(tmp_path / "b", bag, *flags),
        separate(tmp_path / "a", tmp_path / "a.wav"),
    )
    assert "Heading: none in the bag; the array is taken as still." in capsys.readouterr().err
    assert from_bag.dtype.names == (*from_file.dtype.names, "stamp")
    assert all(np.array_equal(from_bag[name], from_file[name]) for name in from_file.dtype.names)
    np.testing.assert_allclose(from_bag["stamp"] - START, from_bag["time"], atol=1e-4)
    for name in ("speaker_1.wav", "speaker_2.wav", "speakers.labels.txt"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    record = yaml.safe_load((tmp_path / "b/result.yaml").read_text())
    assert (record["start_time"], record["topic"], record["input"]) == (START, "/audio", "run")
    turns = [line.split() for line in (tmp_path / "b/speakers.rttm").read_text().splitlines()]
    assert [(turn[1], turn[7]) for turn in turns] == [("run", "speaker_1"), ("run", "speaker_2")]


def test_a_bags_odometry_keeps_an_id_through_a_fast_turn(tmp_path):
    def yaw(time):
        return np.radians(60) * (1 - np.cos(np.pi * np.clip((time - 1.5) / 0.4, 0, 1)))

    image = arriving(load_array("respeaker_usb_4"), voice(3), lambda t: 20 - np.degrees(yaw(t)))
    run = Run().audio(np.pad(mix(image), ((0, 0), (1, 1)))).odometry(yaw, 3)
    bag = run.save(tmp_path / "run")
    table = separate(tmp_path / "out", bag, "--bag")
    assert set(table["id"]) == {1}
    assert off_by(table["azimuth_deg"], 20 - np.degrees(yaw(table["time"]))).mean() < 4
    last = decoded(tmp_path / "out/result.mcap")["/tracks"][-1]
    assert (last.fixed_frame_id, round(np.degrees(last.heading))) == ("odom", 120)
    assert len(set(separate(tmp_path / "still", bag, "--motion=none")["id"])) > 1
    (tmp_path / "still.csv").write_text("time,yaw_deg\n0,0\n3,0\n")
    assert len(set(separate(tmp_path / "file", bag, "--heading", tmp_path / "still.csv")["id"])) > 1


def test_a_gap_is_kept_in_every_result(speech, tmp_path, capsys):
    run = Run().audio(speech, "audio_utils", "/<b>ears", shift=lambda t: 60 * (t > 2.56))
    table = separate(out := tmp_path / "out", run.save(tmp_path / "run"), "--bag", "--report")
    assert "60.00 s of /<b>ears are missing, in a gap at 2.6 s" in capsys.readouterr().err
    assert not ((table["time"] > 2.6) & (table["time"] < 62.6)).any() and table["time"][-1] > 65
    streams = {int(p.stem[8:]): sf.read(p, dtype="float32")[0] for p in out.glob("speaker_*.wav")}
    magnitude = sum(map(np.abs, streams.values()))
    assert len(magnitude) == len(speech) + 60 * 16_000 and not magnitude[42_000:1_001_000].any()
    assert magnitude[20_000:40_000].mean() > 1e-3 < magnitude[1_002_000:].mean()
    page = (out / "report.html").read_text()
    assert "/\\u003cb>ears" in page and "<b>ears" not in page

    messages = decoded(out / "result.mcap")
    assert {"/measurements", "/measurement_cloud", "/markers", "/tracks"} < set(messages)
    for piece in messages["/speakers/slot_0/audio"]:
        start, stamp = piece.span.first_sample, piece.header.stamp
        assert (stamp.sec - START) * 10**9 + stamp.nanosec == start * 62_500
        assert np.array_equal(piece.samples, streams[piece.id][start:][: piece.span.n_samples])
    arrows = [m for m in messages["/markers"][-1].markers if m.ns == "speakers"]
    assert [(m.header.frame_id, m.pose.orientation.w) for m in arrows] == [("ears", 1.0)] * 2


def test_an_archive_of_bags_and_files(speech, tmp_path):
    (archive := tmp_path / "fleet").mkdir()
    Run().audio(speech[:32_000]).save(archive / "new", "sqlite3", "file")
    old = Run(ros1=True).audio(speech[:32_000], "audio_utils")
    for part in range(2):
        old.save(archive / f"old_{part}.bag", during=(part * 1.1, part * 1.1 + 1.1))
    for channel in range(4):
        sf.write(archive / f"mic{channel}.wav", speech[:32_000, channel + 1], 16_000)
    Run().odometry(np.sin, 1).save(archive / "mute")
    out = tmp_path / "out"
    assert main(["separate", str(archive), ARRAY, f"--out={out}", "--report", "--bag"]) == 1
    done = [path.parent for path in out.glob("*/result.yaml")]
    assert len(done) == 3 and "it has no audio topic" in (out / "index.csv").read_text("utf-8")
    assert len({(folder / "speaker_1.wav").read_bytes() for folder in done}) == 1
    assert all((folder / "report.html").exists() for folder in done)


def test_the_doctor_reads_a_bag_and_a_raw_file(speech, tmp_path, capsys):
    bag = Run().audio(speech, "audio_utils").save(tmp_path / "run")
    np.round(speech * 32768).astype("<i2").tofile(tmp_path / "a.raw")
    printed = []
    for inputs in ([bag], [tmp_path / "a.raw", "--rate=16000", "--channels=6", "--format=S16LE"]):
        assert main(["doctor", *map(str, inputs), ARRAY]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]


def test_transcripts_reach_every_file(recording, tmp_path):
    pytest.importorskip("transformers", reason="needs the extra `whisper`")
    options = "--transcribe", "--report", "--bag", "--set=whisper.model=openai/whisper-tiny"
    separate(tmp_path, recording, *options)
    transcripts = [
        json.loads(line) for line in (tmp_path / "transcripts.jsonl").read_text().splitlines()
    ]
    assert transcripts[0]["id"] == 1 and len(transcripts[0]["text"].split()) > 4
    assert f"speaker 1: {transcripts[0]['text']}" in (tmp_path / "speakers.labels.txt").read_text()
    assert json.dumps(transcripts[0]["text"]) in (tmp_path / "report.html").read_text()
    assert transcripts[0]["text"] in [
        each.text for each in decoded(tmp_path / "result.mcap")["/transcripts"]
    ]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--set=whisper.language=de"], "no effect without --transcribe"),
        (["--transcribe", "--set=whisper.langage=de"], "did you mean 'whisper.language'"),
        (["--transcribe", "--set=whisper.threads=0"], "whisper.threads must be"),
    ],
)
def test_wrong_settings_for_whisper(recording, tmp_path, capsys, options, cause):
    assert main(["separate", str(recording), ARRAY, f"--out={tmp_path}", *options]) == 2
    assert cause in capsys.readouterr().err


def test_record_checks_its_file_and_says_that_it_needs_ros(tmp_path, capsys):
    (earlier := tmp_path / "a.mcap").write_text("earlier")
    for path, cause in ((earlier, "pass --overwrite"), (tmp_path / "a", "must end in .mcap")):
        assert main(["record", str(path)]) == 2 and cause in capsys.readouterr().err
    bare = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [sys.executable, "-m", "bss_tracking_ros.cli", "record", earlier, "--overwrite"]
    done = subprocess.run(command, cwd=ROOT, env=bare, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2 and "record needs ROS 2" in done.stderr
    assert earlier.read_text() == "earlier"


def test_samples_that_are_no_numbers_are_counted_and_a_bang_leaves_the_report_audible(
    speech, tmp_path, capsys
):
    samples = speech.copy()
    samples[1000:1100, 2], samples[40_000, 1] = np.nan, 9e11
    sf.write(path := tmp_path / "a.wav", samples, 16_000, "FLOAT")
    flags = ["--array=respeaker_usb_4", f"--out={tmp_path / 'out'}", "--report"]
    assert main(["separate", str(path), *flags]) == 0
    assert "100 samples are NaN or infinite" in capsys.readouterr().err
    gain = re.search(r'"gain": ?([-+.e\d]+)', (tmp_path / "out/report.html").read_text("utf-8"))
    assert float(gain[1]) > 0.1


def test_a_report_and_labels_of_the_user_stay(recording, tmp_path, capsys):
    for name in ("report.html", "speakers.rttm"):
        (tmp_path / name).write_text("mine")
    command = ["separate", str(recording), "--array=respeaker_usb_4", f"--out={tmp_path}"]
    assert main(command) == main([*command, "--overwrite"]) == 0
    assert "speakers.rttm is not written" in capsys.readouterr().err
    assert main([*command, "--overwrite", "--report"]) == 2
    assert {(tmp_path / name).read_text() for name in ("report.html", "speakers.rttm")} == {"mine"}


def test_a_bag_by_its_metadata_with_one_gap_and_a_frame_that_it_lacks(speech, tmp_path, capsys):
    run = Run().audio(speech, "stamped").info(6).odometry(lambda t: 0, 5)
    lost = range(int((START + 1) * 1e9), int((START + 2) * 1e9))
    run.messages = [each for each in run.messages if each[0] not in lost]
    separate(tmp_path / "out", run.save(tmp_path / "run") / "metadata.yaml", "--frame-id=ear")
    printed = capsys.readouterr().err
    assert "in a gap at" in printed and "really" not in printed
    assert "TF has no turns of 'ear'" in printed


def test_raw_audio_in_which_nobody_is_found_points_to_the_flags(speech, tmp_path, capsys):
    (tmp_path / "a.raw").write_bytes(bytes(96_000))
    flags = "--rate=16000", "--channels=6", "--format=S16LE", f"--out={tmp_path / 'out'}"
    assert main(["separate", str(tmp_path / "a.raw"), ARRAY, *flags]) == 0
    assert "check that it really is 6 channels of S16LE at 16000 Hz" in capsys.readouterr().out
