"""Feed audio to the stages' nodes a block at a time, with stamps that start at `START`."""

import numpy as np
import soxr

from bss_tracking_ros import Span, load_array
from bss_tracking_ros.core.types import Block
from bss_tracking_ros.messages.origin import Origin
from bss_tracking_ros.nodes.support import topics

START = 1.0  # seconds
STAGES = ("localization", "tracker", "separation")
RESPEAKER = load_array("respeaker_usb_4")


def frame(samples, first_sample, last=False, rate=16_000):
    block = Block(Span(first_sample, len(samples), rate, last), samples)
    return topics.AUDIO.write(Origin(10**9 + first_sample * 10**9 // rate, "head"), block)


def six_channels(microphones):
    """Put four microphones on channels 1 to 4 of six, as the ReSpeaker's stream has them."""
    return np.pad(microphones, ((0, 0), (1, 1))).astype("float32")


def stamped(message, time):
    Origin(round(time * 1e9), message.header.frame_id).fill(message.header)
    return message


class Feeder:
    """Makes the three stages' nodes, and `more`, and publishes their audio."""

    def __init__(self, graph, *more, **parameters):
        self._graph, self._rate = graph, parameters.get("conditioning.rate", 16_000)
        graph.make(*STAGES, *more, **parameters)
        self.publisher = graph.publisher(topics.AUDIO.kind, "audio", listeners=2)
        graph.until_discovered()

    def send(self, audio, indexes=None, lag=0, before=lambda time: None):
        """Send the blocks with these indexes, each once the tracks are at most `lag` blocks behind.

        `before` is called ahead of each block, with the time at which the block ends.
        """
        tracks = self._graph.tracks
        expected, rate, size = len(tracks) - lag, self._rate, 512 * self._rate // 16_000
        audio = audio if rate == 16_000 else soxr.resample(audio, 16_000, rate)
        for index in range(len(audio) // size) if indexes is None else indexes:
            before((index + 1) * 0.032)
            self.publisher.publish(frame(audio[index * size :][:size], index * size, rate=rate))
            expected += 1
            self._graph.until(lambda expected=expected: len(tracks) >= expected)

    def end(self):
        """End the input, and wait for all that follows from it."""
        end = self._graph.tracks[-1][1].span.end_sample
        self.publisher.publish(frame(np.zeros((0, 6), "float32"), end, True, self._rate))
        self._graph.until(lambda: self._graph.node.finished)
        self._graph.flush()
