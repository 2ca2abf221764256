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
    given = context.launch_configurations
    # Those with a dot go to the nodes even if they are unknown here, since the nodes check them.
    ours = [name for name in given if name in DECLARED or name.rpartition(".")[0] in SECTIONS]
    values = {name: given[name] for name in ours if given[name]}
    known = _from_file(given["params_file"]) | values
    optional = [name for name in ("head", "transcriber") if given[name] == "true"]
    optional += ["bridge"] * bool(known.get("bridges"))
    if optional and known.get("file") and "wait_for" not in known:
        values["wait_for"] = ", ".join([DECLARED["wait_for"].default, *optional])

    parameters = [given["params_file"]] if given["params_file"] else []
    if values:
        parameters.append(
            {key: ParameterValue(text, value_type=str) for key, text in values.items()}
        )
    clock = [{"use_sim_time": True}] if given["use_sim_time"] == "true" else []
    four = ["all_nodes"] if given["single_process"] == "true" else [f"{n}_node" for n in NODES]
    shared = {"namespace": given["namespace"], "output": "screen"}
    nodes = [
        Node(
            package="bss_tracking_ros",
            executable=executable,
            parameters=parameters + clock,
            on_exit=_stop_on_bad_input,
            **shared,
        )
        for executable in four + [f"{name}_node" for name in optional]
    ]
    if given["rviz"] == "true":
        get_package_prefix("rviz2")  # if launch missed it later, the nodes would be left running
        frame = known.get("fixed_frame") or known.get("frame_id", DECLARED["frame_id"].default)
        view = ["-d", str(CONFIG / "speakers.rviz"), "-f", frame]
        nodes.append(
            Node(package="rviz2", executable="rviz2", arguments=view, parameters=clock, **shared)
        )
    return [*_typos(given), *nodes]


def _typos(given: dict[str, str]) -> Iterator[LogInfo]:
    """Unknown arguments may be those of a file that includes this one, so they are no error."""
    known = [*DECLARED, *SWITCHES, "params_file", "namespace"]
    for name in given:
        if name not in known and (near := difflib.get_close_matches(name, known, 1, 0.85)):
            yield LogInfo(msg=f"the argument {name!r} is not used; did you mean {near[0]!r}?")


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
