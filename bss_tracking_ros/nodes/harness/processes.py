"""Start and stop the built nodes without `ros2 launch`: for the demo, tests and benchmarks."""

import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO

import yaml
from ament_index_python.packages import get_package_prefix

from bss_tracking_ros.nodes.main import NODES

SEPARATE = tuple(f"{name}_node" for name in NODES)  # the executables of a process per node
_STOP_TIMEOUT = 10.0  # seconds after Ctrl-C at which a process is killed


def keep_to_this_machine() -> None:
    """Confine discovery to localhost, in a domain that this process's children share."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ.pop("ROS_STATIC_PEERS", None)
    os.environ["ROS_DOMAIN_ID"] = str(20 + os.getpid() % 80)


def start(
    executable: str,
    parameters: Mapping[str, object],
    log: IO[bytes],
    ros_arguments: Sequence[str] = (),
    prefix: Sequence[str] = (),
) -> "subprocess.Popen[bytes]":
    """Run one of the package's executables, with its output in `log`.

    `prefix` is a command that runs it, such as `taskset 1`.
    """
    folder = Path(get_package_prefix("bss_tracking_ros"), "lib", "bss_tracking_ros")
    command = [*prefix, str(folder / executable), "--ros-args", *ros_arguments]
    for name, value in parameters.items():
        plain = str(value) if isinstance(value, Path) else value
        style = '"' if isinstance(plain, str) else None
        text = yaml.safe_dump(plain, default_style=style, width=1 << 20).splitlines()[0]
        command += ["-p", f"{name}:={text}"]
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)


def stop(processes: "Sequence[subprocess.Popen[bytes]]") -> list[int]:
    """Send Ctrl-C to each, and return their exit statuses."""
    for process in processes:
        process.send_signal(signal.SIGINT)
    for process in processes:
        try:
            process.wait(_STOP_TIMEOUT)
        except subprocess.TimeoutExpired:
            process.kill()
    return [process.wait() for process in processes]
