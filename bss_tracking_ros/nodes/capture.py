"""The capture node: plays a file in real time, as a sound card would deliver it."""

import time
from collections.abc import Iterator

from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.core.types import BLOCK, RATE, Block, Span
from bss_tracking_ros.io.audio_file import AudioFile
from bss_tracking_ros.nodes.base import ArrayNode
from bss_tracking_ros.nodes.messages import SECOND, Origin
from bss_tracking_ros.nodes.roll_call import RollCall
from bss_tracking_ros.nodes.topics import AUDIO, LOG_PERIOD, Wiring

_POLL = 0.05  # seconds
_SETTLE = 0.3  # seconds for listeners that nobody has named
_PATIENCE = 10.0  # seconds for a subscriber to be reached; one with another QoS never is


class CaptureNode(ArrayNode):
    """Publishes every channel of the file at 16 kHz, each block once its last sample is due."""

    _playing = False  # rclpy also destroys a node that failed to start

    def __init__(self, wiring: Wiring) -> None:
        super().__init__("capture")
        self._file = AudioFile(self.setting("file", required=True), self.array)
        self._frame_id = self.setting("frame_id")
        self._awaited = set(self.setting("wait_for").replace(",", " ").split()) - {"none"}
        self._wiring = wiring
        self._publish = wiring.publisher(self, AUDIO)
        self._blocks = self._read()
        self._next = next(self._blocks)
        self._roll_call = RollCall(self)
        self._start = Origin(0, self._frame_id)
        self._last_missed = time.monotonic()
        self._timer = self.create_timer(_POLL, self._wait)

    def destroy_node(self) -> None:
        """If the file is still playing, first end the input, so that every stream is closed."""
        if self._playing:
            end = Span(self._next.span.first_sample, 0, last=True)
            self._publish(self._start.moved(Span(0, 0), end), Block(end, self._next.samples[:0]))
            time.sleep(_POLL)  # for it to be delivered
        super().destroy_node()

    def _read(self) -> Iterator[Block]:
        framer = Framer(self._file.rate, self._file.n_channels)
        for chunk in self._file.chunks():
            yield from framer.process(chunk)
        yield from framer.finish()

    def _wait(self) -> None:
        remote = sorted(self._awaited - self._wiring.listening)
        missing = [name for name in remote if not self._roll_call.topics_of(name)]
        waited = time.monotonic() - self._last_missed
        if missing:
            self._last_missed = time.monotonic()
            self.get_logger().info(
                f"waiting for {', '.join(missing)} to listen (parameter wait_for);"
                " a node's first start compiles its kernels",
                throttle_duration_sec=LOG_PERIOD,
            )
        elif (self._roll_call.connected(remote) and waited >= _SETTLE) or waited >= _PATIENCE:
            self.get_logger().info(f"playing {self._file.duration:.1f} s")
            self.destroy_timer(self._timer)
            self._start = Origin(self.get_clock().now().nanoseconds, self._frame_id)
            self._playing = True
            self._timer = self.create_timer(BLOCK / RATE, self._play)

    def _play(self) -> None:
        elapsed = self.get_clock().now().nanoseconds - self._start.stamp
        while (span := self._next.span).end_sample * SECOND // RATE <= elapsed:
            self._publish(self._start.moved(Span(0, 0), span), self._next)
            if span.last:
                self._timer.cancel()
                self._playing = False
                if self._file.warning:
                    self.get_logger().warning(self._file.warning)
                self.get_logger().info("the file has ended; Ctrl-C stops the node")
                return
            self._next = next(self._blocks)
