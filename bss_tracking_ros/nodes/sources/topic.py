"""Pass on another package's audio topic."""

from bss_tracking_ros.core.types import Block, Floats, Span
from bss_tracking_ros.io.foreign_audio import Layout
from bss_tracking_ros.io.sample_clock import SampleClock
from bss_tracking_ros.messages.origin import SECOND
from bss_tracking_ros.nodes.sources.any_audio import AnyAudio
from bss_tracking_ros.nodes.sources.outlet import Outlet
from bss_tracking_ros.nodes.support.base import BaseNode
from bss_tracking_ros.nodes.support.inputs import MAX_LATENESS, Need

_MAX_JITTER = 0.25  # seconds; a stamp that is later than expected by more means that audio was lost


class TopicSource:
    """Sends the audio of `input_topic`.

    Such messages count no samples, so losses are found from their stamps or arrival times.
    """

    def __init__(self, node: BaseNode, outlet: Outlet) -> None:
        self._node, self._outlet = node, outlet
        self._started = False
        self._shape = 0, 0  # the rate and the channels
        self._previous = self._expected = 0.0  # seconds: the last stamp, and the next one due
        layout = Layout(*map(node.setting, ("sample_rate", "n_channels", "sample_format")))
        AnyAudio(node, node.setting("input_topic"), layout, self._on_audio, Need.MESSAGES)

    def start(self) -> None:
        """Send what comes from now on."""
        self._node.get_logger().info(f"listening to {self._node.setting('input_topic')}")
        self._started = True

    def close(self) -> None:
        """There is nothing to release."""

    def _on_audio(self, stamp: int, samples: Floats, rate: int) -> None:
        self._outlet.array.check_channel_count(samples.shape[1])
        if not self._started or not len(samples):
            return
        duration = len(samples) / rate
        arrived = self._node.health.now() / SECOND
        observed = stamp / SECOND if stamp else max(arrived - duration, 0)
        step_back = self._previous - observed if stamp else 0
        overdue = observed - self._expected if stamp else 0
        if 0 < step_back <= MAX_LATENESS:
            self._node.health.drops += 1
            self._node.health.event("late", "dropped a late message of the input topic")
            return
        if (
            step_back > MAX_LATENESS or (rate, samples.shape[1]) != self._shape
        ):  # as when a bag loops
            self._outlet.end()
            self._clock, self._shape = SampleClock(rate), (rate, samples.shape[1])
        first, captured = self._clock.place(len(samples), observed, lost=overdue > _MAX_JITTER)
        self._previous, self._expected = observed, observed + duration
        self._outlet.send(round(captured * SECOND), Block(Span(first, len(samples), rate), samples))
