"""The arguments of `bss-tracking separate`."""

import argparse
from pathlib import Path

from bss_tracking_ros.cli.arguments import add_layout, add_pipeline, whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments that `cli.separate.separate` reads."""
    text = "an audio file, a bag, a file per channel or array, or many recordings and their folders"
    parser.add_argument("input", type=Path, nargs="+", metavar="INPUT", help=text)
    add_pipeline(parser, needs_out=True)

    add = parser.add_argument_group("more results").add_argument
    add("--report", action="store_true", help="write report.html, to see and hear the result")
    add("--transcribe", action="store_true", help="add each speaker's words (needs Whisper)")
    add("--bag", action="store_true", help="write result.mcap, for rviz or Foxglove")

    add = parser.add_argument_group("if the array turns").add_argument
    add("--heading", type=Path, metavar="FILE", help="a CSV of time,yaw_deg")
    text = "a bag's odometry or IMU topic, tf, or none (default: the best that the bag has)"
    add("--motion", default="auto", metavar="TOPIC", help=text)
    text = "the frame in a bag's TF that does not turn (default: odom, or else the tree's root)"
    add("--fixed-frame", default="", metavar="FRAME", help=text)
    add("--frame-id", default="", metavar="FRAME", help="the array's frame (default: the audio's)")

    add_layout(parser, "how many channels it has")

    add = parser.add_argument_group("many recordings, each to a folder in DIR").add_argument
    add("--jobs", type=whole(1, 1024, "jobs"), metavar="N", help="how many to work on at once")
    add("--scheduler", metavar="ADDRESS", help="hand them to this Dask scheduler")
