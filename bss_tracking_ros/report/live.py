"""The live tracks as a table for a terminal."""

import math

from rich import box
from rich.color import Color
from rich.style import Style
from rich.table import Table
from rich.text import Text

from bss_tracking_ros.core.types import TALKING, Tracks
from bss_tracking_ros.report.colours import colour
from bss_tracking_ros.report.summary import place_text

_RULER = "behind   left    front   right  behind"


def live_table(tracks: Tracks) -> Table:
    """One row per track, with a mark for its azimuth. The robot's left is on the left."""
    table = Table("id", "azimuth", _RULER, "activity", box=box.SIMPLE_HEAD, show_edge=False)
    if has_positions := any(track.position for track in tracks.tracks):
        table.add_column("x, y (m)", no_wrap=True)
    table.title = f"{tracks.span.end_time:.1f} s"
    for track in sorted(tracks.tracks, key=lambda track: track.id):
        column = round((0.5 - track.azimuth / math.tau) * (len(_RULER) - 1))
        mark = "O" if track.activity >= TALKING else "o"
        table.add_row(
            str(track.id),
            f"{math.degrees(track.azimuth):4.0f} deg",
            Text("." * column + mark + "." * (len(_RULER) - 1 - column)),
            "#" * round(8 * track.activity),
            *[place_text(track)] * has_positions,
            style=Style(color=Color.from_rgb(*(255 * part for part in colour(track.id)))),
        )
    return table
