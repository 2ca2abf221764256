"""The arguments of `bss-tracking evaluate`."""

import argparse
from pathlib import Path

from bss_tracking_ros.cli.arguments import within


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments that `cli.evaluate.evaluate` reads."""
    add = parser.add_argument
    text = "a folder of tracks.csv and speaker_<id>.wav, or a CSV file of tracks"
    add("result", type=Path, metavar="RESULT", help=text)
    text = "a scene's folder, or a CSV file of its truth"
    add("--truth", type=Path, required=True, metavar="SCENE", help=text)
    add("--json", type=Path, metavar="FILE", help="write the figures to this file too")
    add("--array", help="a preset or an array file (default: the scene's array.yaml)")
    add("--no-audio", action="store_true", help="score the tracks alone")

    add = parser.add_argument_group("how tracks are scored").add_argument
    text = "the angle between two directions (default: what the array can tell)"
    add("--distance", choices=("auto", "azimuth", "great-circle"), default="auto", help=text)
    for flag, bounds, default, unit, text in (
        ("--cutoff", (0.1, 180), 30.0, "DEG", "OSPA's cut-off"),
        ("--order", (1, 10), 1.0, "P", "OSPA's order"),
        ("--gate", (0.1, 180), 20.0, "DEG", "how far a track may be from its talker"),
        ("--hold", (0.001, 60), 0.1, "S", "how long a track's row stands at most"),
    ):
        text += " (default: %(default)g)"
        add(flag, type=within(*bounds), default=default, metavar=unit, help=text)
