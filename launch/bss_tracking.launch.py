"""The four nodes, as four processes or as one, and the optional ones.

ros2 launch bss_tracking_ros bss_tracking.launch.py array:=respeaker_usb_4 device:=ReSpeaker
"""

import difflib
from collections.abc import Iterator
from pathlib import Path

import yaml
from ament_index_python.packages import get_package_prefix
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from bss_tracking_ros.io.presets import CONFIG
from bss_tracking_ros.nodes.main import NODES
from bss_tracking_ros.nodes.support.settings import DECLARED, GROUPS
from launch import LaunchContext, LaunchDescription

SECTIONS = (*GROUPS, "conditioning", "localization", "tracking", "separation")
SWITCHES = {
    "single_process": "Run the four nodes in one process, which takes less CPU.",
    "head": "Also run the head node.",
    "transcriber": "Also run the transcriber, which needs the extra `whisper`.",
    "rviz": "Also run rviz2.",
    "use_sim_time": "Take the time from /clock, for a simulator or a bag.",
}


def _stop_on_bad_input(event, _: LaunchContext) -> Shutdown | None:
    return Shutdown(reason="a node refused its input") if event.returncode == 2 else None


def _from_file(path: str) -> dict:
    """What a parameter file sets for all nodes."""
    content = yaml.safe_load(Path(path).expanduser().read_bytes()) if path else None
    return (content or {}).get("/**", {}).get("ros__parameters", {})


def _nodes(context: LaunchContext) -> list[Node | LogInfo]:
    arguments = context.launch_configurations
    # A name in one of the SECTIONS goes to the nodes even if unknown here, since they check it.
    node_parameters = [
        name for name in arguments if name in DECLARED or name.rpartition(".")[0] in SECTIONS
    ]
    values = {name: arguments[name] for name in node_parameters if arguments[name]}
    settings = _from_file(arguments["params_file"]) | values
    optional = [name for name in ("head", "transcriber") if arguments[name] == "true"]
    optional += ["bridge"] * bool(settings.get("bridges"))
    if optional and settings.get("file") and "wait_for" not in settings:
        values["wait_for"] = ", ".join([DECLARED["wait_for"].default, *optional])

    parameters = [arguments["params_file"]] if arguments["params_file"] else []
    if values:
        parameters.append(
            {key: ParameterValue(text, value_type=str) for key, text in values.items()}
        )
    clock = [{"use_sim_time": True}] if arguments["use_sim_time"] == "true" else []
    core = ["all_nodes"] if arguments["single_process"] == "true" else [f"{n}_node" for n in NODES]
    common_options = {"namespace": arguments["namespace"], "output": "screen"}
    nodes = [
        Node(
            package="bss_tracking_ros",
            executable=executable,
            parameters=parameters + clock,
            on_exit=_stop_on_bad_input,
            **common_options,
        )
        for executable in core + [f"{name}_node" for name in optional]
    ]
    if arguments["rviz"] == "true":
        # Fail early without rviz2. If launch found out later, it would leave the nodes running.
        get_package_prefix("rviz2")
        array_frame = settings.get("frame_id", DECLARED["frame_id"].default)
        frame = settings.get("fixed_frame") or array_frame
        view = ["-d", str(CONFIG / "speakers.rviz"), "-f", frame]
        nodes.append(
            Node(
                package="rviz2",
                executable="rviz2",
                arguments=view,
                parameters=clock,
                **common_options,
            )
        )
    return [*_typos(arguments), *nodes]


def _typos(arguments: dict[str, str]) -> Iterator[LogInfo]:
    """Hints for misspelt arguments. They are no error: an including launch file may use them."""
    known = [*DECLARED, *SWITCHES, "params_file", "namespace"]
    for name in arguments:
        if name not in known and (matches := difflib.get_close_matches(name, known, 1, 0.85)):
            yield LogInfo(msg=f"the argument {name!r} is not used; did you mean {matches[0]!r}?")


def generate_launch_description() -> LaunchDescription:
    """An argument that is left empty keeps the value of `params_file`, or the node's default."""
    arguments = {name: setting.description for name, setting in DECLARED.items()}
    arguments["params_file"] = "A ROS parameter file, such as a copy of config/nodes.yaml."
    arguments["namespace"] = "The namespace of the nodes and their topics."
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value="", description=description)
                for name, description in arguments.items()
            ),
            *(
                DeclareLaunchArgument(
                    name, default_value="false", choices=["true", "false"], description=description
                )
                for name, description in SWITCHES.items()
            ),
            OpaqueFunction(function=_nodes),
        ]
    )
