"""A bag's audio as frames on one timeline, which starts at its first sample."""

from collections.abc import Iterator

import numpy as np

from bss_tracking_ros.bags.audio_topic import AudioTopic
from bss_tracking_ros.bags.reader import Bag
from bss_tracking_ros.bags.timeline import Placed, by_clock, by_count
from bss_tracking_ros.core.types import Floats, Frame, Span
from bss_tracking_ros.messages.origin import SECOND

LONGEST_GAP = 3600  # seconds; a longer one is taken for a clock that was set, and becomes 1 s
_JOINED_DURATION = 0.1  # seconds of small messages that are handed on at once
_SUSPECT_GAPS = 3  # this many gaps suggest a wrong layout: such audio keeps falling behind
_SUSPECT_SPEED = 1.05  # seconds of audio per second of the clock; more suggests a wrong layout


class BagAudio:
    """A bag's audio topic. `duration`, in seconds, is an estimate until the frames are read."""

    def __init__(self, bag: Bag, topic: AudioTopic) -> None:
        self._bag, self._topic = bag, topic
        recorded = bag.topics[topic.name].count * len(topic.first.samples) / topic.rate
        elapsed = (bag.end - topic.first.logged) / SECOND
        self.duration = elapsed if recorded < elapsed < recorded + LONGEST_GAP else recorded
        self.warnings: list[str] = []

    def frames(self) -> Iterator[Frame]:
        """Yield the audio in order. The last frame is empty, and ends the input."""
        rate, timeline = self._topic.rate, by_count if self._topic.counts_samples else by_clock
        position = gaps = missing = jumps = first_gap = 0
        end = logged = None
        for gap, stamp, samples, logged in self._joined(timeline(self._topic.pieces())):
            if gap > LONGEST_GAP * rate:
                gap, jumps = rate, jumps + 1
            elif not gap and end is not None and abs(stamp - end) > SECOND:
                jumps += 1
            elif gap:
                gaps, missing, first_gap = gaps + 1, missing + gap, first_gap or position
            yield Frame(Span(position + gap, len(samples), rate), samples, stamp, logged)
            position, end = position + gap + len(samples), stamp + len(samples) * SECOND // rate
        assert end is not None and logged is not None
        self.duration = position / rate
        self._note_warnings(gaps, missing / rate, first_gap / rate, jumps, logged)
        yield Frame(Span(position, 0, rate, last=True), samples[:0], end, logged)

    def _joined(self, placed: Iterator[Placed]) -> Iterator[tuple[int, int, Floats, int]]:
        """Join small messages of other packages.

        Yields the samples missing before a frame, its stamp, its samples and its logging time.
        """
        min_samples = 0 if self._topic.counts_samples else _JOINED_DURATION * self._topic.rate
        pending: list[Floats] = []
        size = first_gap = start = logged = 0
        for gap, stamp, piece in placed:
            if pending and (gap or size >= min_samples or stamp < start):
                yield first_gap, start, np.concatenate(pending), logged
                pending, size = [], 0
            if not pending:
                first_gap, start = gap, stamp
            pending.append(piece.samples)
            size, logged = size + len(piece.samples), piece.logged
        yield first_gap, start, np.concatenate(pending), logged

    def _note_warnings(
        self, gaps: int, missing: float, first_gap: float, jumps: int, logged: int
    ) -> None:
        """Tell of gaps and clock jumps.

        `missing` and `first_gap` are in seconds. `logged` is the last message's logging time.
        """
        topic, elapsed = self._topic, (logged - self._topic.first.logged) / SECOND
        question = (
            f"; is it really {topic.summary()}, in that format?" if topic.layout_source else ""
        )
        self.warnings = []
        if topic.layout_warning:
            self.warnings.append(f"{topic.name}: {topic.layout_warning}{question}")
        if gaps:
            where = "a gap at" if gaps == 1 else f"{gaps} gaps from"
            suspect = gaps >= _SUSPECT_GAPS and missing > self.duration / 10
            self.warnings.append(
                f"{missing:.2f} s of {topic.name} are missing, in {where} {first_gap:.1f} s;"
                f" the result is silent there{question if suspect else ''}"
            )
        if jumps:
            self.warnings.append(
                f"the clock of {topic.name} jumps {'once' if jumps == 1 else f'{jumps} times'};"
                " the result goes straight on, and the stamps in tracks.csv follow the clock"
            )
        elif question and self.duration > _SUSPECT_SPEED * elapsed + 1:
            self.warnings.append(
                f"{topic.name} has {self.duration:.1f} s of audio in {elapsed:.1f} s{question}"
            )
