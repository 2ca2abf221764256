"""Simulated scenes obey physics, and `simulate` writes what `separate` and `evaluate` read."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
import soxr
import yaml
from scenes import CUBE, PAIR, RATE, ROOT, SQUARE, voice
from scipy.signal import correlate, csd, hilbert, welch

pra = pytest.importorskip("pyroomacoustics", reason="needs the simulate extra")
from bss_tracking_ros.cli.main import main  # noqa: E402
from bss_tracking_ros.evaluation.render import render  # noqa: E402
from bss_tracking_ros.evaluation.scene import PlacedArray, Scene, Talker, Timeline  # noqa: E402
from bss_tracking_ros.evaluation.scene_file import load_scene  # noqa: E402

ARRAY = {"array": "respeaker_usb_4", "position": [3, 2.4, 1.1]}
TALKER = {"speech": "voice.wav", "position": [4, 3.4, 1.5]}
SCENE = {"room": {"size": [6, 5, 3], "t60": 0}, "arrays": [ARRAY], "talkers": [TALKER]}
CLICK = 0.1 * (np.arange(801) == 800)


def placed(array, position=(3, 2.4, 1.1)):
    return PlacedArray("a", array, np.array(position), Timeline.still(0))


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def files(folder):
    return {
        p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()
    }


@pytest.fixture
def simulate(tmp_path):
    """Runs the command on the plain scene with some keys changed, into `tmp_path / "out"`."""
    sf.write(tmp_path / "voice.wav", soxr.resample(voice(1, (0, 1)), RATE, 22_050), 22_050)

    def run(*flags, **changes):
        (tmp_path / "scene.yaml").write_text(yaml.safe_dump(SCENE | changes))
        return main(["simulate", f"{tmp_path}/scene.yaml", f"--out={tmp_path}/out", *flags])

    return run


@pytest.mark.parametrize(
    ("size", "t60", "rate"),
    [((6, 5, 2.8), 0.2, RATE), ((4, 3.5, 2.5), 1.0, RATE), ((15, 3, 2.5), 0.5, 48_000)],
)
def test_the_room_decays_as_asked(size, t60, rate):
    talker = Talker(CLICK, Timeline.still([1, 1, 1.6]))
    mixture = render(Scene(size, t60, 1.2 * t60 + 0.2, (talker,), (placed(SQUARE),), rate)).mixture
    decays = [pra.experimental.measure_rt60(h.astype(float), rate, 30) for h in mixture.T]
    assert np.mean(decays) == pytest.approx(t60, rel=0.08)


def test_the_floor_reflects_on_time_and_the_tail_goes_on_at_the_reflections_level():
    # At the array's height, images would arrive in pairs and sum to more than their energies.
    talker = Talker(CLICK, Timeline.still([3.48, 3.08, 1.7]))
    rendering = render(Scene((7.13, 5.87, 3.71), 0.8, 0.3, (talker,), (placed(PAIR),)))
    response, early = rendering.mixture[800:, 0], rendering.early[0, 800:, 0]
    assert response.argmax() == round(RATE / 343)
    assert 80 + response[80:180].argmax() == round(np.hypot(0.8, 2.8) * RATE / 343)
    before, after = (np.sum(response[at : at + 480] ** 2) for at in (370, 1010))
    assert 10 * np.log10(before / after) == pytest.approx(60 * 0.04 / 0.8, abs=2)
    np.testing.assert_allclose(early[:840], response[:840], atol=1e-6)
    assert np.sum(early[900:] ** 2) < 0.01 * np.sum(response[900:] ** 2)


def test_an_approaching_tone_rises_in_pitch_and_level():
    tone = 0.1 * np.sin(2 * np.pi * 3000 * np.arange(RATE) / RATE)
    path = Timeline([0, 1], [[7, 2.44, 1.1], [4, 2.44, 1.1]])
    mixture = render(Scene((8, 5, 3), 0, 1, (Talker(tone, path),), (placed(PAIR),))).mixture[:, 0]
    wave, times = hilbert(mixture)[2000:-2000], np.arange(2000, RATE - 2000) / RATE
    pitch = np.polyfit(times, np.unwrap(np.angle(wave)), 1)[0] / (2 * np.pi)
    assert pitch == pytest.approx(3000 * (1 + 3 / 343), abs=0.5)
    np.testing.assert_allclose(np.abs(wave), 0.1 / (4 - 3 * times), rtol=0.01)


def test_a_turning_array_hears_a_walker_from_where_the_truth_says(simulate, tmp_path):
    sf.write(tmp_path / "hiss.wav", np.random.default_rng(0).normal(0, 0.1, 48_000), 48_000)
    array = {"microphones": CUBE.microphones.tolist(), "yaw_deg": [[0, 150], [1, 210]]}
    talker = {"speech": "hiss.wav", "path": [[0, 5, 1, 1.8], [1, 5, 2.4, 1.8]]}
    arrays = [array | {"position": [2, 2.4, 1]}]
    assert simulate(rate=48_000, duration=1, arrays=arrays, talkers=[talker]) == 0
    mixture, rate = sf.read(tmp_path / "out/mixture.flac")
    truth = table(tmp_path / "out/truth.csv")
    for row in truth[5::10]:
        frame = soxr.resample(mixture[round(row["time"] * rate) - 240 :][:480], 1, 8)
        lags = [correlate(frame[:, 0], each).argmax() - len(frame) + 1 for each in frame.T]
        fit = np.linalg.lstsq(np.c_[CUBE.centred, np.ones(8)], lags, rcond=None)[0][:3]
        assert (
            abs((np.degrees(np.arctan2(fit[1], fit[0])) - row["azimuth_deg"] + 9) % 360 - 9) < 0.5
        )
        elevation = np.degrees(np.arcsin(fit[2] / np.linalg.norm(fit)))
        assert elevation == pytest.approx(row["elevation_deg"], abs=0.5)
    assert truth[-1]["azimuth_deg"] == pytest.approx(150, abs=1)  # along +x, seen from 210 degrees
    assert table(tmp_path / "out/heading.csv")[25].tolist() == (0.5, 180)


def test_noise_has_its_level_and_is_diffuse_across_arrays():
    talkers = (Talker(voice(12, (0, 6)), Timeline.still([1, 1, 1.5])),)
    arrays = (placed(PAIR), placed(PAIR, (3.5, 2.4, 1.1)))
    scene = Scene((6, 5, 3), 0, 12, talkers, arrays, diffuse_snr_db=10)
    for each, snr_db in ((replace(scene, diffuse_snr_db=None, sensor_snr_db=30), 30), (scene, 10)):
        sound = render(each)
        speech = sound.images[0, np.repeat(sound.speaking[0], 320), 0]
        assert 20 * np.log10(speech.std() / sound.noise[:, 0].std()) == pytest.approx(
            snr_db, abs=0.1
        )
        np.testing.assert_allclose(sound.images[0] + sound.noise, sound.mixture, atol=1e-7)
    frequency, power = welch(sound.noise, RATE, nperseg=512, axis=0)
    for other, metres in ((1, 0.08), (2, 0.5)):
        cross = csd(sound.noise[:, 0], sound.noise[:, other], RATE, nperseg=512)[1]
        coherence = cross.real / np.sqrt(power[:, 0] * power[:, other])
        np.testing.assert_allclose(coherence, np.sinc(2 * frequency * metres / 343), atol=0.12)


def test_mismatch_stays_within_its_bounds():
    talkers = (Talker(voice(1), Timeline.still([1, 1, 1.5])),)
    scene = Scene((6, 5, 3), 0, 1, talkers, (placed(CUBE),))
    exact = render(scene).mixture
    gains = 20 * np.log10(render(replace(scene, gain_error_db=2)).mixture.std(0) / exact.std(0))
    assert 1 < np.abs(gains).max() <= 2
    moved = render(replace(scene, position_error=0.001)).mixture
    assert 0.005 < (moved - exact).std() / exact.std() < 0.1


def test_speech_of_any_rate_starts_on_time_at_its_level(simulate, tmp_path):
    assert simulate(rate=11_025, talkers=[TALKER | {"start": 1, "level_db": -6}]) == 0
    (talker,) = load_scene(tmp_path / "scene.yaml").talkers
    truth = table(tmp_path / "out/truth.csv")
    spoken = truth["time"][truth["speaking"] > 0]
    assert (spoken[0], spoken[-1], truth["time"][-1]) == pytest.approx((1, 2, 2.5), abs=0.2)
    assert 10 * np.log10(np.mean(talker.signal[11_025:22_050] ** 2)) == pytest.approx(
        -33.5, abs=1.5
    )


def test_a_shout_does_not_clip(simulate, tmp_path, capsys):
    assert simulate(talkers=[TALKER | {"level_db": 40}]) == 0
    assert np.abs(sf.read(tmp_path / "out/mixture.flac")[0]).max() == pytest.approx(0.9, abs=1e-3)
    assert "so as not to clip" in capsys.readouterr().out


def test_the_example_is_separated_and_scored_by_the_commands_that_it_suggests(tmp_path, capsys):
    assert main(["simulate", str(ROOT / "demo/scene.yaml"), f"--out={tmp_path}"]) == 0
    separate, evaluate = (line.split()[1:] for line in capsys.readouterr().out.splitlines()[-2:])
    assert main(separate) == 0
    assert main([*evaluate, f"--json={tmp_path}/scores.json"]) == 0
    scores = json.loads((tmp_path / "scores.json").read_text())
    assert scores["tracking"]["recall"] > 0.9
    assert scores["tracking"]["error_deg"] < 4
    assert scores["tracking"]["id_switches"] == 0
    if "fast_bss_eval" in sys.modules:
        assert scores["separation"]["mean"]["sdr_gain"] > 6


def test_several_arrays_share_one_clock(simulate, tmp_path):
    (tmp_path / "pair.yaml").write_text("microphones: [[0, 0.04, 0], [0, -0.04, 0]]")
    arrays = [
        ARRAY | {"name": "robot"},
        {"name": "desk", "array": "pair.yaml", "position": [1, 1, 1], "yaw_deg": 90},
        {"array": "minidsp_uma16", "position": [5, 1, 1]},
    ]
    assert simulate(arrays=arrays, noise={"diffuse_snr_db": 20}) == 0
    out = tmp_path / "out"
    whole = sf.read(out / "mixture.wav")[0]
    robot, desk, _ = yaml.safe_load((out / "simulation.yaml").read_text())["arrays"]
    assert (desk["position"], desk["yaw_deg"], desk["channels"]) == ([1, 1, 1], 90, [4, 5])
    stream = sf.read(out / "robot/mixture.flac")[0]
    np.testing.assert_allclose(stream[:, 1:5], whole[:, robot["channels"]], atol=2e-7)
    assert not stream[:, 5].any()
    np.testing.assert_allclose(sf.read(out / "desk/mixture.flac")[0], whole[:, 4:6], atol=2e-7)
    assert sf.info(out / "array2/mixture.wav").channels == 16
    expected = np.degrees(np.arctan2(2.4, 3)) - 90
    assert table(out / "desk/truth.csv")["azimuth_deg"] == pytest.approx(expected, abs=0.01)


def test_the_seed_decides_every_byte(simulate, tmp_path):
    reverberant = {"room": {"size": [6, 5, 3], "t60": 0.3}, "noise": {"diffuse_snr_db": 20}}
    runs = []
    for seed in (1, 2, 1):
        assert simulate("--overwrite", seed=seed, **reverberant) == 0
        runs.append(files(tmp_path / "out"))
    assert runs[0] == runs[2]
    assert runs[0]["mixture.flac"] != runs[1]["mixture.flac"]


def test_only_an_earlier_scene_is_replaced_and_only_when_asked(simulate, tmp_path, capsys):
    out = tmp_path / "out"
    assert simulate(arrays=[ARRAY, ARRAY]) == 0
    for name in ("array0/notes.txt", "talker_0.flac"):
        (out / name).write_text("mine")
    before = files(out)
    assert simulate() == simulate("--overwrite") == 2
    assert files(out) == before
    first, second = capsys.readouterr().err.splitlines()
    assert "pass --overwrite" in first
    assert "talker_0.flac that is not from a simulation" in second
    assert simulate("--overwrite", talkers=[], duration=1) == 0
    simulated = {"mixture.flac", "array.yaml", "truth.csv", "simulation.yaml"}
    assert set(files(out)) == simulated | {"array0/notes.txt", "talker_0.flac"}
    assert not (out / "array1").exists()


def test_a_failure_leaves_the_folder_as_it_was(simulate, tmp_path, monkeypatch, capsys):
    assert simulate() == 0
    before, move = files(tmp_path / "out"), Path.replace

    def full_disk(source, target):
        if Path(target).name == "truth.csv" and source.name.startswith("new"):
            raise OSError(28, "No space left on device")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", full_disk)
    assert simulate("--overwrite", arrays=[ARRAY, ARRAY]) == 2
    assert "No space left" in capsys.readouterr().err
    assert files(tmp_path / "out") == before
    assert len(list((tmp_path / "out").iterdir())) == len(before)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"talker": []}, "did you mean 'talkers'"),
        ({"room": {"size": [600, 500, 300], "t60": 0.3}}, "room: size must be 1.5 to 50 metres"),
        ({"room": {"size": [6, 5, 3], "t60": 300}}, "t60 must be a number from 0 to 3"),
        ({"room": {"size": [6, 5, 3]}}, "'t60' is missing"),
        ({"rate": 16}, "rate must be a number from 8000"),
        ({"duration": 1e9}, "duration must be a number from 0.1 to 600"),
        ({"duration": 600, "rate": 96_000}, "the limit is 260 s"),
        ({"talkers": []}, "'duration' is missing"),
        ({"arrays": []}, "it needs 'arrays'"),
        ({"arrays": [ARRAY | {"array": "respeaker"}]}, "the presets are"),
        ({"arrays": [ARRAY | {"name": "../up"}]}, "name must be"),
        ({"arrays": [ARRAY | {"position": [0.02, 1, 1]}]}, "a microphone of 'array0' at"),
        ({"talkers": [TALKER | {"position": [7, 1, 1]}]}, "talker 0 at [7.0, 1.0, 1.0] is outside"),
        ({"talkers": [TALKER | {"position": [1, 1]}]}, "position must be [x, y, z]"),
        ({"talkers": [TALKER | {"speech": "gone.wav"}]}, "gone.wav: no such file"),
        ({"talkers": [TALKER | {"start": 5}], "duration": 2}, "says nothing before the scene ends"),
        (
            {"talkers": [{"speech": "voice.wav", "path": [[0, 2, 2.4, 1.1], [1, 4, 2.4, 1.1]]}]},
            "talker 0 is within 5 cm of a microphone",
        ),
    ],
)
def test_a_bad_scene_is_refused_in_one_line(simulate, tmp_path, capsys, changes, words):
    assert simulate(**changes) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert not (tmp_path / "out").exists()


def test_without_the_extra_it_says_what_to_install(simulate, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pyroomacoustics", None)
    for name in ("render", "acoustics"):
        monkeypatch.delitem(sys.modules, f"bss_tracking_ros.evaluation.{name}")
    assert simulate() == 2
    assert "pip install pyroomacoustics" in capsys.readouterr().err
