"""Play a file in real time, as a sound card would deliver it."""

from collections.abc import Iterator

from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.core.types import BLOCK, RATE, Block
from bss_tracking_ros.io.audio_file import AudioFile
from bss_tracking_ros.messages.origin import SECOND
from bss_tracking_ros.nodes.base import BaseNode
from bss_tracking_ros.nodes.sources.outlet import Outlet

_BEHIND = 3 * SECOND // 2  # after such a stall it goes on from the present


class FileSource:
    """Sends each block once its last sample is due."""

    def __init__(self, node: BaseNode, outlet: Outlet) -> None:
        self._node, self._outlet = node, outlet
        self._file = AudioFile(node.setting("file"), outlet.array)
        self._blocks = self._read()
        self._next, self._ended = next(self._blocks), False

    def start(self) -> None:
        """Play from now on."""
        self._node.get_logger().info(f"playing {self._file.duration:.1f} s")
        self._start, self._elapsed = self._node.health.now(), 0
        self._timer = self._node.create_timer(
            BLOCK / RATE, lambda: self._node.health.work(self._play)
        )

    def close(self) -> None:
        """Nothing is held."""

    def _read(self) -> Iterator[Block]:
        framer = Framer(self._file.rate, self._file.n_channels)
        for chunk in self._file.chunks():
            yield from framer.process(chunk)
        yield from framer.finish()

    def _due(self, elapsed: int) -> bool:
        return self._next.span.end_sample * SECOND // RATE <= elapsed

    def _play(self) -> None:
        if self._ended:  # a tick may have been queued before
            return
        health = self._node.health
        elapsed = health.now() - self._start
        if elapsed < self._elapsed:  # the clock has jumped back
            self._start, elapsed = self._start + elapsed - self._elapsed, self._elapsed
        self._elapsed = elapsed
        while self._due(elapsed):
            if self._due((now := health.now() - self._start) - _BEHIND):
                health.event("behind", "too slow for the file: dropped the oldest audio")
                while self._due(now - SECOND * BLOCK // RATE) and not self._next.span.last:
                    self._next = next(self._blocks)
                    health.drops += 1
            span = self._next.span
            self._outlet.send(self._start + span.first_sample * SECOND // RATE, self._next)
            if span.last:
                self._timer.cancel()
                self._ended = True
                if self._file.warning:
                    health.event("file", self._file.warning)
                health.state = "the file has ended"
                self._node.get_logger().info("the file has ended; Ctrl-C stops the node")
                return
            self._next = next(self._blocks)
