"""Play a file or a bag in real time, as a sound card would deliver it."""

from collections.abc import Iterator
from pathlib import Path

from bss_tracking_ros.bags.files import is_bag
from bss_tracking_ros.core.framing import GapFramer
from bss_tracking_ros.core.types import BLOCK, RATE, Block
from bss_tracking_ros.io.audio_file import has_header
from bss_tracking_ros.io.foreign_audio import Layout
from bss_tracking_ros.io.text import about
from bss_tracking_ros.messages.origin import SECOND
from bss_tracking_ros.nodes.sources.outlet import Outlet
from bss_tracking_ros.nodes.support.base import BaseNode
from bss_tracking_ros.replay.job import Reading
from bss_tracking_ros.replay.recording import open_recording

_MAX_LAG = 3 * SECOND // 2  # nanoseconds; after a longer stall it skips to the present


class FileSource:
    """Sends each block once its last sample is due."""

    def __init__(self, node: BaseNode, outlet: Outlet) -> None:
        self._node, self._outlet = node, outlet
        layout = Layout(*map(node.setting, ("sample_rate", "n_channels", "sample_format")))
        path = Path(node.setting("file")).expanduser()
        with about(path):
            bag = is_bag(path)
        if not bag and has_header(path):  # the layout may be meant for a sound card
            layout = Layout()
        reading = Reading(
            layout, node.setting("bag_topic"), motion="none", topic_setting="bag_topic"
        )
        self._file = open_recording([path], outlet.array, reading)
        self._blocks = self._read()
        self._next, self._ended = next(self._blocks), False

    def start(self) -> None:
        """Play from now on."""
        self._node.get_logger().info(
            " ".join([f"playing {self._file.duration:.1f} s.", *self._file.notes])
        )
        self._start, self._elapsed = self._node.health.now(), 0
        self._timer = self._node.create_timer(
            BLOCK / RATE, lambda: self._node.health.work(self._play)
        )

    def close(self) -> None:
        """Let go of the file."""
        self._file.close()

    def _read(self) -> Iterator[Block]:
        framer = GapFramer(self._outlet.rate)
        for frame in self._file.frames():
            yield from framer.process(frame.span, frame.samples)

    def _is_due(self, elapsed: int) -> bool:
        """Whether the next block has ended, `elapsed` nanoseconds after the start."""
        return self._next.span.end_sample * SECOND // self._outlet.rate <= elapsed

    def _play(self) -> None:
        if self._ended:  # a tick may have been queued before
            return
        health = self._node.health
        elapsed = health.now() - self._start
        if elapsed < self._elapsed:  # the clock has jumped back
            self._start, elapsed = self._start + elapsed - self._elapsed, self._elapsed
        self._elapsed = elapsed
        while self._is_due(elapsed):
            if self._is_due((now := health.now() - self._start) - _MAX_LAG):
                health.event("behind", "too slow for the file: dropped the oldest audio")
                while self._is_due(now - SECOND * BLOCK // RATE) and not self._next.span.last:
                    self._next = next(self._blocks)
                    health.drops += 1
            span = self._next.span
            self._outlet.send(self._start + span.first_sample * SECOND // span.rate, self._next)
            if span.last:
                self._timer.cancel()
                self._ended = True
                if warnings := self._file.warnings():
                    health.event("file", "; ".join(warnings))
                health.state = "the file has ended"
                self._node.get_logger().info("the file has ended; Ctrl-C stops the node")
                return
            self._next = next(self._blocks)
