"""The cost of `bss-tracking separate` on bags, beside the same audio in a WAV file.

    python -m benchmarks.replay.bags AUDIO ARRAY [--minutes 1] [--rounds 5] [--report]

The audio is repeated to the length, and then to ten times that. Each bag also holds odometry at
50 Hz, and the WAV file has the same turns as a heading file. Figures are for the whole command on
one thread, with its start-up; the inputs take turns, and medians are shown.
"""

import os
import statistics
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile as sf

from benchmarks.support import options
from benchmarks.support.commands import ONE_THREAD, Cost, separate

_TESTS = Path(__file__).parents[2] / "test"


class Format(NamedTuple):
    """How a bag holds its audio, in the terms of test/bagging.py."""

    storage: str
    compression: str | None
    message: str
    samples_per_message: int


FORMATS = {
    "MCAP, our frames": Format("mcap", None, "ours", 512),
    "MCAP with zstd, audio_utils": Format("mcap", "storage", "audio_utils", 512),
    "sqlite3, mgonzs13": Format("sqlite3", None, "mgonzs13", 512),
    "MCAP, ros-drivers at 10 ms": Format("mcap", None, "stamped", 160),
    "ROS 1 with LZ4, ros-drivers at 10 ms": Format("ros1", "lz4", "bare", 160),
    "ROS 1 with bzip2, audio_utils": Format("ros1", "bz2", "audio_utils", 512),
}


def sway(time: float) -> float:
    """The robot's yaw in radians."""
    return 0.02 * np.sin(time)


def write_inputs(audio: Path, seconds: float, folder: Path) -> dict[str, list[object]]:
    """Write the WAV file and every bag. Returns the command's arguments for each."""
    sys.path.append(str(_TESTS))  # only the tests can write other projects' messages
    from bagging import Run

    once, rate = sf.read(audio, dtype="float32")
    samples = np.resize(once, (round(seconds * rate), once.shape[1]))
    folder.mkdir()
    sf.write(folder / "audio.wav", samples, rate, "PCM_16")
    rows = (f"{t:.2f},{np.degrees(sway(t)):.5f}\n" for t in np.arange(0, seconds + 0.1, 0.02))
    (folder / "heading.csv").write_text("time,yaw_deg\n" + "".join(rows))
    inputs: dict[str, list[object]] = {
        "WAV": [folder / "audio.wav", "--heading", folder / "heading.csv"]
    }
    for number, (name, (storage, compression, kind, size)) in enumerate(FORMATS.items()):
        run = Run(storage == "ros1", kind if kind == "mgonzs13" else "drivers")
        run.audio(samples, kind, size=size, rate=rate).odometry(sway, seconds)
        if kind in ("bare", "stamped"):
            run.info(samples.shape[1], rate=rate)
        inputs[name] = [run.save(folder / f"{number}.bag", storage, compression)]
    return inputs


def show(short: dict[str, list[Cost]], long: dict[str, list[Cost]]) -> None:
    """Print the medians over the rounds, from each input's costs at the two lengths."""
    print(f"{'':38}CPU s, short and long; over the WAV's; long over short: time, memory")
    for name in short:
        first, second = (Cost(*np.median(costs[name], axis=0)) for costs in (short, long))
        over_wav = [
            statistics.median(a.cpu / b.cpu for a, b in zip(costs[name], costs["WAV"], strict=True))
            for costs in (short, long)
        ]
        print(
            f"{name:38}{first.cpu:6.2f} {second.cpu:6.2f}  {over_wav[0]:.2f} {over_wav[1]:.2f} "
            f" {second.wall / first.wall:4.1f} {second.megabytes / first.megabytes:.2f}"
            f" ({second.megabytes:.0f} MB)"
        )


def main() -> None:
    parser = options.parser(__doc__)
    add = parser.add_argument
    add("audio", type=Path, metavar="AUDIO")
    add("array", metavar="ARRAY")
    add("--minutes", type=options.at_least(0.001), default=1, help="of the short inputs")
    options.add_count(parser, "--rounds", 5, "timed rounds")
    add("--rows", type=options.at_least(1), metavar="N", help="time just the first N inputs")
    add("--report", action="store_true", help="only the WAV file, with a report")
    arguments = parser.parse_args()
    os.environ.update(ONE_THREAD)
    with tempfile.TemporaryDirectory() as folder:
        work, lengths = Path(folder), (60 * arguments.minutes, 600 * arguments.minutes)
        # Another process writes them, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            folders = work / "short", work / "long"
            inputs = list(pool.map(write_inputs, [arguments.audio] * 2, lengths, folders))
        flags = ["--array", arguments.array, "--out", work / "out", "--overwrite"]
        flags += ["--report"] * arguments.report
        names = ["WAV"] if arguments.report else list(inputs[0])[: arguments.rows]
        separate([*inputs[0]["WAV"], *flags])  # compiles, if need be
        costs: list[dict[str, list[Cost]]] = [{name: [] for name in names} for _ in lengths]
        for _ in range(arguments.rounds):
            for inputs_of_length, costs_of_length in zip(inputs, costs, strict=True):
                for name in names:
                    costs_of_length[name].append(separate([*inputs_of_length[name], *flags]))
        show(*costs)
        if arguments.report:
            print(f"the long report has {(work / 'out/report.html').stat().st_size / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
