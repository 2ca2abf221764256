"""A picture of a result's tracks. Needs matplotlib."""

import csv
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bss_tracking_ros.report.colours import colour
from bss_tracking_ros.report.summary import TALKING


def draw_tracks(table: Path, picture: Path) -> None:
    """Draw the azimuths in `table`, a tracks.csv, against time: bold while a speaker talks."""
    with table.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    time, ids, azimuth, activity = (
        np.array([float(row[name]) for row in rows])
        for name in ("time", "id", "azimuth_deg", "activity")
    )
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplots()
    for speaker in np.unique(ids).astype(int):
        own, talking = ids == speaker, (ids == speaker) & (activity >= TALKING)
        shade = colour(speaker)
        axes.plot(time[own], azimuth[own], ".", color=shade, markersize=1.5)
        axes.plot(time[talking], azimuth[talking], ".", color=shade, label=f"speaker {speaker}")
    axes.set(xlabel="time (s)", ylabel="azimuth (°)", ylim=(-180, 180), xlim=(0, None))
    axes.set_yticks(range(-180, 181, 90), ["-180", "right -90", "front 0", "left 90", "180"])
    axes.set_title("Tracks: bold while the speaker talks")
    axes.grid(alpha=0.3)
    if rows:
        figure.legend(loc="outside right upper", markerscale=2)
    figure.savefig(picture, dpi=110)
