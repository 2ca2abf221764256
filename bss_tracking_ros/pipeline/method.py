"""A method: a choice of algorithm for conditioning and each stage, with its parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from bss_tracking_ros.conditioning import conditioner
from bss_tracking_ros.conditioning.conditioner import StandardConditioner
from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import ArrayGroup
from bss_tracking_ros.core.errors import InputError, unknown
from bss_tracking_ros.core.parameters import declarations
from bss_tracking_ros.methods.guided_wiener.localization import localizer as steered_response
from bss_tracking_ros.methods.guided_wiener.localization.localizer import SteeredResponse
from bss_tracking_ros.methods.guided_wiener.separation import separator as spatial_wiener
from bss_tracking_ros.methods.guided_wiener.separation.separator import SpatialWiener
from bss_tracking_ros.methods.guided_wiener.tracking import tracker as kalman
from bss_tracking_ros.methods.guided_wiener.tracking.position_tracker import PositionKalman
from bss_tracking_ros.methods.ica_phd import localizer as ica_sct
from bss_tracking_ros.methods.ica_phd import separator as aligned_ica
from bss_tracking_ros.methods.ica_phd.phd import tracker as phd
from bss_tracking_ros.methods.informed_mvdr import localizer as phase_doa
from bss_tracking_ros.methods.informed_mvdr import separator as informed_mvdr
from bss_tracking_ros.methods.informed_mvdr.pmht import tracker as pmht
from bss_tracking_ros.methods.particle_mask import localizer as mel_gcc
from bss_tracking_ros.methods.particle_mask import separator as direction_mask
from bss_tracking_ros.methods.particle_mask.tracking import parameters as before_detect
from bss_tracking_ros.methods.particle_mask.tracking.tracker import TrackBeforeDetect
from bss_tracking_ros.methods.phase_ransac import localizer as phase_ransac
from bss_tracking_ros.methods.phase_ransac import separator as phase_mask
from bss_tracking_ros.methods.phase_ransac.tracking import parameters as directional
from bss_tracking_ros.methods.phase_ransac.tracking.tracker import (
    PhaseTracker,
    SphereTracker,
    WrappedKalmanTracker,
)
from bss_tracking_ros.methods.variational_em import parameters as variational
from bss_tracking_ros.methods.variational_em.refiner import Refiner, first_pass
from bss_tracking_ros.pipeline.live_stages import LiveLocalizer, LiveSeparator
from bss_tracking_ros.pipeline.several_arrays import EachArray, NearestArray

DEFAULT_METHOD = "guided-wiener"


class Algorithm(NamedTuple):
    """Its class, and the dataclass of its parameters. A separator's class also takes the rate."""

    build: Callable[..., Any]
    parameters: type
    several: Callable[..., Any] | None = None  # its class for an `ArrayGroup`, if it has one
    needs: tuple[tuple[str, str], ...] = ()  # the stages and algorithms whose results it takes
    refiner: Callable[..., Any] | None = None  # if offline: the class that redoes its streams


# For each stage, its algorithms by name. The first is the default.
ALGORITHMS: dict[str, dict[str, Algorithm]] = {
    "conditioning": {
        "standard": Algorithm(StandardConditioner, conditioner.Parameters, StandardConditioner),
    },
    "localization": {
        "steered-response": Algorithm(SteeredResponse, steered_response.Parameters),
        "phase-doa": Algorithm(phase_doa.PhaseDoa, phase_doa.Parameters, phase_doa.PhaseDoa),
        "phase-ransac": Algorithm(phase_ransac.PhaseRansac, phase_ransac.Parameters),
        "mel-gcc": Algorithm(mel_gcc.MelGcc, mel_gcc.Parameters),
        "ica-sct": Algorithm(ica_sct.IcaSct, ica_sct.Parameters),
    },
    "tracking": {
        "many-measurement-kalman": Algorithm(
            kalman.ManyMeasurementKalman, kalman.Parameters, PositionKalman
        ),
        "pmht": Algorithm(pmht.OnlinePmht, pmht.Parameters, pmht.OnlinePmht),
        "wrapped-kalman": Algorithm(WrappedKalmanTracker, directional.Parameters),
        "sphere-particles": Algorithm(SphereTracker, directional.ParticleParameters),
        "phase-particles": Algorithm(PhaseTracker, directional.PhaseParameters),
        "track-before-detect": Algorithm(TrackBeforeDetect, before_detect.Parameters),
        "gm-phd": Algorithm(phd.PhdTracker, phd.Parameters),
    },
    "separation": {
        "spatial-wiener": Algorithm(SpatialWiener, spatial_wiener.Parameters),
        "informed-mvdr": Algorithm(
            informed_mvdr.InformedMvdr,
            informed_mvdr.Parameters,
            informed_mvdr.InformedMvdr,
            needs=(("localization", "phase-doa"), ("tracking", "pmht")),
        ),
        "phase-mask": Algorithm(phase_mask.PhaseMask, phase_mask.Parameters),
        "direction-mask": Algorithm(direction_mask.DirectionMask, direction_mask.Parameters),
        "aligned-ica": Algorithm(aligned_ica.AlignedIca, aligned_ica.Parameters),
        "variational-em": Algorithm(first_pass, variational.Parameters, refiner=Refiner),
    },
}

_ON_EACH_ARRAY: dict[str, Any] = {"localization": EachArray, "separation": NearestArray}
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
        for stage, choice in self.stages.items():
            for earlier, needed in ALGORITHMS[stage][choice.algorithm].needs:
                if (chosen := self.stages[earlier].algorithm) != needed:
                    raise InputError(
                        f"the {stage} algorithm {choice.algorithm!r} needs the {earlier} algorithm"
                        f" {needed!r}, not {chosen!r}"
                    )

    @property
    def rate(self) -> int:
        """The sample rate of the stages' blocks, and of the speakers' streams."""
        return int(self.stages["conditioning"].parameters.rate)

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
        """A copy with other values, under names such as `tracking.max_speakers`.

        A stage that gets another algorithm starts from that one's defaults.
        """
        description = self.describe()
        for stage, choice in self.stages.items():
            if (name := values.get(f"{stage}.algorithm", choice.algorithm)) != choice.algorithm:
                fresh = _choose(stage, {"algorithm": name})
                description[stage] = {"algorithm": name, **vars(fresh.parameters)}
        known = [f"{stage}.{name}" for stage, own in description.items() for name in own]
        for key, value in values.items():
            if key not in known:
                raise _elsewhere(*key.partition(".")[::2]) or unknown("parameter", key, known)
            stage, name = key.split(".")
            description[stage][name] = value
        return Method(description)

    def build(self, stage: str, array: MicrophoneArray) -> Any:
        """A new object for `stage`: a conditioner, a `Localizer`, a `Tracker` or a `Separator`."""
        choice = self.stages[stage]
        algorithm = ALGORITHMS[stage][choice.algorithm]
        given = (choice.parameters, self.rate) if stage == "separation" else (choice.parameters,)

        def build(own: MicrophoneArray) -> Any:
            if not isinstance(own, ArrayGroup):
                return algorithm.build(own, *given)
            if algorithm.several:
                return algorithm.several(own, *given)
            if stage not in _ON_EACH_ARRAY:
                able = next(name for name, each in ALGORITHMS[stage].items() if each.several)
                raise InputError(
                    f"the {stage} algorithm {choice.algorithm!r} takes one array, and"
                    f" {own.name!r} holds several; set {stage}.algorithm to {able!r}"
                )
            return _ON_EACH_ARRAY[stage](build, own)

        wrapper = _ON_LIVE_MICROPHONES.get(stage)
        return wrapper(build, array) if wrapper else build(array)

    def build_refiner(
        self, array: MicrophoneArray, progress: Callable[[float], None]
    ) -> Refiner | None:
        """What follows the separator of an offline method."""
        choice = self.stages["separation"]
        build = ALGORITHMS["separation"][choice.algorithm].refiner
        return build(array, choice.parameters, self.rate, progress) if build else None

    def check_live(self) -> None:
        """Refuse an offline method."""
        name = self.stages["separation"].algorithm
        if ALGORITHMS["separation"][name].refiner:
            raise InputError(
                f"{name} cannot run live: it needs many seconds of audio that have yet to come;"
                f" record a bag, and run 'bss-tracking separate BAG --method {name}'"
            )


def _choose(stage: str, section: object) -> Choice:
    if not isinstance(section, Mapping):
        raise InputError(f"{stage} must hold 'algorithm: NAME' and parameters, not {section!r}")
    values = dict(section)
    algorithm = str(values.pop("algorithm", next(iter(ALGORITHMS[stage]))))
    if algorithm not in ALGORITHMS[stage]:
        raise unknown(f"{stage} algorithm", algorithm, ALGORITHMS[stage])
    defaults = ALGORITHMS[stage][algorithm].parameters()
    declared = declarations(defaults)
    for name, value in values.items():
        if name not in declared:
            known = ["algorithm", *declared]
            raise _elsewhere(stage, name) or unknown(f"{stage} key", name, known)
        values[name] = declared[name].check(f"{stage}.{name}", value)
    return Choice(algorithm, replace(defaults, **values))


def _elsewhere(stage: str, name: object) -> InputError | None:
    """The error for a parameter that only other algorithms of the stage have."""
    algorithms = ALGORITHMS.get(stage, {}).items()
    owners = [repr(key) for key, each in algorithms if name in declarations(each.parameters)]
    text = f"{stage}.{name} is a parameter only with {stage}.algorithm {' or '.join(owners)}"
    return InputError(text) if owners else None
