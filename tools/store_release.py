"""Store a small bag and result folder of this release, which every later one must open.

    tools/with-ros python tools/store_release.py [--out DIR]

It writes `test/stored/VERSION`. Run it when a format gains something, and never change an old one.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import rclpy
import soundfile as sf
from rclpy.executors import SingleThreadedExecutor

from bss_tracking_ros import __version__
from bss_tracking_ros.nodes.harness import processes
from bss_tracking_ros.nodes.harness.recorder import WAIT_FOR, Recorder

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "bss_tracking_ros.cli"]
ARRAY = "respeaker_usb_4"
FIRST_WORDS = {"start": 6000, "stop": 22_000}  # samples of the demo recording
LONGEST = 240  # seconds of recording; enough for nodes that have to compile
GRACE = 2  # seconds after the last audio, for the messages that follow it


def record(bag: Path, work: Path) -> None:
    """Play the demo's first words through the four nodes, and record the graph into `bag`."""
    sf.write(work / "talk.wav", *sf.read(ROOT / "demo/three_talkers.flac", **FIRST_WORDS))
    listener, executor = Recorder(lambda *_: None, lambda *_: None), SingleThreadedExecutor()
    executor.add_node(listener)
    command = [*COMMAND, "record", str(bag), "--seconds", str(LONGEST)]
    recorder = subprocess.Popen(command, stdout=subprocess.PIPE)
    assert recorder.stdout
    recorder.stdout.readline()  # it says when it has begun to record
    parameters = {"file": work / "talk.wav", "array": ARRAY, "wait_for": WAIT_FOR}
    with (work / "log").open("wb") as log:
        nodes = [processes.start(name, parameters, log) for name in processes.SEPARATE]
        try:
            while not listener.finished and recorder.poll() is None:
                executor.spin_once(timeout_sec=0.1)
            time.sleep(GRACE)
        finally:
            processes.stop([recorder])
            processes.stop(nodes)
    if not listener.finished:
        raise SystemExit(f"the audio did not come through:\n{(work / 'log').read_text()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    default = ROOT / "test/stored" / __version__
    parser.add_argument("--out", type=Path, default=default, metavar="DIR", help="a new folder")
    folder = parser.parse_args().out
    if folder.exists():
        parser.error(f"{folder} exists, and what a release has stored must never change")
    folder.mkdir(parents=True)
    processes.keep_to_this_machine()
    rclpy.init(args=[])
    with tempfile.TemporaryDirectory() as work:
        record(folder / "run.mcap", Path(work))
    rclpy.shutdown()
    options = ["--array", ARRAY, "--out", folder / "result"]
    subprocess.run([*COMMAND, "separate", folder / "run.mcap", *options], check=True)


if __name__ == "__main__":
    main()
