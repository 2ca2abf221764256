"""The pip installation, and the layers that keep it free of ROS."""

import ast
import os
import shutil
import subprocess
import sys
from xml.etree import ElementTree

from scenes import ROOT, SQUARE, arriving, lend_kernels, mix, run, voice

import bss_tracking_ros

LAYERS = [
    {"core"},
    {"conditioning", "localization", "tracking", "separation"},
    {"method"},
    {"pipeline", "warm_up"},
    {"io", "report", "robot", "speech"},
    {"messages"},
    {"bags"},
    {"doctor", "evaluation", "replay"},
    {"nodes"},
    {"cli"},
]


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


def test_imports_point_one_way_and_only_the_nodes_know_ros():
    depth = {name: index for index, layer in enumerate(LAYERS) for name in layer}
    for path in ROOT.glob("bss_tracking_ros/*/**/*.py"):
        own = path.relative_to(ROOT).parts[1]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if not isinstance(node, ast.Import | ast.ImportFrom):
                continue
            top, *rest = (getattr(node, "module", None) or node.names[0].name).split(".")
            assert own == "nodes" or not (top == "rclpy" or top.endswith("_msgs")), path
            if top == "bss_tracking_ros" and rest and rest[0] != own:
                assert depth[rest[0]] < depth[own], path


def test_the_ros_package_and_the_wheel_have_one_version():
    manifest = ElementTree.parse(ROOT / "package.xml")
    assert manifest.findtext("version") == bss_tracking_ros.__version__
