"""The command with several arrays."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import soundfile as sf
import yaml
from bagging import Run
from groups import LEFT, RIGHT, SPAN, TALKER, at, group_file, spherical, take
from rich.console import Console
from rosbags.highlevel import AnyReader
from scenes import HEXAGON, RATE, circle, mix, voice

from bss_tracking_ros import load_array
from bss_tracking_ros.cli.main import main
from bss_tracking_ros.core.types import Tracks
from bss_tracking_ros.report.live import live_table


class Separated(NamedTuple):
    """The files of a run of the command."""

    array: Path
    recording: Path
    result: Path


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def separate(array, out, *words):
    return main(["separate", *map(str, words), f"--array={array}", f"--out={out}"])


@pytest.fixture(scope="module")
def separated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("group")
    array, audio = take(folder)
    assert separate(array, folder / "out", audio, "--bag") == 0
    return Separated(array, audio, folder / "out")


def split(audio, *paths, at=4):
    for path, part in zip(paths, np.hsplit(sf.read(audio)[0], [at]), strict=True):
        path.parent.mkdir(exist_ok=True)
        sf.write(path, part, RATE, "FLOAT")
    return paths


def test_the_table_has_the_position_and_its_covariance(separated):
    last = table(separated.result / "tracks.csv")[-6]  # the end of the speech, after which it grows
    assert [last[name] for name in "xy"] == pytest.approx(TALKER[:2], abs=0.15)
    covariance = [[last["cov_" + "".join(sorted(a + b))] for a in "xyz"] for b in "xyz"]
    assert 0 < np.linalg.eigvalsh(covariance).min() < 0.1**2
    assert last["azimuth_deg"] == pytest.approx(np.degrees(np.arctan2(last["y"], last["x"])), 0.01)


def test_a_file_per_array_and_the_array_in_the_result_give_the_same(separated, tmp_path, capsys):
    _, audio, out = separated
    array = tmp_path / "again.yaml"
    array.write_text(yaml.safe_dump(yaml.safe_load((out / "result.yaml").read_text())["array"]))
    files = split(audio, tmp_path / "b/take.wav", tmp_path / "a/take.wav")
    assert separate(array, tmp_path / "out", *files) == 0
    assert (tmp_path / "out/tracks.csv").read_text() == (out / "tracks.csv").read_text()
    assert "last x, y (m)" in capsys.readouterr().out


def test_a_batch_joins_each_takes_files_and_takes_bags(separated, tmp_path):
    array, audio, out = separated
    for name in ("monday", "tuesday"):
        split(audio, *(tmp_path / f"in/{name}_{side}.wav" for side in ("left", "right")))
    Run().audio(sf.read(audio, dtype="float32")[0], "ours").save(tmp_path / "in/run")
    assert separate(array, tmp_path / "out", tmp_path / "in", "--jobs=2") == 0
    tables = {p.parent.name: p.read_text() for p in tmp_path.glob("out/*day/tracks.csv")}
    expected = (out / "tracks.csv").read_text()
    assert tables == dict.fromkeys(("monday", "tuesday"), expected)
    ours, theirs = table(tmp_path / "out/run/tracks.csv"), table(out / "tracks.csv")
    assert ours.dtype.names[5:7] == ("stamp", "x")
    np.testing.assert_allclose(ours["x"], theirs["x"], atol=0.01)


def test_files_in_the_wrong_order_or_too_wide_are_refused(tmp_path, capsys):
    array = group_file(tmp_path, LEFT | {"microphones": HEXAGON.microphones.tolist()}, RIGHT)
    for count in (4, 5, 6):
        sf.write(tmp_path / f"{'abc'[count - 4]}.wav", np.zeros((RATE, count)), RATE)
    assert separate(array, tmp_path / "out", tmp_path / "a.wav", tmp_path / "c.wav") == 2
    assert "splits array 'left'" in capsys.readouterr().err
    assert separate(array, tmp_path / "out", tmp_path / "c.wav", tmp_path / "b.wav") == 2
    assert "has 11 channels" in capsys.readouterr().err
    for name, count in (("d", 3), ("e", 2)):
        sf.write(tmp_path / f"{name}.wav", np.zeros((RATE, count)), RATE)
    assert separate(array, tmp_path / "out", *(tmp_path / f"{name}.wav" for name in "bde")) == 0
    assert "warning: the files have [5, 3, 2] channels, which splits" in capsys.readouterr().err


def test_the_bag_shows_the_arrays_the_speaker_and_rays_that_meet_there(separated):
    with AnyReader([separated.result / "result.mcap"]) as bag:
        messages = [(c.topic, bag.deserialize(raw, c.msgtype)) for c, _, raw in bag.messages()]
    markers = [message.markers for topic, message in messages if topic == "/markers"][-1]
    places = {(m.ns, m.id): (m.pose.position.x, m.pose.position.y) for m in markers}
    assert (places["arrays", 0], places["arrays", 1]) == ((0, 0.6), (0, -0.6))
    assert places["speakers", 0] == places["uncertainty", 0] == pytest.approx(TALKER[:2], abs=0.15)
    assert [m.text for m in markers if m.ns == "array_names"] == ["left", "right"]
    points = np.concatenate([m.data.view("<f4") for t, m in messages if "cloud" in t]).reshape(
        -1, 5
    )
    arrays = np.concatenate([m.array for topic, m in messages if topic == "/measurements"])
    for index, y in enumerate((0.6, -0.6)):
        strong = points[(arrays == index) & (points[:, 3] > 0.3)]
        bearing = np.median(np.arctan2(strong[:, 1] - y, strong[:, 0]))
        assert bearing == pytest.approx(np.arctan2(TALKER[1] - y, TALKER[0]), abs=0.03)


def test_informed_mvdr_writes_a_bag_with_each_bins_owner(separated, tmp_path):
    assert (
        separate(separated.array, tmp_path, separated.recording, "--bag", "--method=informed-mvdr")
        == 0
    )
    with AnyReader([tmp_path / "result.mcap"]) as bag:
        connections = [c for c in bag.connections if c.topic == "/tracks"]
        message = [bag.deserialize(raw, c.msgtype) for c, _, raw in bag.messages(connections)][-10]
    assert len(message.tracks) == 1
    assert {each.name: each.values for each in message.extra}["owner"].max() == 0


def test_a_dead_microphones_array_is_named(separated, tmp_path, capsys):
    samples = sf.read(separated.recording)[0] * (np.arange(8) != 6)
    sf.write(tmp_path / "dead.wav", samples, RATE, "FLOAT")
    assert separate(separated.array, tmp_path / "out", tmp_path / "dead.wav") == 0
    assert "channel 6 (from 0), in array 'right', was dead" in capsys.readouterr().err


def test_the_live_table_has_positions_within_80_columns():
    console = Console(width=80, record=True)
    console.print(live_table(Tracks(SPAN, (at((-1.26, -0.01, 0)),))))
    text = console.export_text()
    assert "-1.3, 0.0" in text
    assert "behind   left    front   right  behind" in text


def test_listen_shows_each_arrays_levels_and_keeps_positions(pulse, tmp_path, capsys):
    triangle = {"microphones": circle(3, 0.04).microphones.tolist()}
    array, audio = take(tmp_path, LEFT | triangle, RIGHT | triangle)
    sf.write(audio, np.tile(sf.read(audio)[0], (40, 1)), RATE)
    pulse.play(audio)
    words = [f"--array={array}", "--device=pulse", "--seconds=2.6", f"--out={tmp_path}"]
    assert main(["listen", *words]) == 0
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("left (dBFS)", "right (dBFS)", "last x, y (m)"))
    last = table(tmp_path / "tracks.csv")[-1]
    assert [last["x"], last["y"]] == pytest.approx(TALKER[:2], abs=0.3)


def test_the_doctor_names_the_faulty_array_and_mends_it_in_place(tmp_path, capsys):
    hexagon = RIGHT | {"name": "[b]right", "microphones": HEXAGON.microphones.tolist()}
    array = group_file(tmp_path, LEFT, hexagon)
    group = load_array(array)
    turns = [(voice(6, (0.2, 3)), TALKER), (voice(6, (3, 6), seed=1), (-1.5, -0.2, 0))]
    audio = mix(*(spherical(group, *turn) for turn in turns))
    sf.write(tmp_path / "take.wav", audio * (np.arange(10) != 7), RATE)
    words = ["doctor", str(tmp_path / "take.wav"), f"--array={array}"]
    assert main([*words, f"--out={tmp_path}/mended.yaml"]) == 1
    printed = capsys.readouterr().out
    assert "[b]right: 3" in printed
    (fault,) = [line for line in printed.splitlines() if line.startswith("Fault")]
    assert "Array '[b]right': Channel 7 is dead" in fault
    mended = load_array(tmp_path / "mended.yaml")
    assert mended.used_channels == [0, 1, 2, 3, 4, 5, 6, 8, 9]
    expected = group.microphones[mended.used_channels]
    np.testing.assert_allclose(mended.microphones, expected, atol=1e-5)
    assert main([*words, "--from=0,90"]) == 2
    assert "--from needs a single array" in capsys.readouterr().err


@pytest.fixture
def simulate(tmp_path):
    pytest.importorskip("pyroomacoustics")
    sf.write(tmp_path / "voice.wav", voice(2), RATE)

    def run(**second):
        scene = {
            "room": {"size": [6, 5, 3], "t60": 0},
            "arrays": [LEFT | {"position": [2, 3, 1]}, RIGHT | {"position": [2, 1, 1]} | second],
            "talkers": [{"speech": "voice.wav", "position": [3.5, 2.5, 1]}],
            "noise": {"sensor_snr_db": 40},
        }
        (tmp_path / "scene.yaml").write_text(yaml.safe_dump(scene))
        assert main(["simulate", f"{tmp_path}/scene.yaml", f"--out={tmp_path}/scene"]) == 0
        return tmp_path / "scene"

    return run


def test_a_simulated_talker_is_found_where_the_truth_has_them(simulate, tmp_path, capsys):
    scene, scores = simulate(), tmp_path / "scores.json"
    assert f"--array {scene}/array.yaml" in capsys.readouterr().out
    assert yaml.safe_load((scene / "simulation.yaml").read_text())["origin"] == [2, 2, 1]
    assert list(table(scene / "truth.csv")[0])[-3:] == [1.5, 0.5, 0]
    assert separate(scene / "array.yaml", tmp_path / "out", scene / "mixture.flac") == 0
    words = ["evaluate", f"{tmp_path}/out", f"--json={scores}", "--no-audio"]
    assert main([*words, f"--truth={scene}"]) == 0
    assert "mean position error (m)" in capsys.readouterr().out
    assert json.loads(scores.read_text())["position"]["median_error_m"] < 0.1
    assert main([*words, f"--truth={scene}/left"]) == 0  # its positions are the room's
    assert json.loads(scores.read_text())["position"] is None


@pytest.mark.parametrize(
    ("second", "reason"),
    [({"yaw_deg": [[0, 0], [1, 9]]}, "'right' turns"), ({"position": [2, 3, 2]}, "0 m apart")],
)
def test_arrays_that_make_no_group_are_still_simulated(simulate, capsys, second, reason):
    scene = simulate(**second)
    assert reason in capsys.readouterr().out
    assert (scene / "left/array.yaml").exists()
    assert not (scene / "array.yaml").exists()


def test_position_errors_are_taken_over_the_matches_that_have_one(tmp_path):
    truth = "".join(f"{time},0,0,2,0,1\n" for time in range(4))
    (tmp_path / "truth.csv").write_text("time,talker,azimuth_deg,x,y,z\n" + truth)
    rows = "0,1,0,2.3,0.4,1.2\n1,1,0,2.1,0,0.8\n2,1,0,,,\n3,1,90,0,9,0\n"
    (tmp_path / "tracks.csv").write_text("time,id,azimuth_deg,x,y,z\n" + rows)
    assert (
        main(["evaluate", str(tmp_path), f"--truth={tmp_path}", f"--json={tmp_path}/s.json"]) == 0
    )
    expected = {"error_m": 0.3, "median_error_m": 0.3, "height_error_m": 0.2}
    assert json.loads((tmp_path / "s.json").read_text())["position"] == pytest.approx(expected)


def test_a_talker_at_the_origin_is_matched_by_a_track_just_across_it(tmp_path):
    (tmp_path / "truth.csv").write_text("time,talker,azimuth_deg,x,y\n0,0,0,0.05,0\n")
    (tmp_path / "tracks.csv").write_text("time,id,azimuth_deg,x,y\n0,1,180,-0.05,0\n")
    assert (
        main(["evaluate", str(tmp_path), f"--truth={tmp_path}", f"--json={tmp_path}/s.json"]) == 0
    )
    scores = json.loads((tmp_path / "s.json").read_text())
    assert scores["tracking"]["error_deg"] == pytest.approx(np.degrees(0.1))
    assert scores["position"] == {"error_m": 0.1, "median_error_m": 0.1, "height_error_m": None}
