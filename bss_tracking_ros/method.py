"""A method: a choice of algorithm for conditioning and each stage, with its parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from bss_tracking_ros.conditioning import conditioner
from bss_tracking_ros.conditioning.live_stages import LiveLocalizer, LiveSeparator
from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.errors import InputError, unknown
from bss_tracking_ros.core.parameters import declarations
from bss_tracking_ros.localization import steered_response
from bss_tracking_ros.separation import spatial_wiener
from bss_tracking_ros.tracking import kalman

DEFAULT_METHOD = "guided-wiener"

# For each stage, its algorithms by name: the class and its parameters. The first is the default.
ALGORITHMS: dict[str, dict[str, tuple[Callable[[MicrophoneArray, Any], Any], type]]] = {
    "conditioning": {
        "standard": (conditioner.StandardConditioner, conditioner.Parameters),
    },
    "localization": {
        "steered-response": (steered_response.SteeredResponse, steered_response.Parameters),
    },
    "tracking": {
        "many-measurement-kalman": (kalman.ManyMeasurementKalman, kalman.Parameters),
    },
    "separation": {
        "spatial-wiener": (spatial_wiener.SpatialWiener, spatial_wiener.Parameters),
    },
}

_ON_LIVE_MICROPHONES = {"localization": LiveLocalizer, "separation": LiveSeparator}


@dataclass(frozen=True)
class Choice:
    """One stage's algorithm, and an instance of its parameter class."""

    algorithm: str
    parameters: Any


class Method:
    """Built from a method file's content: for each stage, `algorithm` and parameters by name.

    A stage or an algorithm that is left out is the default method's.
    """

    def __init__(self, description: Mapping[str, Any] | None = None) -> None:
        description = description or {}
        for stage in description:
            if stage not in ALGORITHMS:
                raise unknown("key", stage, ALGORITHMS)
        self.stages = {stage: _choose(stage, description.get(stage) or {}) for stage in ALGORITHMS}

    def describe(self) -> dict[str, dict[str, Any]]:
        """The content of a method file that gives this method, with every parameter."""
        return {
            stage: {"algorithm": choice.algorithm, **vars(choice.parameters)}
            for stage, choice in self.stages.items()
        }

    def parameter_names(self) -> list[str]:
        """Every name that `with_parameters` takes."""
        return [f"{stage}.{name}" for stage, own in self.describe().items() for name in own]

    def with_parameters(self, values: Mapping[str, object]) -> "Method":
        """A copy with other values, under names such as `tracking.max_speakers`."""
        description = self.describe()
        known = self.parameter_names()
        for key, value in values.items():
            if key not in known:
                raise unknown("parameter", key, known)
            stage, name = key.split(".")
            description[stage][name] = value
        return Method(description)

    def build(self, stage: str, array: MicrophoneArray) -> Any:
        """A new object for `stage`: a conditioner, a `Localizer`, a `Tracker` or a `Separator`."""
        choice = self.stages[stage]

        def build(own: MicrophoneArray) -> Any:
            return ALGORITHMS[stage][choice.algorithm][0](own, choice.parameters)

        wrapper = _ON_LIVE_MICROPHONES.get(stage)
        return wrapper(build, array) if wrapper else build(array)


def _choose(stage: str, section: object) -> Choice:
    if not isinstance(section, Mapping):
        raise InputError(f"{stage} must hold 'algorithm: NAME' and parameters, not {section!r}")
    values = dict(section)
    algorithm = str(values.pop("algorithm", next(iter(ALGORITHMS[stage]))))
    if algorithm not in ALGORITHMS[stage]:
        raise unknown(f"{stage} algorithm", algorithm, ALGORITHMS[stage])
    defaults = ALGORITHMS[stage][algorithm][1]()
    declared = declarations(defaults)
    for name, value in values.items():
        if name not in declared:
            raise unknown(f"{stage} key", name, ["algorithm", *declared])
        values[name] = declared[name].check(f"{stage}.{name}", value)
    return Choice(algorithm, replace(defaults, **values))
