"""The launch file under the real `ros2 launch`, where that is installed."""

import math
import runpy
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from scenes import ROOT

pytest.importorskip("bss_tracking_ros.msg", reason="needs ROS 2 and the build: run `make test`")
pytest.importorskip("launch_ros", reason="launch_ros is not on PyPI; source a ROS 2 installation")
if not shutil.which("ros2"):
    pytest.skip("needs the ros2 command", allow_module_level=True)
from ament_index_python.packages import PackageNotFoundError, get_packages_with_prefixes
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float32MultiArray
from trajectory_msgs.msg import JointTrajectory

from bss_tracking_ros.nodes.harness.recorder import WAIT_FOR

LAUNCH = ["ros2", "launch", "--noninteractive", "bss_tracking_ros", "bss_tracking.launch.py"]


@pytest.mark.parametrize(("single", "processes"), [("false", 4), ("true", 1)])
def test_it_runs_the_graph_and_stops_cleanly(graph, recording, tmp_path, single, processes):
    parameters = tmp_path / "parameters.yaml"
    parameters.write_text("/**: {ros__parameters: {array: respeaker_usb_4, frame_id: head}}")
    arguments = {
        "file": recording,
        "params_file": parameters,
        "namespace": graph.namespace,
        "single_process": single,
        "wait_for": WAIT_FOR,
    }
    command = LAUNCH + [f"{name}:={value}" for name, value in arguments.items()]
    launch = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    graph.processes.append(launch)
    graph.until(lambda: graph.node.finished)
    launch.send_signal(signal.SIGINT)
    printed = launch.communicate(timeout=60)[0]
    assert {(origin.frame_id, audio.id) for origin, audio in graph.audio} == {
        ("head", 1),
        ("head", 2),
    }
    assert printed.count("process has finished cleanly") == processes, printed


def test_it_also_runs_the_head_and_a_bridge(graph, recording):
    moves = graph.listen(JointTrajectory, "neck")
    utterances = graph.listen(Float32MultiArray, "/whisper/vad")
    arguments = ["array:=respeaker_usb_4", f"file:={recording}", f"namespace:={graph.namespace}"]
    arguments += [
        "head:=true",
        "head.pan_min_deg:=-45",
        "trajectory_topic:=neck",
        "bridges:=whisper_ros",
    ]
    graph.processes.append(subprocess.Popen([*LAUNCH, *arguments], stdout=subprocess.DEVNULL))
    graph.until(lambda: moves and len(utterances) == 2)
    assert moves[0].points[0].positions[0] == pytest.approx(-math.pi / 4)


def test_use_sim_time_reaches_the_nodes(graph, recording):
    clock, now = graph.node.create_publisher(Clock, "/clock", 10), Clock()
    arguments = ["array:=respeaker_usb_4", f"file:={recording}", f"namespace:={graph.namespace}"]
    arguments += ["use_sim_time:=true", f"wait_for:={WAIT_FOR}"]
    graph.processes.append(subprocess.Popen([*LAUNCH, *arguments], stdout=subprocess.DEVNULL))
    graph.until(lambda: clock.get_subscription_count() == 4)

    def tick():
        nanoseconds = now.clock.sec * 10**9 + now.clock.nanosec + 32_000_000
        now.clock.sec, now.clock.nanosec = divmod(nanoseconds, 10**9)
        clock.publish(now)

    graph.until(lambda: tick() or graph.tracks)
    assert graph.tracks[0][0].stamp <= now.clock.sec * 10**9 + now.clock.nanosec


def test_rviz_is_given_the_view_and_the_fixed_frame_if_it_is_installed(monkeypatch, tmp_path):
    from launch import LaunchContext

    module, context = runpy.run_path(str(ROOT / "launch/bss_tracking.launch.py")), LaunchContext()
    context.launch_configurations.update(rviz="true", fixed_frame="odom")
    *arguments, function = module["generate_launch_description"]().entities
    for argument in arguments:
        argument.execute(context)
    if "rviz2" not in get_packages_with_prefixes():
        with pytest.raises(PackageNotFoundError):
            function.execute(context)
        index = tmp_path / "share/ament_index/resource_index/packages"
        index.mkdir(parents=True)
        (index / "rviz2").touch()
        monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path), prepend=":")
    rviz = function.execute(context)[-1]
    view, _, frame = ("".join(part.perform(context) for part in word) for word in rviz.cmd[2:5])
    assert (rviz.node_executable, frame) == ("rviz2", "odom")
    assert "rviz_default_plugins/MarkerArray" in Path(view).read_text()


def test_misspelt_arguments_are_named(ros):
    command = [*LAUNCH, "array:=respeaker_usb_4", "transcribe:=true", "tracking.holt:=1"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert "did you mean 'transcriber'" in done.stdout
    assert "did you mean 'tracking.hold'" in done.stdout


def test_a_node_that_refuses_its_input_ends_the_launch(ros):
    command = [*LAUNCH, "array:=respeaker_usb_4", "file:=gone.wav"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert "gone.wav: no such file" in done.stdout
    assert "Traceback" not in done.stdout + done.stderr
