"""Measurements as a point cloud for rviz."""

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField

from bss_tracking_ros.core.types import Measurements
from bss_tracking_ros.nodes.messages import Origin, packed

_FIELDS = [
    PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
    for index, name in enumerate(("x", "y", "z", "intensity", "frequency"))
]
_INNER, _METRES_PER_HERTZ = 0.5, 0.5 / 8000


def cloud(origin: Origin, measurements: Measurements) -> PointCloud2:
    """A point in each direction, further out for a higher frequency, as intense as its weight."""
    own = measurements
    radius = _INNER + _METRES_PER_HERTZ * own.frequency
    level, up = radius * np.cos(own.elevation), radius * np.sin(own.elevation)
    columns = (
        level * np.cos(own.azimuth),
        level * np.sin(own.azimuth),
        up,
        own.weight,
        own.frequency,
    )
    points = np.stack(columns, axis=1).astype("<f4")
    message = PointCloud2(height=1, width=len(points), fields=_FIELDS, is_dense=True)
    message.point_step, message.row_step = 4 * len(_FIELDS), points.nbytes
    message.data = packed(points.view(np.uint8), "B")
    origin.fill(message.header)
    return message
