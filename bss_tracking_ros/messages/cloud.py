"""Measurements as a point cloud for rviz."""

from typing import Any

import numpy as np

from bss_tracking_ros.core.places import rays
from bss_tracking_ros.core.types import Measurements
from bss_tracking_ros.messages.fields import Kinds, packed
from bss_tracking_ros.messages.origin import Origin

_INNER_RADIUS = 0.5  # metres from the array to a point of 0 Hz
_METRES_PER_HERTZ = 0.5 / 8000  # so that a point of 8 kHz lies a metre away


class Clouds:
    """Draws a point in each measurement's direction.

    A higher frequency lies further out, and the point's intensity is the measurement's weight.
    """

    def __init__(self, kinds: Kinds) -> None:
        self._cloud = kinds("sensor_msgs/msg/PointCloud2")
        field = kinds("sensor_msgs/msg/PointField")
        self._fields = [
            field(name=name, offset=4 * index, datatype=field.FLOAT32, count=1)
            for index, name in enumerate(("x", "y", "z", "intensity", "frequency"))
        ]

    def draw(self, origin: Origin, measurements: Measurements) -> Any:
        """Make a `PointCloud2`, with each point placed around the array that measured it."""
        radius = _INNER_RADIUS + _METRES_PER_HERTZ * measurements.frequency
        starts, directions = rays(measurements)
        columns = starts + radius[:, None] * directions, measurements.weight, measurements.frequency
        points = np.column_stack(columns).astype("<f4", order="C")
        message = self._cloud(height=1, width=len(points), fields=self._fields, is_dense=True)
        message.point_step, message.row_step = 4 * len(self._fields), points.nbytes
        message.data = packed(points.view(np.uint8), "B")
        origin.fill(message.header)
        return message
