"""The tracker node: measurements in, labelled tracks and rviz markers out."""

from visualization_msgs.msg import MarkerArray

from bss_tracking_ros.core.types import Measurements, Tracker
from bss_tracking_ros.io.heading_file import Heading
from bss_tracking_ros.nodes.base import ArrayNode
from bss_tracking_ros.nodes.markers import Markers
from bss_tracking_ros.nodes.messages import Origin
from bss_tracking_ros.nodes.topics import MEASUREMENTS, TRACKS, Wiring


class TrackerNode(ArrayNode):
    """Wraps the method's tracker."""

    def __init__(self, wiring: Wiring) -> None:
        super().__init__("tracker")
        heading = self.setting("heading")
        self._heading = Heading(heading) if heading else None
        self._tracker: Tracker = self.build_stage("tracking")
        self._publish = wiring.publisher(self, TRACKS)
        self._markers = Markers()
        self._marker_publisher = self.create_publisher(MarkerArray, "markers", 10)
        wiring.subscribe(self, MEASUREMENTS, self._on_measurements)

    def _on_measurements(self, origin: Origin, measurements: Measurements) -> None:
        heading = self._heading(measurements.span.end_time) if self._heading else 0.0
        tracks = self._tracker.process(measurements, heading)
        self._publish(origin, tracks)
        span = tracks.span
        if (
            span.last
            and self._heading
            and (warning := self._heading.coverage_warning(span.end_time))
        ):
            self.get_logger().warning(warning)
        if self._marker_publisher.get_subscription_count() and self._markers.due(tracks):
            self._marker_publisher.publish(self._markers.draw(origin, tracks))
