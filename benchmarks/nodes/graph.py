"""CPU, lost blocks and memory of the running graph, as one process and as four.

    tools/with-ros python -m benchmarks.nodes.graph SCENE [--minutes M] [--rounds N]
        [--processes 1|4] [--rival 'COMMAND {scene} {out}'] [--device NAME]

The scene, a folder with mixture.flac and array.yaml, is repeated in real time, and this process
subscribes to the tracks and every slot. CPU is that of the nodes and their children after the first
5 s. The rival takes turns with the graph, and must print the CPU seconds that it used, last. With
--device the nodes capture from that sound card, into which something else must play.
"""

import gc
import os
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import rclpy
import soundfile as sf
from rclpy.executors import SingleThreadedExecutor

from benchmarks.support import options
from benchmarks.support.commands import mixture_file, rival_cpu, stretched
from benchmarks.support.tables import median_and_range
from bss_tracking_ros.core.types import BLOCK, SpeakerAudio, Tracks
from bss_tracking_ros.nodes.harness import processes
from bss_tracking_ros.nodes.harness.recorder import WAIT_FOR, Recorder

_SAMPLES = 7  # of the memory, at even times


class Usage(NamedTuple):
    """What a group of processes has used by a moment."""

    time: float  # on the monotonic clock
    cpu: float  # seconds
    megabytes: float  # resident


def with_children(pid: int) -> list[int]:
    threads = (path.read_text().split() for path in Path(f"/proc/{pid}/task").glob("*/children"))
    return [pid, *(int(child) for children in threads for child in children)]


def usage(pids: Sequence[int]) -> Usage:
    ticks = pages = 0
    for pid in pids:
        # The fields of proc(5) after the program's name, which may hold spaces.
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        utime, stime, rss = (int(fields[number - 3]) for number in (14, 15, 24))
        ticks, pages = ticks + utime + stime, pages + rss
    megabytes = pages * os.sysconf("SC_PAGESIZE") / 1e6
    return Usage(time.monotonic(), ticks / os.sysconf("SC_CLK_TCK"), megabytes)


class Tally:
    """Counts the blocks of tracks and the pieces of audio that come, and the gaps between them."""

    def __init__(self) -> None:
        self.blocks = self.lost = self.pieces = self.holes = 0
        self.time = 0.0  # seconds of audio that the tracks have reached
        self._ends: dict[int, int] = {}

    def on_tracks(self, _: object, tracks: Tracks) -> None:
        self.lost = tracks.span.first_sample // BLOCK - self.blocks
        self.blocks, self.time = self.blocks + 1, tracks.span.end_time

    def on_audio(self, _: object, audio: SpeakerAudio) -> None:
        span = audio.span
        self.pieces += 1
        self.holes += self._ends.pop(audio.id, span.first_sample) != span.first_sample
        if not span.last:
            self._ends[audio.id] = span.end_sample


def measure(
    executables: Sequence[str], parameters: dict[str, object], settling: float, seconds: float
) -> float:
    """Run the graph and print its figures. Returns its CPU seconds per second."""
    tally, executor = Tally(), SingleThreadedExecutor()
    recorder = Recorder(tally.on_tracks, tally.on_audio)
    executor.add_node(recorder)
    gc.freeze()
    with tempfile.TemporaryFile() as log:
        nodes = [processes.start(name, parameters, log) for name in executables]

        def usage_at(until: float) -> Usage:
            while tally.time < until:
                executor.spin_once(timeout_sec=0.1)
                if any(node.poll() is not None for node in nodes):
                    log.seek(0)
                    raise SystemExit(f"a node has stopped:\n{log.read().decode()}")
            return usage([pid for node in nodes for pid in with_children(node.pid)])

        try:
            usages = [usage_at(settling + n * seconds / (_SAMPLES - 1)) for n in range(_SAMPLES)]
        finally:
            processes.stop(nodes)
            recorder.destroy_node()
    load = (usages[-1].cpu - usages[0].cpu) / (usages[-1].time - usages[0].time)
    print(
        f"{len(nodes)} process(es): {load:.4f} CPU s/s; {tally.lost} of {tally.blocks} blocks lost,"
        f" {tally.holes} holes in {tally.pieces} pieces;"
        f" MB at even times: {' '.join(f'{each.megabytes:.1f}' for each in usages)}",
        flush=True,
    )
    return load


def main() -> None:
    parser = options.parser(__doc__)
    add = parser.add_argument
    add("scene", type=Path, metavar="SCENE")
    add("--minutes", type=options.at_least(0.01), default=1 / 3, help="of each measurement")
    text = "seconds before the measurement starts (default: %(default)s)"
    add("--settle", type=options.at_least(0.5), default=5.0, metavar="S", help=text)
    options.add_count(parser, "--rounds", 1, "measurements of each graph")
    add("--processes", type=int, choices=(1, 4), nargs="+", default=[1, 4])
    add("--rival", metavar="COMMAND")
    add("--device", metavar="NAME")
    arguments = parser.parse_args()
    scene, seconds, rival = arguments.scene, 60 * arguments.minutes, arguments.rival
    duration = sf.info(mixture_file(scene)).duration
    processes.keep_to_this_machine()
    rclpy.init(args=[])
    ratios: dict[int, list[float]] = {number: [] for number in arguments.processes}
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        # The difference between two lengths leaves the rival's start-up out.
        short, long = (stretched(scene, times * duration, work) for times in (1, 4))
        parameters: dict[str, object] = {"array": scene / "array.yaml", "wait_for": WAIT_FOR}
        if arguments.device:
            parameters["device"] = arguments.device
        else:
            parameters["file"] = mixture_file(
                stretched(scene, seconds + 2 * arguments.settle, work)
            )
        for _ in range(arguments.rounds):
            for number in ratios:
                executables = processes.SEPARATE if number == 4 else ["all_nodes"]
                load = measure(executables, parameters, arguments.settle, seconds)
                if rival:
                    rival_load = (rival_cpu(rival, long) - rival_cpu(rival, short)) / (3 * duration)
                    print(f"rival: {rival_load:.4f} CPU s/s", flush=True)
                    ratios[number].append(load / rival_load)
    for number in ratios if rival else ():
        print(f"ratio with {number} process(es): {median_and_range(ratios[number], digits=2)}")
    rclpy.shutdown()


if __name__ == "__main__":
    main()
