"""The pip installation."""

import os
import shutil
import subprocess
import sys
from xml.etree import ElementTree

from scenes import ROOT, SQUARE, arriving, lend_kernels, mix, run, voice

import bss_tracking_ros


def test_a_wheel_gives_the_command_and_its_presets(recording, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    ignored = shutil.ignore_patterns(".*", "build", "demo*", "*.egg-*", "__pycache__")
    shutil.copytree(ROOT, source, ignore=ignored)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source], check=True)
    (wheel,) = tmp_path.glob("*-py3-none-any.whl")
    subprocess.run([*pip, "install", "--no-deps", "--target", site, wheel], check=True)
    run(SQUARE, mix(arriving(SQUARE, voice(1), 0)))
    lend_kernels(site)
    environment = {k: v for k, v in os.environ.items() if not k.startswith("COVERAGE")}
    subprocess.run(
        [site / "bin/bss-tracking", "separate", recording, "--array=respeaker_usb_4", "--out=out"],
        cwd=tmp_path,
        env=environment | {"PYTHONPATH": str(site)},
        check=True,
    )
    assert (tmp_path / "out/speaker_2.wav").exists()
    assert (site / "bss_tracking_ros/config/arrays/respeaker_usb_4.yaml").exists()


def test_the_ros_package_and_the_wheel_have_one_version():
    manifest = ElementTree.parse(ROOT / "package.xml")
    assert manifest.findtext("version") == bss_tracking_ros.__version__
