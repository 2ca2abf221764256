"""Delay, start-up and memory of the nodes, as four processes and as one.

    tools/with-ros python -m benchmarks.nodes.latency FILE ARRAY

A piece's delay runs from the capture of the last sample of the block that completes it, to its
arrival in this process. That leaves out the wait for the block and the STFT's overlap.
"""

import gc
import re
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor

from benchmarks.support import options
from benchmarks.support.commands import KIB_PER_MB
from bss_tracking_ros.core.types import SpeakerAudio
from bss_tracking_ros.dsp.stft import OVERLAP
from bss_tracking_ros.messages.origin import SECOND, Origin
from bss_tracking_ros.nodes.harness import processes
from bss_tracking_ros.nodes.harness.recorder import WAIT_FOR, Recorder


def peak_megabytes(pid: int) -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    return round(int(status.split("VmHWM:")[1].split()[0]) / KIB_PER_MB)


def measure(executables: Sequence[str], file: Path, array: str) -> str:
    """Play the file through the nodes in real time, and return a line of figures."""
    delays = []

    def on_audio(origin: Origin, audio: SpeakerAudio) -> None:
        if not audio.span.last:
            captured = origin.stamp + (audio.span.n_samples + OVERLAP) * SECOND // audio.span.rate
            delays.append((time.time_ns() - captured) / 1e6)

    recorder, executor = Recorder(lambda *_: None, on_audio), SingleThreadedExecutor()
    executor.add_node(recorder)
    gc.freeze()
    with tempfile.TemporaryFile() as log:
        started, parameters = time.time(), {"file": file, "array": array, "wait_for": WAIT_FOR}
        nodes = [processes.start(name, parameters, log) for name in executables]
        try:
            while not recorder.finished and all(node.poll() is None for node in nodes):
                executor.spin_once(timeout_sec=0.1)
            memory = [peak_megabytes(node.pid) for node in nodes if node.poll() is None]
        finally:
            processes.stop(nodes)
            recorder.destroy_node()
        log.seek(0)
        text = log.read().decode()
    if not recorder.finished or not delays:
        raise SystemExit(f"no speaker audio came:\n{text}")
    ready = max(map(float, re.findall(r"\[([\d.]+)\] \[\w+\]: ready", text))) - started
    median, percentile_99, worst = np.percentile(delays, [50, 99, 100])
    return (
        f"{len(nodes)} process(es): {len(delays)} pieces, delay {median:.1f} ms median,"
        f" {percentile_99:.1f} at the 99th percentile, {worst:.1f} at worst;"
        f" ready after {ready:.1f} s; peak memory {memory} MB"
    )


def main() -> None:
    parser = options.parser(__doc__)
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("array", metavar="ARRAY")
    arguments = parser.parse_args()
    processes.keep_to_this_machine()
    rclpy.init(args=[])
    for executables in (processes.SEPARATE, ["all_nodes"]):
        print(measure(executables, arguments.file, arguments.array), flush=True)
    rclpy.shutdown()


if __name__ == "__main__":
    main()
