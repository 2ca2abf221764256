"""Measurements as a point cloud for rviz."""

from typing import Any

import numpy as np

from bss_tracking_ros.core.places import rays
from bss_tracking_ros.core.types import Measurements
from bss_tracking_ros.messages.fields import Kinds, packed
from bss_tracking_ros.messages.origin import Origin

_INNER, _METRES_PER_HERTZ = 0.5, 0.5 / 8000


class Clouds:
    """A point in each direction, further out for a higher frequency, as intense as its weight."""

    def __init__(self, kinds: Kinds) -> None:
        self._cloud = kinds("sensor_msgs/msg/PointCloud2")
        field = kinds("sensor_msgs/msg/PointField")
        self._fields = [
            field(name=name, offset=4 * index, datatype=field.FLOAT32, count=1)
            for index, name in enumerate(("x", "y", "z", "intensity", "frequency"))
        ]

    def draw(self, origin: Origin, own: Measurements) -> Any:
        """A `PointCloud2`, with each point about the array that heard it."""
        radius = _INNER + _METRES_PER_HERTZ * own.frequency
        starts, ways = rays(own)
        columns = starts + radius[:, None] * ways, own.weight, own.frequency
        points = np.column_stack(columns).astype("<f4", order="C")
        message = self._cloud(height=1, width=len(points), fields=self._fields, is_dense=True)
        message.point_step, message.row_step = 4 * len(self._fields), points.nbytes
        message.data = packed(points.view(np.uint8), "B")
        origin.fill(message.header)
        return message
