"""Find the gaps between a bag's audio messages, and when each was captured."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from bss_tracking_ros.core.types import Floats, Span
from bss_tracking_ros.io.sample_clock import MAX_DRIFT, MAX_JITTER
from bss_tracking_ros.messages.origin import SECOND

_LOOKAHEAD = 5.0  # seconds of audio within which messages that were only late catch up
_MIN_MESSAGES_AHEAD = 5  # with fewer in the lookahead, jitter cannot be told from a small loss
_MIN_SECONDS_AHEAD = 0.5  # a shorter lookahead cannot tell jitter from a small loss
_OBVIOUS_LOSS = 0.25  # seconds of lateness that count as a loss even with a short lookahead
_MIN_LOSS = 0.005  # seconds; less lateness is never a loss


class Piece(NamedTuple):
    """One message's audio. Times are nanoseconds."""

    samples: Floats  # (n_samples, n_channels)
    rate: int
    stamp: int  # of its first sample; 0 if the message has no stamp
    span: Span | None = None  # if the message numbers its samples
    logged: int = 0


class Placed(NamedTuple):
    """A piece on the recording's timeline."""

    gap: int  # samples that are missing before it
    stamp: int  # when its first sample was captured, in nanoseconds
    piece: Piece


class _Estimate(NamedTuple):
    """When the stream began, if one piece arrived without delay."""

    start_time: int  # nanoseconds
    first_sample: int  # of that piece, counted without gaps


def by_count(pieces: Iterable[Piece]) -> Iterator[Placed]:
    """Place this package's frames by their sample numbers.

    The stamps decide only where the capture has started again, or disagrees with the numbers.
    """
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
        yield Placed(gap, piece.stamp, piece)


def by_clock(pieces: Iterable[Piece]) -> Iterator[Placed]:
    """Place messages without sample numbers by their stamps, or else by their logging times.

    Such times can be late, but never early. So audio was lost wherever every message of the next
    few seconds is late.
    """
    window, previous = _Window(), 0
    for piece in _without_outliers(pieces):
        observed = piece.stamp or piece.logged - len(piece.samples) * SECOND // piece.rate
        if observed < previous - SECOND:  # the clock was set back
            yield from window.release(0)
            window = _Window()
        previous = observed
        window.add(observed, piece)
        if window.samples > _LOOKAHEAD * piece.rate:
            yield from window.release(_LOOKAHEAD)
    yield from window.release(0)


def _without_outliers(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Move any single stamp that is far from both its neighbours to midway between them."""
    before = current = None
    for piece in pieces:
        if before and current and 0 < piece.stamp - before.stamp < SECOND:
            middle = (before.stamp + piece.stamp) // 2
            current = (
                current._replace(stamp=middle) if abs(current.stamp - middle) > SECOND else current
            )
        if current:
            yield current
        before, current = current, piece
    if current:
        yield current


class _Window:
    """Holds pieces back until enough later ones have come to tell a loss from a delay."""

    def __init__(self) -> None:
        self.samples = 0  # in the pieces that wait
        self._seen = 0  # samples in all pieces so far
        self._pieces: deque[Piece] = deque()
        self._earliest: deque[_Estimate] = deque()  # a sliding minimum: the start times rise
        self._start_time: int | None = None  # in nanoseconds; it follows drift, and jumps at a loss

    def add(self, observed: int, piece: Piece) -> None:
        """Take a piece whose first sample was `observed` at that time, in nanoseconds."""
        start_time = observed - self._seen * SECOND // piece.rate
        while self._earliest and self._earliest[-1].start_time >= start_time:
            self._earliest.pop()
        self._earliest.append(_Estimate(start_time, self._seen))
        self._pieces.append(piece)
        self._seen += len(piece.samples)
        self.samples += len(piece.samples)

    def release(self, lookahead: float) -> Iterator[Placed]:
        """Place the oldest pieces, until no more than `lookahead` seconds wait."""
        while self._pieces and self.samples > lookahead * self._pieces[0].rate:
            piece, first = self._pieces.popleft(), self._seen - self.samples
            while self._earliest[0].first_sample < first:
                self._earliest.popleft()
            earliest, duration = self._earliest[0].start_time, len(piece.samples) / piece.rate
            start_time = earliest if self._start_time is None else self._start_time
            late, gap = (earliest - start_time) / SECOND, 0
            if late > _MIN_LOSS and late > self._loss_threshold(piece, duration):
                self._start_time, gap = earliest, round(late * piece.rate)
            else:
                self._start_time = start_time + round(
                    min(max(late, -duration / 2), MAX_DRIFT * duration) * SECOND
                )
            self.samples -= len(piece.samples)
            yield Placed(gap, self._start_time + first * SECOND // piece.rate, piece)

    def _loss_threshold(self, piece: Piece, duration: float) -> float:
        """The seconds of lateness from which audio counts as lost before this piece."""
        if (
            len(self._pieces) < _MIN_MESSAGES_AHEAD
            or self.samples < _MIN_SECONDS_AHEAD * piece.rate
        ):
            return _OBVIOUS_LOSS
        return min(MAX_JITTER, 0.75 * duration) if piece.stamp else MAX_JITTER
