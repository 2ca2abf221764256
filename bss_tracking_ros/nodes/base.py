"""What the four nodes share: their parameters, the array and the method."""

from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from bss_tracking_ros.core.errors import InputError, unknown
from bss_tracking_ros.core.parameters import Declaration, Value, declarations
from bss_tracking_ros.io.array_file import load_array
from bss_tracking_ros.io.method_file import load_method
from bss_tracking_ros.method import ALGORITHMS, Method
from bss_tracking_ros.nodes.settings import SETTINGS
from bss_tracking_ros.warm_up import warm_up

_OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides.")


class ArrayNode(Node):
    """A node that knows the array and the method. Its parameters are read-only.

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
        values = {key: value for key, value in self._given.items() if key not in SETTINGS}
        for key in values:
            if key.split(".")[0] not in ALGORITHMS:
                raise unknown("parameter", key, [*SETTINGS, *Method().parameter_names()])
        self.array = load_array(self.setting("array", required=True))
        self.method = load_method(self.setting("method"), values)

    def setting(self, name: str, required: bool = False) -> str:
        """Declare one of `SETTINGS`, and return its value."""
        declaration = SETTINGS[name]
        value = declaration.check(name, self._given.get(name, declaration.default))
        if required and not value:
            raise InputError(f"set the parameter {name!r}. {declaration.description}")
        self._declare(name, declaration, value)
        return str(value)

    def declare_stage(self, stage: str, only: str | None = None) -> None:
        """Declare a stage's parameters, or one of them."""
        parameters = self.method.stages[stage].parameters
        for name, declaration in declarations(parameters).items():
            if only in (None, name):
                self._declare(f"{stage}.{name}", declaration, getattr(parameters, name))

    def build_stage(self, stage: str) -> Any:
        """The stage, with its parameters declared and its kernels ready."""
        self.declare_stage(stage)
        built = self.method.build(stage, self.array)
        warm_up(self.method, stage)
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
