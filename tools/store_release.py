"""Store a small bag and result folder of this release, which every later one must open.

    tools/with-ros python tools/store_release.py

It writes `test/stored/VERSION`. Run it when a format gains something, and never change an old one.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import soundfile as sf

from bss_tracking_ros import __version__
from bss_tracking_ros.nodes.harness import processes

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "bss_tracking_ros.cli"]
ARRAY, FIRST, LAST = "respeaker_usb_4", 6000, 22_000  # samples of the demo: its first words
SECONDS = 120  # enough for nodes that have to compile


def record(bag: Path, work: Path) -> None:
    sf.write(work / "talk.wav", *sf.read(ROOT / "demo/three_talkers.flac", start=FIRST, stop=LAST))
    recorder = subprocess.Popen([*COMMAND, "record", bag, "--seconds", str(SECONDS)])
    parameters = {"file": work / "talk.wav", "array": ARRAY}
    with (work / "log").open("wb") as log:
        nodes = [processes.start(name, parameters, log) for name in processes.SEPARATE]
        recorder.wait()
        processes.stop(nodes)


def main() -> None:
    folder = ROOT / "test/stored" / __version__
    folder.mkdir(parents=True)
    processes.keep_to_this_machine()
    with tempfile.TemporaryDirectory() as work:
        record(folder / "run.mcap", Path(work))
    options = ["--array", ARRAY, "--out", folder / "result"]
    subprocess.run([*COMMAND, "separate", folder / "run.mcap", *options], check=True)


if __name__ == "__main__":
    main()
