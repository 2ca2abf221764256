"""Audio frames of any size and rate in, the stages' blocks out, each with its capture time."""

import numpy as np
from rclpy.node import Node

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.core.types import Block
from bss_tracking_ros.nodes.messages import Origin
from bss_tracking_ros.nodes.topics import LOG_PERIOD, Listener

_SHORT_GAP = 0.1  # seconds that are filled with silence; after more, the streams start again


class AudioInput:
    """A listener for the audio topic, which passes the microphones' blocks on to `listener`."""

    def __init__(self, node: Node, array: MicrophoneArray, listener: Listener[Block]) -> None:
        self._node, self._array, self._listener = node, array, listener
        self._expected, self._rate = 0, 0  # of the next frame; the rate is 0 between inputs
        self._gaps = 0

    def __call__(self, origin: Origin, frame: Block) -> None:
        span = frame.span
        self._array.check_channel_count(frame.samples.shape[1])
        samples = self._array.select(frame.samples)
        missing = span.first_sample - self._expected if span.rate == self._rate else None
        if missing:
            self._gaps += 1
            self._node.get_logger().warning(
                f"the audio jumps from sample {self._expected} to {span.first_sample}"
                f" (gap {self._gaps})",
                throttle_duration_sec=LOG_PERIOD,
            )
        if missing is None or not 0 <= missing <= _SHORT_GAP * span.rate:
            self._framer = Framer(span.rate, len(self._array), span.first_sample)
        elif missing:
            samples = np.pad(samples, ((missing, 0), (0, 0)))
        self._expected, self._rate = span.end_sample, 0 if span.last else span.rate
        for block in self._framer.process(samples, span.last):
            self._listener(origin.moved(span, block.span), block)
