"""The array's heading at the audio's time, from odometry, an IMU, TF and the head's pan joint."""

from collections.abc import Callable
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.time import Time
from sensor_msgs.msg import Imu

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.rotations import yaw_of
from bss_tracking_ros.core.types import RobotPose
from bss_tracking_ros.messages.origin import SECOND, seconds_of
from bss_tracking_ros.nodes.support.base import BaseNode
from bss_tracking_ros.nodes.support.inputs import PATIENCE, Input
from bss_tracking_ros.nodes.support.joints import Joints
from bss_tracking_ros.nodes.support.topics import SENSOR_QOS
from bss_tracking_ros.robot.angle_history import AngleHistory
from bss_tracking_ros.robot.yaw import OTHER_CLOCK, ImuYaw, Turning, xyzw

_NEAR = 0.03  # seconds past the last report that are not worth waiting for
_STALE = 0.5  # seconds past it at which waiting is no use


class EgoMotion:
    """`source` names the setting to go by, if any. `on_news` is called after each report."""

    def __init__(self, node: BaseNode, source: str | None, on_news: Callable[[], None]) -> None:
        self.fixed_frame = ""
        self._node, self._on_news = node, on_news
        self._yaw, self._imu = AngleHistory(), ImuYaw()
        self._tf: _Transforms | None = None
        self._parts = [(self._yaw, 1, Turning())] if source else []
        self._apart = 0.0
        if source == "fixed_frame":
            self.fixed_frame = node.setting(source)
            self._tf = _Transforms(node, self.fixed_frame, self._yaw)
        elif source:
            kind, handle = (
                (Imu, self._on_imu) if source == "imu_topic" else (Odometry, self._on_pose)
            )
            Input(node, node.health, node.setting(source)).subscribe(kind, SENSOR_QOS, handle)
        # TF, and an IMU beside the array, have the head's turns in them.
        if node.setting("head.carries_array") and source in (None, "odometry_topic"):
            joint, sign = node.setting("head.pan_joint"), 1 - 2 * node.setting("head.pan_reversed")
            self._parts.append(
                (Joints(node, [joint], True, on_news).angles[joint], sign, Turning())
            )
        node.health.checks.append(self._check)

    def awaited(self, time: float, frame_id: str) -> bool:
        """Whether a report for `time` should come soon."""
        if self._tf:
            self._tf.look_up(time, frame_id)
        return any(
            history.latest is not None and _NEAR < time - history.latest < _STALE
            for history, _, _ in self._parts
        )

    def at(self, time: float) -> RobotPose:
        """The array's pose at `time`."""
        heading = turned = self._apart = 0.0
        for history, sign, turning in self._parts:
            lag = 0.0 if history.latest is None else time - history.latest
            self._apart = max(self._apart, lag, key=abs)
            turned += sign * turning.follow(
                time, None if abs(lag) > OTHER_CLOCK else history.at(time)
            )
            heading += sign * turning.heading
        return RobotPose(wrap(heading) if heading else 0.0, turned, self.fixed_frame)

    def _on_pose(self, odometry: Odometry) -> None:
        self.fixed_frame = odometry.header.frame_id
        self._yaw.add(self._time(odometry), yaw_of(xyzw(odometry.pose.pose.orientation)))
        self._on_news()

    def _on_imu(self, imu: Imu) -> None:
        time = self._time(imu)
        self._yaw.add(time, self._imu.from_message(time, imu))
        self._on_news()

    def _time(self, message: Any) -> float:
        return seconds_of(message.header) or self._node.health.now() / SECOND

    def _check(self) -> None:
        side = "before" if self._apart > 0 else "after"
        text = (
            f"the robot's motion is stamped over {OTHER_CLOCK:g} s {side} the audio, so the"
            " array is taken as still; has it stopped, or has it another clock (use_sim_time)?"
        )
        self._node.health.fault("motion", text if abs(self._apart) > OTHER_CLOCK else None)


class _Transforms:
    """Feeds `yaw` from TF."""

    def __init__(self, node: BaseNode, fixed_frame: str, yaw: AngleHistory) -> None:
        try:
            import tf2_ros
        except ImportError:
            raise InputError(
                "fixed_frame needs the package tf2_ros; without it use odometry_topic or imu_topic"
            ) from None
        self._buffer, self._failure = tf2_ros.Buffer(), tf2_ros.TransformException
        self._listener = tf2_ros.TransformListener(self._buffer, node)
        self._health, self._fixed_frame, self._yaw = node.health, fixed_frame, yaw
        self._error: str | None = None
        self._failing, self._time = 0, 0.0
        node.health.checks.append(self._check)

    def look_up(self, time: float, frame_id: str) -> None:
        """Note the yaw at `time`, or else the latest that there is."""
        if time < self._time - _STALE:  # a bag has looped, and tf2 refuses what is older
            self._buffer.clear()
        self._time = time
        for wanted in (Time(nanoseconds=max(round(time * SECOND), 0)), Time()):
            try:
                found = self._buffer.lookup_transform(self._fixed_frame, frame_id, wanted)
                yaw = yaw_of(xyzw(found.transform.rotation))
            except (self._failure, InputError) as error:
                self._error = f"TF has no way from {self._fixed_frame!r} to {frame_id!r}: {error}"
            else:
                self._yaw.add(seconds_of(found.header) or time, yaw)  # a static one has no time
                self._error = None
                return

    def _check(self) -> None:
        self._failing = self._failing + 1 if self._error else 0
        self._health.fault("tf", self._error if self._failing >= PATIENCE else None)
