"""The head's parameters."""

from dataclasses import dataclass

from bss_tracking_ros.core.parameters import parameter


@dataclass(frozen=True)
class HeadParameters:
    """How the head moves, and whom it attends to. A limit has its joint's sign, reversed or not."""

    carries_array: bool = parameter(
        False, "The array turns with the head. The tracker and the head then read `joint_states`."
    )
    frame_id: str = parameter(
        "", "A TF frame at the head's pivot, if that is not the origin of the array's frame."
    )
    pan_joint: str = parameter("head_pan", "The joint that turns the head left.")
    tilt_joint: str = parameter("head_tilt", "The joint that turns the head down, or `none`.")
    pan_reversed: bool = parameter(False, "A positive pan turns the head right.")
    tilt_reversed: bool = parameter(False, "A positive tilt turns the head up.")
    pan_min_deg: float = parameter(-90.0, "The pan joint's lower limit.", (-360, 360))
    pan_max_deg: float = parameter(90.0, "The pan joint's upper limit.", (-360, 360))
    tilt_min_deg: float = parameter(-30.0, "The tilt joint's lower limit.", (-90, 90))
    tilt_max_deg: float = parameter(30.0, "The tilt joint's upper limit.", (-90, 90))
    max_speed_deg: float = parameter(120.0, "The joints' top speed, in degrees/s.", (1, 720))
    dead_band_deg: float = parameter(3.0, "The head makes no smaller move.", (0, 45))
    distance: float = parameter(
        1.5, "Metres at which a speaker is assumed, if no position is sure.", (0.1, 100)
    )
    min_speech: float = parameter(0.25, "Seconds of speech that draw attention.", (0, 10))
    pause: float = parameter(
        0.8, "Seconds that the attended speaker must be silent, to lose the attention.", (0, 60)
    )
    dwell: float = parameter(1.5, "Seconds for which a speaker keeps it at least.", (0, 60))
