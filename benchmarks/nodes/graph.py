"""CPU, lost blocks and memory of the running graph, as one process and as four.

    tools/with-ros python -m benchmarks.nodes.graph SCENE [--minutes M] [--rounds N]
        [--processes 1|4] [--rival 'COMMAND {scene} {out}'] [--device NAME]

The scene, a folder with mixture.flac and array.yaml, is repeated in real time, and this process
subscribes to the tracks and every slot. CPU is that of the nodes and their children after the first
5 s. The rival is as for speed.py, and takes turns with the graph. With --device the nodes capture
from that sound card, into which something else must play.
"""

import argparse
import gc
import os
import statistics
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import rclpy
import soundfile as sf
from rclpy.executors import SingleThreadedExecutor

from benchmarks.pipeline.speed import rival, stretched
from bss_tracking_ros.core.types import BLOCK, SpeakerAudio, Tracks
from bss_tracking_ros.nodes.harness import processes
from bss_tracking_ros.nodes.harness.recorder import WAIT_FOR, Recorder

SETTLING = 5.0  # seconds


def family(pid: int) -> list[int]:
    children = (path.read_text().split() for path in Path(f"/proc/{pid}/task").glob("*/children"))
    return [pid, *(int(child) for own in children for child in own)]


def usage(pids: Sequence[int]) -> tuple[float, float]:
    """CPU seconds so far, and resident megabytes."""
    rows = [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids]
    cpu = sum(int(row[11]) + int(row[12]) for row in rows) / os.sysconf("SC_CLK_TCK")
    return cpu, sum(int(row[21]) for row in rows) * os.sysconf("SC_PAGESIZE") / 1e6


class Count:
    """What came, and what is missing between the messages."""

    def __init__(self) -> None:
        self.blocks = self.lost = self.pieces = self.holes = 0
        self.time = 0.0
        self._ends: dict[int, int] = {}

    def tracks(self, _: object, tracks: Tracks) -> None:
        self.lost = tracks.span.first_sample // BLOCK - self.blocks
        self.blocks, self.time = self.blocks + 1, tracks.span.end_time

    def audio(self, _: object, audio: SpeakerAudio) -> None:
        span = audio.span
        self.pieces += 1
        self.holes += self._ends.pop(audio.id, span.first_sample) != span.first_sample
        if not span.last:
            self._ends[audio.id] = span.end_sample


def measure(executables: Sequence[str], parameters: dict[str, object], seconds: float) -> float:
    count, executor = Count(), SingleThreadedExecutor()
    recorder = Recorder(count.tracks, count.audio)
    executor.add_node(recorder)
    gc.freeze()
    with tempfile.TemporaryFile() as log:
        nodes = [processes.start(name, parameters, log) for name in executables]

        def usage_at(until: float) -> tuple[float, float, float]:
            while count.time < until:
                executor.spin_once(timeout_sec=0.1)
                if any(node.poll() is not None for node in nodes):
                    log.seek(0)
                    raise SystemExit(f"a node has stopped:\n{log.read().decode()}")
            return time.monotonic(), *usage([pid for node in nodes for pid in family(node.pid)])

        try:
            times, cpu, memory = zip(
                *(usage_at(SETTLING + step * seconds / 6) for step in range(7)), strict=True
            )
        finally:
            processes.stop(nodes)
            recorder.destroy_node()
    load = (cpu[-1] - cpu[0]) / (times[-1] - times[0])
    print(
        f"{len(nodes)} process(es): {load:.4f} CPU s/s; {count.lost} of {count.blocks} blocks lost,"
        f" {count.holes} holes in {count.pieces} pieces;"
        f" MB at even times: {' '.join(f'{each:.1f}' for each in memory)}",
        flush=True,
    )
    return load


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", type=Path)
    parser.add_argument("--minutes", type=float, default=1 / 3)
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--processes", type=int, choices=(1, 4), nargs="+", default=[1, 4])
    parser.add_argument("--rival")
    parser.add_argument("--device")
    args = parser.parse_args()
    processes.keep_to_this_machine()
    rclpy.init(args=[])
    seconds, duration = 60 * args.minutes, sf.info(args.scene / "mixture.flac").duration
    ratios: dict[int, list[float]] = {number: [] for number in args.processes}
    with tempfile.TemporaryDirectory() as name:
        short, long = (stretched(args.scene, times * duration, Path(name)) for times in (1, 4))
        given: dict[str, object] = {"array": args.scene / "array.yaml", "wait_for": WAIT_FOR}
        if args.device:
            given["device"] = args.device
        else:
            given["file"] = (
                stretched(args.scene, seconds + 2 * SETTLING, Path(name)) / "mixture.flac"
            )
        for _ in range(args.rounds):
            for number, own in ratios.items():
                load = measure(processes.SEPARATE if number == 4 else ["all_nodes"], given, seconds)
                if args.rival:
                    other = (rival(args.rival, long) - rival(args.rival, short)) / (3 * duration)
                    print(f"rival: {other:.4f} CPU s/s", flush=True)
                    own.append(load / other)
    for number, own in ratios.items():
        if own:
            median = statistics.median(own)
            print(f"{number} process(es): ratio {median:.2f} ({min(own):.2f} to {max(own):.2f})")
    rclpy.shutdown()


if __name__ == "__main__":
    main()
