"""Who spoke when, from the tracks' activity."""

from dataclasses import dataclass

from bss_tracking_ros.core.types import TALKING, Tracks

# A track's activity rises after the speech does, and a new track is born later still.
_LEAD = 0.15  # seconds by which a turn starts before the activity
_FIRST_LEAD = 0.2  # seconds by which a turn starts before a new track
_TAIL = 0.05  # seconds by which a turn outlasts the activity
_PAUSE = 0.5  # seconds; a shorter pause, or gap in the audio, does not end a turn
_MIN_ACTIVITY = 0.1  # seconds of activity that a turn needs


@dataclass(frozen=True)
class Turn:
    """A stretch in which one speaker talks, in seconds from the input's start."""

    id: int
    start: float
    end: float


@dataclass
class _OpenTurn:
    start: float
    last_active: float  # the end of the last block with activity
    active_seconds: float = 0.0  # seconds of activity


class Turns:
    """Gathers turns, a block at a time. One speaker's turns never overlap."""

    def __init__(self) -> None:
        self._turns: list[Turn] = []
        self._open: dict[int, _OpenTurn] = {}
        self._live: set[int] = set()
        self._audio_start = self._audio_end = 0.0  # the audio since the last gap

    def add(self, tracks: Tracks) -> None:
        """Count one block."""
        span = tracks.span
        if not span.n_samples:
            return
        start, end = span.first_sample / span.rate, span.end_time
        if start - self._audio_end > _PAUSE or not self._audio_end:
            self._close(list(self._open))
            self._audio_start = start
        self._audio_end = end
        for track in tracks.tracks:
            if track.activity >= TALKING:
                if (turn := self._open.get(track.id)) is None:
                    lead = _LEAD if track.id in self._live else _FIRST_LEAD
                    turn = self._open[track.id] = _OpenTurn(
                        max(start - lead, self._audio_start), end
                    )
                turn.last_active = end
                turn.active_seconds += end - start
        self._live = {track.id for track in tracks.tracks}
        cutoff = end - _PAUSE - _LEAD - _TAIL
        self._close([speaker for speaker, turn in self._open.items() if turn.last_active < cutoff])

    def finish(self) -> list[Turn]:
        """Every turn, in the order of their starts."""
        self._close(list(self._open))
        return sorted(self._turns, key=lambda turn: (turn.start, turn.id))

    def _close(self, speakers: list[int]) -> None:
        for speaker in speakers:
            turn = self._open.pop(speaker)
            if turn.active_seconds >= _MIN_ACTIVITY:
                end = min(turn.last_active + _TAIL, self._audio_end)
                self._turns.append(Turn(speaker, turn.start, end))
