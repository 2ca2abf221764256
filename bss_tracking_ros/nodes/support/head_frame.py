"""The head's pose in the array's frame, from TF."""

import numpy as np
from rclpy.time import Time

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.rotations import matrix_from_quaternion
from bss_tracking_ros.messages.origin import Origin
from bss_tracking_ros.nodes.support.base import BaseNode
from bss_tracking_ros.robot.gaze import Viewpoint
from bss_tracking_ros.robot.yaw import xyzw

_LOOP_JUMP = 500_000_000  # nanoseconds; a longer step back in time means that a bag has looped


class HeadFrame:
    """Follows the TF frame `name`."""

    def __init__(self, node: BaseNode, name: str) -> None:
        try:
            import tf2_ros
        except ImportError:
            raise InputError("head.frame_id needs the package tf2_ros") from None
        self._buffer, self._tf_error = tf2_ros.Buffer(), tf2_ros.TransformException
        self._listener = tf2_ros.TransformListener(self._buffer, node)
        self._health, self._name, self._stamp = node.health, name, 0

    def at(self, when: Origin) -> Viewpoint | None:
        """The pose at that time, or else the latest. If TF has none, None and a warning."""
        if when.stamp < self._stamp - _LOOP_JUMP:  # tf2 refuses what is older than it holds
            self._buffer.clear()
        self._stamp = when.stamp
        for time in (Time(nanoseconds=max(when.stamp, 0)), Time()):
            try:
                pose = self._buffer.lookup_transform(when.frame_id, self._name, time).transform
            except self._tf_error:
                continue
            offset = pose.translation
            return Viewpoint(
                np.array([offset.x, offset.y, offset.z]),
                matrix_from_quaternion(xyzw(pose.rotation)),
            )
        self._health.event(
            "tf", f"the head holds still: TF has no way from {when.frame_id!r} to {self._name!r}"
        )
        return None
