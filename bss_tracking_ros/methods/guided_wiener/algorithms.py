"""The algorithms of `guided-wiener`, and what they provide and need."""

from bss_tracking_ros.core.algorithm import Algorithm, Algorithms, Capability, Need
from bss_tracking_ros.methods.guided_wiener.localization import localizer
from bss_tracking_ros.methods.guided_wiener.separation import separator
from bss_tracking_ros.methods.guided_wiener.tracking import position_tracker, tracker
from bss_tracking_ros.tracking.parameters import REACH_NEEDS_SEVERAL_ARRAYS

GUIDED_WIENER: Algorithms = {
    "localization": {
        "steered-response": Algorithm(
            localizer.SteeredResponse,
            localizer.Parameters,
            provides=(Capability.BAND_DIRECTIONS,),
            provides_with_one_array=(Capability.SPECTRUM,),
        )
    },
    "tracking": {
        "many-measurement-kalman": Algorithm(
            tracker.ManyMeasurementKalman,
            tracker.Parameters,
            position_tracker.PositionKalman,
            needs=(
                Need(
                    Capability.SPECTRUM,
                    "any sound can get a track",
                    option="speech_only",
                    neutral=False,
                ),
                REACH_NEEDS_SEVERAL_ARRAYS,
            ),
        )
    },
    "separation": {"spatial-wiener": Algorithm(separator.SpatialWiener, separator.Parameters)},
}
