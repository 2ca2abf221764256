"""`make demo`: the four nodes on a recording, with the tracks live in the terminal.

python -m bss_tracking_ros.nodes.harness.demo FILE ARRAY OUT
"""

import signal
import sys
from contextlib import ExitStack
from pathlib import Path

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rich.console import Console
from rich.live import Live

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.types import Tracks
from bss_tracking_ros.io.array_file import load_array
from bss_tracking_ros.io.method_file import load_method
from bss_tracking_ros.io.result_folder import ResultWriter, describe_run
from bss_tracking_ros.messages.origin import Origin
from bss_tracking_ros.nodes.harness import processes
from bss_tracking_ros.nodes.harness.recorder import WAIT_FOR, Recorder
from bss_tracking_ros.report.live import live_table
from bss_tracking_ros.report.picture import draw_tracks
from bss_tracking_ros.report.summary import Summary

_LOG_PERIOD = 64  # blocks between two tables where the output is not a terminal


def run(file: Path, array: str, out: Path, console: Console) -> None:
    """Play `file` through four processes, and leave a result folder with a picture."""
    summary = Summary()
    processes.keep_to_this_machine()
    with ExitStack() as stack:
        microphones = load_array(array)
        settings = describe_run(file, microphones, load_method())
        writer = stack.enter_context(
            ResultWriter(out, settings, overwrite=False, array=microphones)
        )
        log = stack.enter_context((out / "nodes.log").open("wb"))
        console.print("Starting four nodes. Their first start compiles for about a minute.")
        parameters = {"file": file, "array": array, "wait_for": WAIT_FOR}
        nodes = [processes.start(name, parameters, log) for name in processes.SEPARATE]
        stack.callback(processes.stop, nodes)
        live = stack.enter_context(Live(console=console, transient=True, refresh_per_second=10))

        def on_tracks(_: Origin, tracks: Tracks) -> None:
            writer.add_tracks(tracks.span, tracks.tracks)
            summary.add(tracks.span, tracks.tracks)
            if console.is_terminal:
                live.update(live_table(tracks))
            elif tracks.span.end_sample % (_LOG_PERIOD * max(tracks.span.n_samples, 1)) == 0:
                console.print(live_table(tracks))

        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(rclpy.try_shutdown)
        recorder = Recorder(on_tracks, lambda _, audio: writer.add_audio(audio))
        executor = SingleThreadedExecutor()
        executor.add_node(recorder)
        while not recorder.finished:
            executor.spin_once(timeout_sec=0.1)
            if any(node.poll() is not None for node in nodes):
                raise InputError(f"a node has stopped; {log.name} says why")
    draw_tracks(out / "tracks.csv", out / "tracks.png", microphones)
    console.print(summary.table())
    console.print(f"Each speaker's WAV, tracks.csv and tracks.png are in {out}", soft_wrap=True)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        run(Path(sys.argv[1]), sys.argv[2], Path(sys.argv[3]), Console(markup=False))
    except InputError as error:
        sys.exit(f"demo: error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
