"""Each training script runs from end to end, and writes weights that the package can use."""

import subprocess
import sys

import numpy as np
import pytest
import soundfile as sf
from scenes import DEMO, RATE, ROOT, clatter

from bss_tracking_ros.methods.guided_wiener.separation import variance_network
from bss_tracking_ros.methods.guided_wiener.tracking import voice_classifier
from bss_tracking_ros.methods.guided_wiener.weights import read_weights, shipped_weights

pytest.importorskip("pyroomacoustics", reason="needs the extra `simulate`")
torch = pytest.importorskip("torch", reason="needs torch")

from tools.training import variances, voice  # noqa: E402

SCRIPTS = "rooms", "variances", "voice"


def train(script, *words, fails=False):
    assert script in SCRIPTS
    command = [sys.executable, "-m", f"tools.training.{script}", *map(str, words)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert bool(done.returncode) == fails, done.stdout + done.stderr
    return done.stderr if fails else done.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds `speech`, from the demo recording, and two `rooms` that were rendered from it."""
    folder, demo = tmp_path_factory.mktemp("training"), sf.read(DEMO)[0][:, 1]
    (folder / "speech").mkdir()
    for speaker, (start, stop) in enumerate([(0.7, 3.15), (4.7, 6.55), (9.95, 12.45), (0.9, 3)]):
        clip = demo[int(start * RATE) : int(stop * RATE)]
        sf.write(folder / f"speech/{speaker}-0-0.flac", clip, RATE)
    train("rooms", folder / "speech", folder / "rooms", "--count", 2)
    return folder


def test_every_script_has_a_smoke_test():
    assert sorted(path.stem for path in ROOT.glob("tools/training/[!_]*.py")) == list(SCRIPTS)


def test_a_room_holds_a_mixture_and_its_talkers(folder):
    room = np.load(folder / "rooms/0001.npz")
    assert room["mixture"].shape == (10 * RATE, len(room["microphones"]))
    assert len(room["early"]) == len(room["azimuth"]) > 0
    assert np.corrcoef(room["early"].sum(axis=0), room["mixture"][:, 0])[0, 1] > 0.3


def sampled(folder, weights):
    path = folder / "rooms/0001.npz"
    sample = variances.sample(path, variances.track(path), weights, np.random.default_rng(0))
    return {name: torch.from_numpy(array) for name, array in sample.items()}


def error_db(weights, batch):
    errors = variances.errors(list(map(torch.from_numpy, weights)), batch)
    signal = batch["weight"] * batch["truth"].abs() ** 2
    return 10 * float(torch.log10((batch["weight"] * errors).sum() / signal.sum()))


def test_fitting_the_variances_afresh_beats_no_correction(folder):
    out = folder / "variances.json"
    train("variances", folder / "rooms", out, "--afresh", "--rounds", 1, "--steps", 100)
    fitted = read_weights(out, variance_network.SIGNATURE)
    untrained = fitted._replace(output=0 * fitted.output, output_bias=0 * fitted.output_bias)
    batch = sampled(folder, untrained)
    assert error_db(fitted, batch) < error_db(untrained, batch) - 0.3 < -3


def test_the_sampled_bins_and_their_truth_belong_together(folder):
    weights = shipped_weights(variance_network.SIGNATURE)
    batch = sampled(folder, weights)
    microphone = torch.complex(batch["unit"][:, 0, 0], batch["unit"][:, 1, 0])[:, None]
    before = (batch["weight"] * (microphone - batch["truth"]).abs() ** 2).sum()
    after = (batch["weight"] * variances.errors(list(map(torch.tensor, weights)), batch)).sum()
    assert after < before / 2


def test_the_fitted_voice_network_tells_its_talkers_from_its_sounds(folder):
    out, dishes = folder / "voice.json", clatter(4, 0.2, 0.9, 1.3, 2.4, 3.1)
    sf.write(folder / "dishes.flac", dishes, RATE)
    inputs = folder / "rooms", folder / "speech", folder / "dishes.flac"
    assert "talkers, sounds and ghosts" in train("voice", *inputs, out, "--takes=3", "--steps=200")

    network = voice_classifier.VoiceNetwork(read_weights(out, voice_classifier.SIGNATURE))
    files = sorted((folder / "speech").iterdir())
    rows = voice.examples(folder / "rooms/0000.npz", files, sf.read(inputs[2])[0], takes=3)
    odds = np.array([network.classify(row[:-1].copy(), None).talker for row in rows])
    is_talker = rows[:, -1] == voice.TALKER
    assert np.median(odds[is_talker]) > 0 > np.median(odds[~is_talker])


def test_a_folder_without_rooms_and_an_impossible_output_are_refused(folder, tmp_path):
    assert "holds no rooms" in train("variances", tmp_path, tmp_path / "w.json", fails=True)
    refusal = train("variances", folder / "rooms", tmp_path / "absent/w.json", fails=True)
    assert "in a folder that exists" in refusal
