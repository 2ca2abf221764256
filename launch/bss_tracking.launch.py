"""The four nodes, as four processes or as one.

ros2 launch bss_tracking_ros bss_tracking.launch.py array:=respeaker_usb_4 file:=talk.flac
"""

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from bss_tracking_ros.nodes.main import NODES
from bss_tracking_ros.nodes.settings import SETTINGS
from launch import LaunchContext, LaunchDescription


def _stop_on_bad_input(event, _: LaunchContext) -> Shutdown | None:
    return Shutdown(reason="a node refused its input") if event.returncode == 2 else None


def _nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    parameters = [given["params_file"]] if given["params_file"] else []
    values = {name: ParameterValue(given[name], value_type=str) for name in SETTINGS if given[name]}
    single = given["single_process"] == "true"
    return [
        Node(
            package="bss_tracking_ros",
            executable=executable,
            namespace=given["namespace"],
            parameters=[*parameters, values] if values else parameters,
            output="screen",
            on_exit=_stop_on_bad_input,
        )
        for executable in (["all_nodes"] if single else [f"{name}_node" for name in NODES])
    ]


def generate_launch_description() -> LaunchDescription:
    """An argument that is left empty keeps the value of `params_file`, or the node's default."""
    arguments = {name: setting.description for name, setting in SETTINGS.items()}
    arguments["params_file"] = "A ROS parameter file, such as a copy of config/nodes.yaml."
    arguments["namespace"] = "The namespace of the nodes and their topics."
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value="", description=description)
                for name, description in arguments.items()
            ),
            DeclareLaunchArgument(
                "single_process",
                default_value="false",
                choices=["true", "false"],
                description="Run the four nodes in one process, which takes less CPU.",
            ),
            OpaqueFunction(function=_nodes),
        ]
    )
