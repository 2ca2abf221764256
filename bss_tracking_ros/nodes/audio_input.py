"""Audio frames of any size and rate in, the stages' blocks out, each with its capture time."""

from rclpy.node import Node

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.core.types import Block
from bss_tracking_ros.nodes.messages import Origin
from bss_tracking_ros.nodes.topics import LOG_PERIOD, Listener


class AudioInput:
    """A listener for the audio topic, which passes the microphones' blocks on to `listener`."""

    def __init__(self, node: Node, array: MicrophoneArray, listener: Listener[Block]) -> None:
        self._node, self._array, self._listener = node, array, listener
        self._expected: tuple[int, int] | None = None  # the next frame's first sample and rate
        self._gaps = 0

    def __call__(self, origin: Origin, frame: Block) -> None:
        span = frame.span
        self._array.check_channel_count(frame.samples.shape[1])
        if (span.first_sample, span.rate) != self._expected:
            self._framer = Framer(span.rate, len(self._array), span.first_sample)
            if self._expected:
                self._gaps += 1
                self._node.get_logger().warning(
                    f"the audio jumps from sample {self._expected[0]} to {span.first_sample}"
                    f" (gap {self._gaps})",
                    throttle_duration_sec=LOG_PERIOD,
                )
        self._expected = None if span.last else (span.end_sample, span.rate)
        for block in self._framer.process(self._array.select(frame.samples), span.last):
            self._listener(origin.moved(span, block.span), block)
