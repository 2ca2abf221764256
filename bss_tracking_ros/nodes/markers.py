"""Tracks as rviz markers: an arrow and a label for each speaker."""

from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker, MarkerArray

from bss_tracking_ros.core.directions import unit_vector
from bss_tracking_ros.core.types import Track, Tracks
from bss_tracking_ros.nodes.messages import SECOND, Origin
from bss_tracking_ros.report.colours import colour

_PERIOD = 0.09  # seconds: every third block
_LIFETIME = SECOND // 2  # so that a stopped tracker leaves nothing on the screen
_NAMESPACES = ("speakers", "labels")


class Markers:
    """Draws the live tracks by slot, and removes the markers of slots that have emptied."""

    def __init__(self) -> None:
        self._drawn: set[int] = set()
        self._time = -_PERIOD

    def due(self, tracks: Tracks) -> bool:
        """Whether it is time to draw again."""
        return not 0 <= tracks.span.end_time - self._time < _PERIOD

    def draw(self, origin: Origin, tracks: Tracks) -> MarkerArray:
        """Arrows a metre long, thicker and more opaque the more active their speaker is."""
        slots = {track.slot for track in tracks.tracks}
        markers = [marker for track in tracks.tracks for marker in _speaker(track)]
        markers += [
            Marker(ns=namespace, id=slot, action=Marker.DELETE)
            for slot in self._drawn - slots
            for namespace in _NAMESPACES
        ]
        self._drawn, self._time = slots, tracks.span.end_time
        for marker in markers:
            origin.fill(marker.header)
        return MarkerArray(markers=markers)


def _speaker(track: Track) -> tuple[Marker, Marker]:
    x, y, z = unit_vector(track.azimuth, track.elevation).tolist()
    arrow = Marker(type=Marker.ARROW, points=[Point(), Point(x=x, y=y, z=z)])
    shaft = 0.015 + 0.025 * track.activity
    arrow.scale.x, arrow.scale.y, arrow.scale.z = shaft, 2.5 * shaft, 0.12
    label = Marker(type=Marker.TEXT_VIEW_FACING, text=f"{track.id}:{track.activity:.0%}")
    label.pose.position = Point(x=1.2 * x, y=1.2 * y, z=1.2 * z)
    label.scale.z = 0.15
    for marker, namespace in zip((arrow, label), _NAMESPACES, strict=True):
        marker.ns, marker.id, marker.action = namespace, track.slot, Marker.ADD
        marker.color.r, marker.color.g, marker.color.b = colour(track.id)
        marker.color.a = 0.35 + 0.65 * track.activity
        marker.lifetime.nanosec = _LIFETIME
    return arrow, label
