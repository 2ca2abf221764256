"""A bag's audio as frames on one timeline, which starts at its first sample."""

from collections.abc import Iterator

import numpy as np

from bss_tracking_ros.bags.audio_topic import AudioTopic
from bss_tracking_ros.bags.reader import Bag
from bss_tracking_ros.bags.timeline import Placed, by_clock, by_count
from bss_tracking_ros.core.types import Floats, Frame, Span
from bss_tracking_ros.messages.origin import SECOND

LONGEST_GAP = 3600  # seconds; a longer one is taken for a clock that was set, and becomes 1 s
_JOINED = 0.1  # seconds of small messages that are handed on at once
_MANY = 3  # gaps; audio that is slower than it is said to be falls behind again and again
_AHEAD = 1.05  # times the clock's pace, from which the audio cannot be what it is said to be


class BagAudio:
    """`duration` is an estimate until the frames have been read."""

    def __init__(self, bag: Bag, topic: AudioTopic) -> None:
        self._bag, self._topic = bag, topic
        heard = bag.topics[topic.name].count * len(topic.first.samples) / topic.rate
        elapsed = (bag.end - topic.first.logged) / SECOND
        self.duration = elapsed if heard < elapsed < heard + LONGEST_GAP else heard
        self.warnings: list[str] = []

    def frames(self) -> Iterator[Frame]:
        """The last is empty, and ends the input."""
        rate, place = self._topic.rate, by_count if self._topic.counted else by_clock
        position = gaps = missing = jumps = first_gap = 0
        end = logged = None
        for gap, stamp, samples, logged in self._joined(place(self._topic.pieces())):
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
        self._sum_up(gaps, missing / rate, first_gap / rate, jumps, logged)
        yield Frame(Span(position, 0, rate, last=True), samples[:0], end, logged)

    def _joined(self, placed: Iterator[Placed]) -> Iterator[tuple[int, int, Floats, int]]:
        least = 0 if self._topic.counted else _JOINED * self._topic.rate
        held: list[Floats] = []
        size = first_gap = start = logged = 0
        for gap, stamp, piece in placed:
            if held and (gap or size >= least or stamp < start):
                yield first_gap, start, np.concatenate(held), logged
                held, size = [], 0
            if not held:
                first_gap, start = gap, stamp
            held.append(piece.samples)
            size, logged = size + len(piece.samples), piece.logged
        yield first_gap, start, np.concatenate(held), logged

    def _sum_up(self, gaps: int, missing: float, first: float, jumps: int, logged: int) -> None:
        topic, elapsed = self._topic, (logged - self._topic.first.logged) / SECOND
        question = f"; is it really {topic.summary()}, in that format?" if topic.told_by else ""
        self.warnings = []
        if topic.doubt:
            self.warnings.append(f"{topic.name}: {topic.doubt}{question}")
        if gaps:
            where = "a gap at" if gaps == 1 else f"{gaps} gaps from"
            suspect = gaps >= _MANY and missing > self.duration / 10
            self.warnings.append(
                f"{missing:.2f} s of {topic.name} are missing, in {where} {first:.1f} s; the result"
                f" is silent there{question if suspect else ''}"
            )
        if jumps:
            self.warnings.append(
                f"the clock of {topic.name} jumps {'once' if jumps == 1 else f'{jumps} times'};"
                " the result goes straight on, and the stamps in tracks.csv follow the clock"
            )
        elif question and self.duration > _AHEAD * elapsed + 1:
            self.warnings.append(
                f"{topic.name} has {self.duration:.1f} s of audio in {elapsed:.1f} s{question}"
            )
