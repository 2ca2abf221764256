"""One stream of audio, which follows the attention from speaker to speaker."""

from collections import deque
from typing import Generic, TypeVar

from bss_tracking_ros.core.types import Span, SpeakerAudio

T = TypeVar("T")

_MEMORY = 3.0  # seconds kept of each speaker
_LEAD = 0.5  # seconds before a turn's start: a track is active only after the first syllable


class AttendedAudio(Generic[T]):
    """A newly attended speaker is heard from the start of their turn, up to 3 s back.

    Each piece travels with a tag of the caller's, such as its time.
    """

    def __init__(self) -> None:
        self._kept: dict[int, deque[tuple[T, SpeakerAudio]]] = {}
        self._attended: int | None = None
        self._open: tuple[T, SpeakerAudio] | None = None  # the last piece sent, unless it closed

    def add(self, tag: T, piece: SpeakerAudio) -> list[tuple[T, SpeakerAudio]]:
        """What to send, now that this piece has come."""
        if piece.id == self._attended:
            return self._send([(tag, piece)])
        kept = self._kept.setdefault(piece.id, deque())
        kept.append((tag, piece))
        most = _MEMORY * piece.span.rate
        while not 0 <= piece.span.first_sample - kept[0][1].span.first_sample <= most:
            kept.popleft()
        if piece.span.last:
            del self._kept[piece.id]
        return []

    def attend(self, speaker: int | None, since: int | None) -> list[tuple[T, SpeakerAudio]]:
        """What to send for a change of speaker, whose turn began at the sample `since`.

        The empty piece that closes the earlier stream has the tag of the piece before it.
        """
        if speaker == self._attended:
            return []
        pieces = []
        if self._open:
            tag, last = self._open
            end = Span(last.span.end_sample, 0, last.span.rate, last=True)
            pieces.append((tag, SpeakerAudio(end, last.id, last.slot, last.samples[:0])))
        self._attended = speaker
        if speaker is not None and since is not None:
            kept = self._kept.pop(speaker, ())
            pieces += [(t, p) for t, p in kept if p.span.end_sample > since - _LEAD * p.span.rate]
        return self._send(pieces)

    def forget(self, now: int) -> None:
        """Drop the streams that are far from the sample `now`: their last piece was lost."""
        for speaker, kept in list(self._kept.items()):
            if abs(kept[-1][1].span.end_sample - now) > _MEMORY * kept[-1][1].span.rate:
                del self._kept[speaker]

    def _send(self, pieces: list[tuple[T, SpeakerAudio]]) -> list[tuple[T, SpeakerAudio]]:
        if pieces:
            self._open = None if pieces[-1][1].span.last else pieces[-1]
        return pieces
