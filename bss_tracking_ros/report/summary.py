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
    seconds: float = 0.0  # of talking
    elevation_sum: float = 0.0  # radians, integrated over those seconds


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
                # A tracker with a fixed count has tracks before anybody speaks.
                if not speaker.seconds:
                    speaker.first_time, speaker.first = now, track
                speaker.last_time, speaker.last = now, track
                speaker.seconds += seconds
                speaker.elevation_sum += seconds * track.elevation

    def table(self) -> Table:
        """The rows, for a terminal. If there are positions, they replace the directions."""
        has_positions = any(speaker.last.position for speaker in self._speakers.values())
        place_columns = (
            ("first x, y (m)", "last x, y (m)")
            if has_positions
            else ("azimuth (deg)", "elevation (deg)")
        )
        table = Table(box=box.SIMPLE_HEAD, show_edge=False)
        for name in ("id", "from", "to", "talked", *place_columns, "audio"):
            table.add_column(name, justify="left" if name == "audio" else "right")
        for number, speaker in sorted(self._speakers.items()):
            ends = speaker.first, speaker.last
            table.add_row(
                str(number),
                _clock(speaker.first_time),
                _clock(speaker.last_time),
                f"{speaker.seconds:.1f} s",
                *(map(place_text, ends) if has_positions else _directions(speaker)),
                f"speaker_{number}.wav",
            )
        return table


def place_text(track: Track) -> str:
    """A track's x and y, to a tenth of a metre; empty if it has no position."""
    return ", ".join(f"{round(value, 1) + 0.0:.1f}" for value in (track.position or ())[:2])


def _directions(speaker: _Speaker) -> tuple[str, str]:
    start, end = (round(math.degrees(t.azimuth)) for t in (speaker.first, speaker.last))
    mean_elevation = speaker.elevation_sum / (speaker.seconds or 1)
    return f"{start} to {end}", str(round(math.degrees(mean_elevation)))


def _clock(seconds: float) -> str:
    minutes, tenths = divmod(round(10 * seconds), 600)
    return f"{minutes}:{tenths / 10:04.1f}"
