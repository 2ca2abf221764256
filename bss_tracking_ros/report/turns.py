"""Who spoke when, from the tracks' activity."""

from dataclasses import dataclass

from bss_tracking_ros.core.types import TALKING, Tracks

# Seconds. The activity rises after the speech does, and a new track is born later still.
_LEAD, _FIRST_LEAD, _TAIL = 0.15, 0.2, 0.05
_PAUSE = 0.5  # a shorter pause does not end a turn, and nor does a shorter gap in the audio
_SHORTEST = 0.1  # of activity; less is no turn


@dataclass(frozen=True)
class Turn:
    """A stretch in which one speaker talks, in seconds from the input's start."""

    id: int
    start: float
    end: float


@dataclass
class _Talk:
    start: float
    last_word: float
    spoken: float = 0.0


class Turns:
    """Gathers turns, a block at a time. One speaker's turns never overlap."""

    def __init__(self) -> None:
        self._turns: list[Turn] = []
        self._open: dict[int, _Talk] = {}
        self._live: set[int] = set()
        self._heard_from = self._heard_to = 0.0  # the audio since the last gap

    def add(self, tracks: Tracks) -> None:
        """Count one block."""
        span = tracks.span
        if not span.n_samples:
            return
        start, end = span.first_sample / span.rate, span.end_time
        if start - self._heard_to > _PAUSE or not self._heard_to:
            self._close(list(self._open))
            self._heard_from = start
        self._heard_to = end
        for track in tracks.tracks:
            if track.activity >= TALKING:
                if (talk := self._open.get(track.id)) is None:
                    lead = _LEAD if track.id in self._live else _FIRST_LEAD
                    talk = self._open[track.id] = _Talk(max(start - lead, self._heard_from), end)
                talk.last_word = end
                talk.spoken += end - start
        self._live = {track.id for track in tracks.tracks}
        over = end - _PAUSE - _LEAD - _TAIL
        self._close([speaker for speaker, talk in self._open.items() if talk.last_word < over])

    def finish(self) -> list[Turn]:
        """Every turn, in the order of their starts."""
        self._close(list(self._open))
        return sorted(self._turns, key=lambda turn: (turn.start, turn.id))

    def _close(self, speakers: list[int]) -> None:
        for speaker in speakers:
            talk = self._open.pop(speaker)
            if talk.spoken >= _SHORTEST:
                end = min(talk.last_word + _TAIL, self._heard_to)
                self._turns.append(Turn(speaker, talk.start, end))
