"""What the nodes share: their parameters, their health, the array and the method."""

from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from bss_tracking_ros.core.errors import InputError, unknown
from bss_tracking_ros.core.parameters import Declaration, Value, declarations
from bss_tracking_ros.io.array_file import load_array
from bss_tracking_ros.io.method_file import load_method
from bss_tracking_ros.nodes.support.health import Health
from bss_tracking_ros.nodes.support.settings import DECLARED, GROUPS
from bss_tracking_ros.pipeline.algorithms import ALGORITHMS
from bss_tracking_ros.pipeline.method import Method
from bss_tracking_ros.pipeline.warm_up import warm_up

# ROS itself declares the parameters whose names start like these.
_ROS_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides.")


class BaseNode(Node):
    """A node that knows the method, and reports its health. Its parameters are read-only.

    One parameter file serves all nodes: each checks every value, and declares those that it uses.
    """

    def __init__(self, name: str, **node_options: Any) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True, **node_options)
        self.failure: Exception | None = None
        self._overrides: dict[str, Value] = {}
        stage_values = {}
        for key, override in self.get_parameters_by_prefix("").items():
            if key.startswith(_ROS_PARAMETERS):
                continue
            self.undeclare_parameter(key)
            if key in DECLARED:
                self._overrides[key] = _checked(key, override.value)
            elif key.split(".")[0] in ALGORITHMS:
                stage_values[key] = override.value
            else:
                raise unknown("parameter", key, [*DECLARED, *Method().parameter_names()])
        self.method = load_method(self.setting("method"), stage_values)
        self.method.check_live()
        self.health = Health(self)

    def setting(self, name: str, required: bool = False) -> Any:
        """Declare a setting (a parameter that belongs to no stage), and return its value."""
        declaration = DECLARED[name]
        value = self._overrides.get(name, declaration.default)
        if required and not value:
            raise InputError(f"set the parameter {name!r}. {declaration.description}")
        if value and name.endswith("_topic"):
            try:
                self.resolve_topic_name(value)
            except (RuntimeError, ValueError):
                raise InputError(f"{name}: {value!r} is not a valid name for a topic") from None
        self._declare(name, declaration, value)
        return value

    def is_set(self, name: str) -> bool:
        """Whether the user has set this parameter."""
        return name in self._overrides

    def one_of(self, *names: str) -> str | None:
        """The name of whichever of these settings is set, or None. Two at once are an error."""
        chosen = [name for name in names if self.setting(name)]
        if len(chosen) > 1:
            raise InputError(f"set only one of the parameters {' and '.join(map(repr, chosen))}")
        return chosen[0] if chosen else None

    def group(self, name: str) -> Any:
        """Declare one of the `GROUPS`, and return its values."""
        kind = GROUPS[name]
        return kind(**{key: self.setting(f"{name}.{key}") for key in declarations(kind)})

    def call_soon(self, function: Callable[[], None]) -> None:
        """From any thread, have the executor call `function`. An error is kept in `failure`."""

        def call() -> None:
            try:
                self.health.work(function)
            except Exception as error:  # raised in a task, it would crash the events executor
                self.failure = error

        if executor := self.executor:
            executor.create_task(call)

    def n_slots(self) -> int:
        """The number of `speakers/slot_<n>/audio` topics."""
        self.declare_stage("tracking", only="max_speakers")
        return int(self.method.stages["tracking"].parameters.max_speakers)

    def declare_stage(self, stage: str, only: str | None = None) -> None:
        """Declare a stage's parameters, or one of them."""
        parameters = self.method.stages[stage].parameters
        for name, declaration in declarations(parameters).items():
            if only in (None, name):
                self._declare(f"{stage}.{name}", declaration, getattr(parameters, name))

    def _declare(self, name: str, declaration: Declaration, value: Value) -> None:
        if self.has_parameter(name):
            return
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


class ArrayNode(BaseNode):
    """A node that also knows the microphone array.

    `source_array` describes the channels of the audio source, and `array` those of the `audio`
    topic. They differ if the capture node adds a channel for `playback_topic`.
    """

    def __init__(self, name: str, **node_options: Any) -> None:
        super().__init__(name, **node_options)
        self.source_array = self.array = array = load_array(self.setting("array", required=True))
        if self.setting("playback_topic") and array.playback_channel is None:
            self.array = array.with_playback(array.needed_channels)

    def build_stage(self, stage: str) -> Any:
        """The stage, with its parameters declared and its kernels ready."""
        self.declare_stage(stage)
        built = self.method.build(stage, self.array)
        for warning in self.method.warnings(self.array, stage):
            self.get_logger().warning(warning)
        warm_up(self.method, stage, self.array)
        return built


def _checked(name: str, value: object) -> Value:
    """Check a setting. ROS reads `device:=2` as a number, and `whisper.language:=no` as false."""
    if name == "device" and type(value) is int:
        value = str(value)
    elif name == "whisper.language" and value is False:
        value = "no"
    return DECLARED[name].check(name, value)
