"""Tracks as odas_ros publishes them."""

from bss_tracking_ros.core.directions import unit_vector
from bss_tracking_ros.core.types import Tracks
from bss_tracking_ros.messages.origin import Origin
from bss_tracking_ros.nodes.support.base import BaseNode
from bss_tracking_ros.nodes.support.optional_types import needed_type
from bss_tracking_ros.nodes.support.topics import TRACKS
from bss_tracking_ros.nodes.support.wiring import Wiring


class OdasTracks:
    """Publishes `sst`: each live track's id, unit vector and activity."""

    def __init__(self, node: BaseNode, wiring: Wiring) -> None:
        self._list_type, self._source_type = (
            needed_type(f"odas_ros_msgs/msg/{name}", "introlab/odas_ros")
            for name in ("OdasSstArrayStamped", "OdasSst")
        )
        self._health = node.health
        self._publisher = node.create_publisher(self._list_type, "sst", 10)
        wiring.subscribe(node, TRACKS, self._on_tracks)

    def _on_tracks(self, origin: Origin, tracks: Tracks) -> None:
        message = self._list_type()
        origin.fill(message.header)
        for track in tracks.tracks:
            x, y, z = unit_vector(track.azimuth, track.elevation).tolist()
            message.sources.append(
                self._source_type(id=track.id, x=x, y=y, z=z, activity=track.activity)
            )
        self._publisher.publish(message)
        self._health.done(origin, tracks.span)
