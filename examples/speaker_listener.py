"""An rclpy node that reports where each speaker is, and takes their utterances as audio.

Start this node, and then the graph, in the same namespace:

    python3 examples/speaker_listener.py --ros-args -r __ns:=/robot
    ros2 launch bss_tracking_ros bss_tracking.launch.py namespace:=/robot \\
        array:=respeaker_usb_4 file:=demo/three_talkers.flac
"""

import math
from contextlib import suppress

import numpy as np
import rclpy
from bss_tracking_ros.msg import Tracks, Utterance
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

# The graph's QoS. A best-effort subscriber connects too, but may lose an utterance.
QOS = QoSProfile(
    reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.VOLATILE, depth=64
)


class SpeakerListener(Node):
    """Logs each speaker's arrival, utterances and departure."""

    def __init__(self) -> None:
        super().__init__("speaker_listener")
        self._present: set[int] = set()
        # The names are relative, so they follow the node's namespace.
        self.create_subscription(Tracks, "tracks", self._on_tracks, QOS)
        self.create_subscription(Utterance, "utterances", self._on_utterance, QOS)

    def _on_tracks(self, message: Tracks) -> None:
        """Called every 32 ms with all live tracks, in the frame `message.header.frame_id`."""
        tracks = [] if message.span.last else message.tracks  # the input's end ends every track
        for track in tracks:
            if track.id not in self._present:
                azimuth = math.degrees(track.azimuth)  # 0 is ahead, and 90 is to the left
                self.get_logger().info(f"speaker {track.id} appeared at {azimuth:.0f} degrees")
        present = {track.id for track in tracks}
        for speaker in sorted(self._present - present):
            self.get_logger().info(f"speaker {speaker} is gone")
        self._present = present

    def _on_utterance(self, message: Utterance) -> None:
        """Called when a speaker pauses, with their voice alone."""
        samples = np.asarray(message.samples)  # mono float32, ready for a speech recognizer
        seconds = len(samples) / message.span.sample_rate
        self.get_logger().info(
            f"speaker {message.track.id} spoke for {seconds:.1f} s"
            f" from {math.degrees(message.track.azimuth):.0f} degrees"
        )


if __name__ == "__main__":
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(SpeakerListener())
    rclpy.try_shutdown()
