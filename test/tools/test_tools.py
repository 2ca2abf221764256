"""Each script in tools/ runs from end to end, and writes where it is told to."""

import os
import re
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from scenes import RATE, ROOT, off_by, paths, run

from bss_tracking_ros import load_array


def run_tool(name, *words, check=True):
    # A script finds the sources only by this path, and the nodes then reuse their kernels.
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    command = [sys.executable, ROOT / "tools" / name, *words]
    environment = os.environ | {"PYTHONPATH": path}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert not (check and done.returncode), done.stdout + done.stderr
    return done


def test_every_script_has_a_smoke_test():
    tested = re.findall(r'run_tool\(\s*"([\w.]+)"', Path(__file__).read_text("utf-8"))
    assert {path.name for path in (ROOT / "tools").glob("[!_]*.py")} == set(tested)


def test_the_parameter_page_has_the_stages_and_the_nodes():
    page = run_tool("parameter_page.py").stdout
    assert "`tracking.max_speakers`" in page
    assert "`odometry_topic`" in page


@pytest.mark.skipif(not shutil.which("chromedriver"), reason="needs chromium and chromedriver")
def test_the_reports_picture_is_a_drawn_page(tmp_path):
    run_tool("report_picture.py", "--out", tmp_path / "report.png")
    picture = (tmp_path / "report.png").read_bytes()
    signature, width, height = struct.unpack(">8s8xII", picture[:24])
    assert (signature, width) == (b"\x89PNG\r\n\x1a\n", 1200)
    assert 400 < height < 1500
    assert len(picture) > 30_000  # an empty page packs into a few kilobytes


def test_the_demo_scenes_talker_is_where_its_truth_says(tmp_path):
    pytest.importorskip("piper", reason="needs: pip install piper-tts huggingface_hub")
    run_tool("make_demo_scene.py", "--out", tmp_path, "--seconds", "3")
    audio = sf.read(tmp_path / "three_talkers.flac", dtype="float32")[0]
    assert audio.shape == (3 * RATE, 6)
    truth = np.genfromtxt(tmp_path / "truth.csv", delimiter=",", names=True)
    (path,) = paths(run(load_array("respeaker_usb_4"), audio)).values()
    expected = np.interp(path[:, 0], truth["time"], truth["azimuth_deg"])
    assert np.median(off_by(path[:, 1], expected)) < 8


def test_a_release_is_stored_whole_and_only_once(tmp_path, monkeypatch):
    pytest.importorskip("bss_tracking_ros.msg", reason="needs ROS 2 and the build: run `make test`")
    from bss_tracking_ros.bags.reader import Bag

    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros_home"))
    folder = tmp_path / "stored"
    run_tool("store_release.py", "--out", folder)
    with Bag([folder / "run.mcap"]) as bag:
        assert {"/audio", "/tracks", "/speakers/slot_0/audio", "/utterances"} <= set(bag.topics)
    assert sf.read(folder / "result/speaker_1.wav")[0].std() > 1e-3
    assert "must never change" in run_tool("store_release.py", "--out", folder, check=False).stderr
