"""CPU, memory and start-up of `bss-tracking separate` on one thread, beside another program.

    python -m benchmarks.pipeline.speed SCENE... [--method NAME...] [--hour]
        [--rival 'COMMAND {scene} {out}']

A scene is a folder with mixture.flac or .wav, and array.yaml. The rival's command must print the
CPU seconds that it used, last. Start-up is taken out for both: each runs on the scene and on its
first half second, and the difference counts. All take turns, and the median round is shown.
"""

import os
import statistics
import sys
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

import soundfile as sf

from benchmarks.support import options
from benchmarks.support.commands import (
    DEFAULT_METHOD,
    ONE_THREAD,
    Cost,
    mixture_file,
    rival_cpu,
    scene_arguments,
    separate,
    stretched,
)
from benchmarks.support.tables import median_and_range
from bss_tracking_ros.cli.main import main as bss_tracking

SHORT = 0.5  # seconds of audio in the run that stands for the start-up


def cost_as_process(scene: Path) -> Cost:
    """The default method's cost with the interpreter's start-up and the imports."""
    return separate(scene_arguments(scene, scene / "ours"))


def cpu_in_this_process(scene: Path, method: str) -> float:
    """The command's CPU seconds without its imports, which vary by more than a scene costs."""
    start = time.process_time()
    with open(os.devnull, "w") as null, redirect_stdout(null):
        if bss_tracking(["separate", *scene_arguments(scene, scene / "ours", method)]):
            sys.exit(f"failed: {scene}")
    return time.process_time() - start


def compare(scene: Path, methods: list[str], rival: str | None, rounds: int, work: Path) -> None:
    """Print each method's CPU seconds per second of the scene, and its ratio to the rival's."""
    info = sf.info(mixture_file(scene))
    short, long = (stretched(scene, seconds, work) for seconds in (SHORT, info.duration))
    loads: dict[str, list[float]] = {method: [] for method in methods}
    rival_loads, seconds = [], info.duration - SHORT
    for method in methods:
        cpu_in_this_process(long, method)  # compiles, if need be
    for _ in range(rounds):
        for method in methods:
            cpu = cpu_in_this_process(long, method) - cpu_in_this_process(short, method)
            loads[method].append(cpu / seconds)
        if rival:
            rival_loads.append((rival_cpu(rival, long) - rival_cpu(rival, short)) / seconds)
    for method in methods:
        line = f"{scene.name:16} {info.channels:2} channels  {method:14}"
        line += f" {statistics.median(loads[method]):.4f} CPU s/s"
        if rival:
            ratios = [a / b for a, b in zip(loads[method], rival_loads, strict=True)]
            line += f"  rival {statistics.median(rival_loads):.4f}"
            line += f"  ratio {median_and_range(ratios, digits=2)}"
        print(line, flush=True)


def main() -> None:
    parser = options.parser(__doc__)
    add = parser.add_argument
    add("scenes", type=Path, nargs="+", metavar="SCENE")
    add("--method", nargs="+", default=[DEFAULT_METHOD], metavar="NAME")
    add("--rival", metavar="COMMAND")
    options.add_count(parser, "--rounds", 9, "timed rounds")
    text = "peak memory for these lengths of the last scene"
    add("--minutes", type=options.at_least(0.01), nargs="+", default=[], help=text)
    text = "short for --minutes 1 60"
    add("--hour", dest="minutes", action="store_const", const=[1, 60], help=text)
    arguments = parser.parse_args()
    if not ONE_THREAD.items() <= os.environ.items():  # NumPy reads them only when it is imported
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | ONE_THREAD)
    with tempfile.TemporaryDirectory() as name:
        work, last = Path(name), arguments.scenes[-1]
        brief = stretched(last, 3, work)
        cost_as_process(brief)  # compiles, if need be
        walls = [cost_as_process(brief).wall for _ in range(min(arguments.rounds, 3))]
        wall = statistics.median(walls)
        print(f"start to exit, with 3 s of {last.name}: {wall:.2f} s", flush=True)
        # A child's peak memory starts from its parent's, so this comes while the parent is small.
        for minutes in arguments.minutes:
            cost = cost_as_process(stretched(last, 60 * minutes, work))
            print(f"peak memory, {minutes:g} min of {last.name}: {cost.megabytes:.0f} MB")
        for scene in arguments.scenes:
            compare(scene, arguments.method, arguments.rival, arguments.rounds, work)


if __name__ == "__main__":
    main()
