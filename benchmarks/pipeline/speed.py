"""CPU, memory and start-up of `bss-tracking separate` on one thread, beside another program.

    python -m benchmarks.pipeline.speed SCENE... [--method NAME...] [--hour]
        [--rival 'COMMAND {scene} {out}']

A scene is a folder with mixture.flac or .wav, and array.yaml. The rival's command must print the
CPU seconds that it used, last. Start-up is taken out for both: each runs on the scene and on its
first half second, and the difference counts. All take turns, and the median round is shown.
"""

import argparse
import os
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple

import soundfile as sf

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
ROUNDS, DEFAULT = 9, "guided-wiener"
SHORT = 0.5  # seconds of audio


class Cost(NamedTuple):
    cpu: float
    wall: float
    megabytes: float


def mixture(scene: Path) -> Path:
    return next(scene.glob("mixture.*"))


def stretched(scene: Path, seconds: float, work: Path) -> Path:
    """A copy of the scene, repeated or cut to a length."""
    folder = Path(tempfile.mkdtemp(dir=work))
    shutil.copyfile(scene / "array.yaml", folder / "array.yaml")
    audio, rate = sf.read(mixture(scene), dtype="int16")
    with sf.SoundFile(folder / mixture(scene).name, "w", rate, audio.shape[1]) as file:
        for at in range(0, round(seconds * rate), len(audio)):
            file.write(audio[: round(seconds * rate) - at])
    return folder


def options(scene: Path, method: str = DEFAULT) -> list:
    files = ["--array", scene / "array.yaml", "--out", scene / "ours"]
    return [mixture(scene), *files, "--method", method, "--overwrite"]


def ours(scene: Path) -> Cost:
    return cost_of(options(scene))


def cost_of(arguments: list) -> Cost:
    command = [sys.executable, "-m", "bss_tracking_ros.cli", "separate", *arguments]
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {shlex.join(map(str, command))}")
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss / 977)


def rival(command: str, scene: Path) -> float:
    words = [word.format(scene=scene, out=scene / "rival") for word in shlex.split(command)]
    return float(subprocess.run(words, check=True, stdout=subprocess.PIPE).stdout.split()[-1])


def here(scene: Path, method: str) -> float:
    """The command's CPU seconds in this process. Its imports vary by more than a scene costs."""
    from bss_tracking_ros.cli.main import main as command

    start = time.process_time()
    with open(os.devnull, "w") as null, redirect_stdout(null):
        if command(["separate", *map(str, options(scene, method))]):
            sys.exit(f"failed: {scene}")
    return time.process_time() - start


def compare(scene: Path, methods: list[str], command: str | None, rounds: int, work: Path) -> None:
    info = sf.info(mixture(scene))
    short, long = (stretched(scene, seconds, work) for seconds in (SHORT, info.duration))
    own: dict[str, list[float]] = {method: [] for method in methods}
    other, more = [], info.duration - SHORT
    for method in methods:
        here(long, method)  # compiles, if need be
    for _ in range(rounds):
        for method, costs in own.items():
            costs.append((here(long, method) - here(short, method)) / more)
        if command:
            other.append((rival(command, long) - rival(command, short)) / more)
    for method, costs in own.items():
        line = f"{scene.name:16} {info.channels:2} channels  {method:14}"
        line += f" {statistics.median(costs):.4f} CPU s/s"
        if command:
            ratios = sorted(a / b for a, b in zip(costs, other, strict=True))
            line += f"  rival {statistics.median(other):.4f}  ratio {statistics.median(ratios):.2f}"
            line += f" ({ratios[0]:.2f} to {ratios[-1]:.2f})"
        print(line, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", type=Path, nargs="+")
    parser.add_argument("--method", nargs="+", default=[DEFAULT])
    parser.add_argument("--rival")
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    parser.add_argument("--hour", action="store_true", help="memory too, on the last scene")
    args = parser.parse_args()
    if not ONE_THREAD.items() <= os.environ.items():  # NumPy has read them already
        os.execve(sys.executable, sys.orig_argv, os.environ | ONE_THREAD)
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        brief = stretched(args.scenes[-1], 3, work)
        ours(brief)  # compiles, if need be
        wall = statistics.median(ours(brief).wall for _ in range(3))
        print(f"start to exit, with 3 s of {args.scenes[-1].name}: {wall:.2f} s", flush=True)
        for scene in args.scenes:
            compare(scene, args.method, args.rival, args.rounds, work)
        for minutes in (1, 60) if args.hour else ():
            cost = ours(stretched(args.scenes[-1], 60 * minutes, work))
            print(f"peak memory, {minutes} min of {args.scenes[-1].name}: {cost.megabytes:.0f} MB")


if __name__ == "__main__":
    main()
