"""An rclpy node that publishes your own audio as the graph's input. Here it comes from a file.

Start the graph with this node's topic as its `input_topic`, and then this node:

    ros2 launch bss_tracking_ros bss_tracking.launch.py array:=respeaker_usb_4 input_topic:=my_audio
    python3 examples/audio_source.py --ros-args -p file:=demo/three_talkers.flac
"""

import array
from contextlib import suppress

import rclpy
import soundfile
from bss_tracking_ros.msg import AudioFrame, Span
from rclpy.duration import Duration
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.time import Time

QOS = QoSProfile(reliability=ReliabilityPolicy.RELIABLE, depth=64)  # a lost frame is a click
PERIOD = 0.032  # seconds of audio in a message; any size will do, but a larger one adds delay


class AudioSource(Node):
    """Plays a file in real time, with all its channels, once the capture node subscribes."""

    def __init__(self) -> None:
        super().__init__("audio_source")
        self._file = soundfile.SoundFile(self.declare_parameter("file", "").value)
        self._publisher = self.create_publisher(AudioFrame, "my_audio", QOS)
        self._start: Time | None = None
        self._timer = self.create_timer(PERIOD, self._send)

    def _send(self) -> None:
        if self._start is None:
            if not self._publisher.get_subscription_count():
                return
            self._start = self.get_clock().now() - Duration(seconds=PERIOD)
        rate, first_sample = self._file.samplerate, self._file.tell()
        samples = self._file.read(round(PERIOD * rate), "float32")  # put your driver's read here
        last = self._file.tell() == self._file.frames

        message = AudioFrame(n_channels=self._file.channels)
        # The stamp is when the first sample was captured, and not when the message is sent.
        message.header.stamp = (self._start + Duration(seconds=first_sample / rate)).to_msg()
        message.span = Span(
            first_sample=first_sample, n_samples=len(samples), sample_rate=rate, last=last
        )
        # The channels are interleaved. rclpy takes an array whole, but checks a list item by item.
        message.samples = array.array("f", samples.tobytes())
        self._publisher.publish(message)
        if last:
            self._timer.cancel()
            self.get_logger().info("the file has ended")


if __name__ == "__main__":
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(AudioSource())
    rclpy.try_shutdown()
