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
        self._history: dict[int, deque[tuple[T, SpeakerAudio]]] = {}
        self._attended: int | None = None
        self._last_sent: tuple[T, SpeakerAudio] | None = None  # None if it closed its stream

    def add(self, tag: T, piece: SpeakerAudio) -> list[tuple[T, SpeakerAudio]]:
        """Take any speaker's piece, and return the pieces to send: it, if they are attended to."""
        if piece.id == self._attended:
            return self._send([(tag, piece)])
        history = self._history.setdefault(piece.id, deque())
        history.append((tag, piece))
        max_age = _MEMORY * piece.span.rate
        while not 0 <= piece.span.first_sample - history[0][1].span.first_sample <= max_age:
            history.popleft()
        if piece.span.last:
            del self._history[piece.id]
        return []

    def attend(self, speaker: int | None, since: int | None) -> list[tuple[T, SpeakerAudio]]:
        """Switch to `speaker`, whose turn began at the sample `since`. Returns the pieces to send.

        An empty piece closes the earlier speaker's stream, and has the tag of the piece before it.
        """
        if speaker == self._attended:
            return []
        pieces = []
        if self._last_sent:
            tag, last = self._last_sent
            end = Span(last.span.end_sample, 0, last.span.rate, last=True)
            pieces.append((tag, SpeakerAudio(end, last.id, last.slot, last.samples[:0])))
        self._attended = speaker
        if speaker is not None and since is not None:
            history = self._history.pop(speaker, ())
            pieces += [
                (tag, piece)
                for tag, piece in history
                if piece.span.end_sample > since - _LEAD * piece.span.rate
            ]
        return self._send(pieces)

    def forget(self, now: int) -> None:
        """Drop the streams that are far from the sample `now`: their last piece was lost."""
        for speaker, history in list(self._history.items()):
            if abs(history[-1][1].span.end_sample - now) > _MEMORY * history[-1][1].span.rate:
                del self._history[speaker]

    def _send(self, pieces: list[tuple[T, SpeakerAudio]]) -> list[tuple[T, SpeakerAudio]]:
        if pieces:
            self._last_sent = None if pieces[-1][1].span.last else pieces[-1]
        return pieces
