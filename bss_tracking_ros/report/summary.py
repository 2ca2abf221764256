"""Who spoke, when and from where, gathered in constant memory."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from rich import box
from rich.table import Table

from bss_tracking_ros.core.types import TALKING, Span, Track


@dataclass
class _Speaker:
    first_time: float
    first: Track
    last_time: float
    last: Track
    seconds: float = 0.0
    elevation: float = 0.0  # its sum over `seconds`


class Summary:
    """One row per speaker."""

    def __init__(self) -> None:
        self._speakers: dict[int, _Speaker] = {}

    def __len__(self) -> int:
        return len(self._speakers)

    def add(self, span: Span, tracks: Iterable[Track]) -> None:
        """Count one block."""
        now, seconds = span.end_time, span.n_samples / span.rate
        for track in tracks:
            if track.id not in self._speakers:
                self._speakers[track.id] = _Speaker(now, track, now, track)
            if track.activity >= TALKING:
                speaker = self._speakers[track.id]
                if not speaker.seconds:  # with a fixed count, a track may have waited for them
                    speaker.first_time, speaker.first = now, track
                speaker.last_time, speaker.last = now, track
                speaker.seconds += seconds
                speaker.elevation += seconds * track.elevation

    def table(self) -> Table:
        """The rows, for a terminal. Positions, where there are any, stand for the directions."""
        placed = any(speaker.last.position for speaker in self._speakers.values())
        where = (
            ("first x, y (m)", "last x, y (m)") if placed else ("azimuth (deg)", "elevation (deg)")
        )
        table = Table(box=box.SIMPLE_HEAD, show_edge=False)
        for name in ("id", "from", "to", "talked", *where, "audio"):
            table.add_column(name, justify="left" if name == "audio" else "right")
        for number, speaker in sorted(self._speakers.items()):
            ends = speaker.first, speaker.last
            table.add_row(
                str(number),
                _clock(speaker.first_time),
                _clock(speaker.last_time),
                f"{speaker.seconds:.1f} s",
                *(map(place_text, ends) if placed else _directions(speaker)),
                f"speaker_{number}.wav",
            )
        return table


def place_text(track: Track) -> str:
    """Its x and y, to a tenth of a metre; empty if it has no position."""
    return ", ".join(f"{round(value, 1) + 0.0:.1f}" for value in (track.position or ())[:2])


def _directions(speaker: _Speaker) -> tuple[str, str]:
    start, end = (round(math.degrees(t.azimuth)) for t in (speaker.first, speaker.last))
    return f"{start} to {end}", str(round(math.degrees(speaker.elevation / (speaker.seconds or 1))))


def _clock(seconds: float) -> str:
    minutes, tenths = divmod(round(10 * seconds), 600)
    return f"{minutes}:{tenths / 10:04.1f}"
