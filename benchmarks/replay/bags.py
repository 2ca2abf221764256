"""The cost of `bss-tracking separate` on bags, beside the same audio in a WAV file.

    python -m benchmarks.replay.bags AUDIO ARRAY [--minutes 1] [--rounds 5] [--report]

The audio is repeated to the length, and then to ten times that. Each bag also holds odometry at
50 Hz, and the WAV file has the same turns as a heading file. Figures are for the whole command on
one thread, with its start-up; the inputs take turns, and medians are shown.
"""

import argparse
import os
import statistics
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import soundfile as sf

from benchmarks.pipeline.speed import ONE_THREAD, Cost, cost_of

sys.path.append(str(Path(__file__).parents[2] / "test"))  # for the tests' writer of bags

# The storage, its compression, the message, and the samples in one.
BAGS = {
    "MCAP, our frames": ("mcap", None, "ours", 512),
    "MCAP with zstd, audio_utils": ("mcap", "storage", "audio_utils", 512),
    "sqlite3, mgonzs13": ("sqlite3", None, "mgonzs13", 512),
    "MCAP, ros-drivers at 10 ms": ("mcap", None, "stamped", 160),
    "ROS 1 with LZ4, ros-drivers at 10 ms": ("ros1", "lz4", "bare", 160),
    "ROS 1 with bzip2, audio_utils": ("ros1", "bz2", "audio_utils", 512),
}


def sway(time: float) -> float:
    return 0.02 * np.sin(time)


def write_inputs(audio: Path, seconds: float, folder: Path) -> dict[str, list[object]]:
    """The command's arguments for each input."""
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
    for number, (name, (storage, compression, kind, size)) in enumerate(BAGS.items()):
        run = Run(storage == "ros1", kind if kind == "mgonzs13" else "drivers")
        run.audio(samples, kind, size=size, rate=rate).odometry(sway, seconds)
        if kind in ("bare", "stamped"):
            run.info(samples.shape[1], rate=rate)
        inputs[name] = [run.save(folder / f"{number}.bag", storage, compression)]
    return inputs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("audio", type=Path)
    parser.add_argument("array")
    parser.add_argument("--minutes", type=float, default=1)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--report", action="store_true", help="only the WAV file, with a report")
    args = parser.parse_args()
    os.environ.update(ONE_THREAD)
    with tempfile.TemporaryDirectory() as name:
        work, lengths = Path(name), (60 * args.minutes, 600 * args.minutes)
        # In another process, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            folders = work / "short", work / "long"
            inputs = list(pool.map(write_inputs, [args.audio] * 2, lengths, folders))
        options = ["--array", args.array, "--out", work / "out", "--overwrite"]
        options += ["--report"] * args.report
        names = ["WAV"] if args.report else list(inputs[0])
        cost_of([*inputs[0]["WAV"], *options])  # compiles, if need be
        costs: dict[tuple[str, int], list[Cost]] = {}
        for _ in range(args.rounds):
            for length, own in enumerate(inputs):
                for name in names:
                    costs.setdefault((name, length), []).append(cost_of([*own[name], *options]))
        show(names, costs)
        if args.report:
            print(f"the long report has {(work / 'out/report.html').stat().st_size / 1e6:.0f} MB")


def show(names: list[str], costs: dict[tuple[str, int], list[Cost]]) -> None:
    print(f"{'':38}CPU s, short and long; over the WAV's; long over short: time, memory")
    for name in names:
        short, long = (Cost(*np.median(costs[name, length], axis=0)) for length in (0, 1))
        pairs = (zip(costs[name, n], costs["WAV", n], strict=True) for n in (0, 1))
        over_wav = [statistics.median(a.cpu / b.cpu for a, b in rounds) for rounds in pairs]
        print(
            f"{name:38}{short.cpu:6.2f} {long.cpu:6.2f}  {over_wav[0]:.2f} {over_wav[1]:.2f} "
            f" {long.wall / short.wall:4.1f} {long.megabytes / short.megabytes:.2f}"
            f" ({long.megabytes:.0f} MB)"
        )


if __name__ == "__main__":
    main()
