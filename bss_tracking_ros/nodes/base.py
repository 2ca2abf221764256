"""What the four nodes share: their parameters, the array and the method."""

from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.parameters import Declaration, Value, declarations
from bss_tracking_ros.io.array_file import load_array
from bss_tracking_ros.io.method_file import load_method
from bss_tracking_ros.method import ALGORITHMS, Method
from bss_tracking_ros.nodes.settings import SETTINGS
from bss_tracking_ros.warm_up import warm_up

_OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides.")


class ArrayNode(Node):
    """A node that knows the array. Its parameters are read once, so they are read-only.

    One parameter file serves all four nodes: each checks every stage's values, and declares those
    that it uses.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self._given: dict[str, object] = {}
        for key, given in self.get_parameters_by_prefix("").items():
            if key.startswith(_OF_ROS):
                continue
            self._given[key] = given.value
            self.undeclare_parameter(key)
            # Only a warning: a robot's own files may set parameters for all its nodes.
            if key not in SETTINGS and key.split(".")[0] not in ALGORITHMS:
                self.get_logger().warning(f"ignoring the unknown parameter {key!r}")
        self.array = load_array(self.setting("array", required=True))

    def setting(self, name: str, required: bool = False) -> str:
        """Declare one of `SETTINGS`, and return its value."""
        declaration = SETTINGS[name]
        value = declaration.check(name, self._given.get(name, declaration.default))
        if required and not value:
            raise InputError(f"set the parameter {name!r}. {declaration.description}")
        self._declare(name, declaration, value)
        return str(value)

    def load_method(self) -> Method:
        """The method, with the values given as ROS parameters."""
        values = {k: v for k, v in self._given.items() if k.split(".")[0] in ALGORITHMS}
        return load_method(self.setting("method"), values)

    def declare_stage(self, method: Method, stage: str, only: str | None = None) -> None:
        """Declare a stage's parameters, or one of them."""
        parameters = method.stages[stage].parameters
        for name, declaration in declarations(parameters).items():
            if only in (None, name):
                self._declare(f"{stage}.{name}", declaration, getattr(parameters, name))

    def build_stage(self, method: Method, stage: str) -> Any:
        """The stage, with its parameters declared and its kernels ready."""
        self.declare_stage(method, stage)
        built = method.build(stage, self.array)
        warm_up(method, stage)
        return built

    def _declare(self, name: str, declaration: Declaration, value: Value) -> None:
        descriptor = ParameterDescriptor(description=declaration.description, read_only=True)
        if declaration.choices:
            descriptor.additional_constraints = declaration.allowed
        elif declaration.bounds and isinstance(value, int):
            low, high = map(int, declaration.bounds)
            descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
        elif declaration.bounds:
            lowest, highest = map(float, declaration.bounds)
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=lowest, to_value=highest)
            ]
        self.declare_parameter(name, value, descriptor, ignore_override=True)
