"""Find the gaps between a bag's audio messages, and when each was captured."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from bss_tracking_ros.core.types import Floats, Span
from bss_tracking_ros.io.sample_clock import DRIFT, SLIP
from bss_tracking_ros.messages.origin import SECOND

_AHEAD = 5.0  # seconds of audio in which a message that was only late is caught up with
_FEW, _BRIEF = 5, 0.5  # messages and seconds ahead that cannot tell jitter from a small loss
_JUMP = 0.25  # seconds that are a loss even then
_SMALLEST = 0.005  # seconds; less is never a loss


class Piece(NamedTuple):
    """One message's audio. Times are nanoseconds."""

    samples: Floats
    rate: int
    stamp: int  # of its first sample; 0 if it does not say
    span: Span | None = None  # if it counts its samples
    logged: int = 0


Placed = tuple[int, int, Piece]  # the samples that are missing before it, and its capture time


def by_count(pieces: Iterable[Piece]) -> Iterator[Placed]:
    """For this package's frames. Stamps place only a capture that has started again."""
    before, end = None, 0
    for piece in pieces:
        assert piece.span
        gap = 0
        if before:
            gap, elapsed = piece.span.first_sample - before.end_sample, piece.stamp - end
            if gap < 0 and -SECOND < elapsed < 0 and not before.last:  # it came twice, or late
                continue
            disagree = gap and piece.stamp and abs(gap * SECOND // piece.rate - elapsed) > SECOND
            if before.last or gap < 0 or disagree:
                gap = max(round(elapsed * piece.rate / SECOND), 0)
        before, end = piece.span, piece.stamp + len(piece.samples) * SECOND // piece.rate
        yield gap, piece.stamp, piece


def by_clock(pieces: Iterable[Piece]) -> Iterator[Placed]:
    """For messages that count no samples, by their stamps or else the times they were logged.

    Those can only be late. So audio is lost where every message for some seconds is late.
    """
    window, previous = _Window(), 0
    for piece in _steadied(pieces):
        observed = piece.stamp or piece.logged - len(piece.samples) * SECOND // piece.rate
        if observed < previous - SECOND:  # the clock was set back
            yield from window.release(0)
            window = _Window()
        previous = observed
        window.add(observed, piece)
        if window.samples > _AHEAD * piece.rate:
            yield from window.release(_AHEAD)
    yield from window.release(0)


def _steadied(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """With any single stamp that is far from both its neighbours' put between them."""
    before = held = None
    for piece in pieces:
        if before and held and 0 < piece.stamp - before.stamp < SECOND:
            middle = (before.stamp + piece.stamp) // 2
            held = held._replace(stamp=middle) if abs(held.stamp - middle) > SECOND else held
        if held:
            yield held
        before, held = held, piece
    if held:
        yield held


class _Window:
    """The pieces that wait, each with the time that it implies for the first sample of all."""

    def __init__(self) -> None:
        self.samples = self._seen = 0
        self._pieces: deque[Piece] = deque()
        self._earliest: deque[tuple[int, int]] = deque()  # rising times, and their first samples
        self._zero: int | None = None

    def add(self, observed: int, piece: Piece) -> None:
        zero = observed - self._seen * SECOND // piece.rate
        while self._earliest and self._earliest[-1][0] >= zero:
            self._earliest.pop()
        self._earliest.append((zero, self._seen))
        self._pieces.append(piece)
        self._seen += len(piece.samples)
        self.samples += len(piece.samples)

    def release(self, kept: float) -> Iterator[Placed]:
        while self._pieces and self.samples > kept * self._pieces[0].rate:
            piece, first = self._pieces.popleft(), self._seen - self.samples
            while self._earliest[0][1] < first:
                self._earliest.popleft()
            earliest, duration = self._earliest[0][0], len(piece.samples) / piece.rate
            zero = earliest if self._zero is None else self._zero
            late, gap = (earliest - zero) / SECOND, 0
            if late > _SMALLEST and late > self._least_loss(piece, duration):
                self._zero, gap = earliest, round(late * piece.rate)
            else:
                self._zero = zero + round(min(max(late, -duration / 2), DRIFT * duration) * SECOND)
            self.samples -= len(piece.samples)
            yield gap, self._zero + first * SECOND // piece.rate, piece

    def _least_loss(self, piece: Piece, duration: float) -> float:
        if len(self._pieces) < _FEW or self.samples < _BRIEF * piece.rate:
            return _JUMP
        return min(SLIP, 0.75 * duration) if piece.stamp else SLIP
