"""Parse the command line, run a subcommand, and turn bad input into one line."""

import argparse
import importlib
import math
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from bss_tracking_ros import __version__
from bss_tracking_ros.cli import doctor_arguments
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.parameters import as_number
from bss_tracking_ros.io.presets import preset_names


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bss-tracking: error: {message} (see '{self.prog} --help')\n")


def _setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected STAGE.NAME=VALUE, not {text!r}")
    return name.strip(), value.strip()


def _seconds(text: str) -> float:
    if (seconds := as_number(text)) is None or seconds <= 0:
        raise argparse.ArgumentTypeError(f"expected a positive number, not {text!r}")
    return seconds


def _add_pipeline_arguments(parser: argparse.ArgumentParser, needs_out: bool) -> None:
    add = parser.add_argument
    presets = ", ".join(preset_names("array"))
    add("--array", required=True, help=f"a YAML file, an ODAS .cfg file, or: {presets}")
    add("--out", type=Path, required=needs_out, metavar="DIR", help="the folder for the result")
    add(
        "--method",
        default="guided-wiener",
        metavar="NAME",
        help=f"a YAML file, or: {', '.join(preset_names('method'))} (default: %(default)s)",
    )
    add(
        "--set",
        type=_setting,
        action="append",
        default=[],
        metavar="STAGE.NAME=VALUE",
        help="change a parameter, such as tracking.max_speakers=6; may be repeated",
    )
    add("--overwrite", action="store_true", help="replace an earlier result in DIR")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bss-tracking",
        description="Find, follow and separate the talkers around a microphone array.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        description = f"{summary[0].upper()}{summary[1:]}."
        return commands.add_parser(name, help=summary, description=description, allow_abbrev=False)

    separate = command("separate", "turn a recording into tracks and one WAV file per speaker")
    add = separate.add_argument
    add("input", type=Path, metavar="INPUT", help="a multichannel WAV or FLAC file")
    _add_pipeline_arguments(separate, needs_out=True)
    add("--heading", type=Path, metavar="FILE", help="a CSV of time,yaw_deg, if the array turns")

    command("devices", "list the sound cards that can record")

    listen = command("listen", "show who talks around a sound card, live")
    add = listen.add_argument
    add("--device", default="default", metavar="NAME", help="words of its name, or its number")
    doctor_arguments.add_channels(listen)
    _add_pipeline_arguments(listen, needs_out=False)
    add("--seconds", type=_seconds, default=math.inf, metavar="S", help="end after so long")

    doctor_arguments.add_arguments(command("doctor", "check the channels and the geometry"))
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status: 0, 1 if `doctor` finds a fault, 2 for bad input, or 130 after Ctrl-C."""
    arguments = _parser().parse_args(argv)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and gain nothing
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        # Numba takes a while to import, and --help should not wait for it.
        module = importlib.import_module(f"{__package__}.{arguments.command}")
        return getattr(module, arguments.command)(arguments) or 0
    except InputError as error:
        print("bss-tracking: error:", *str(error).splitlines(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("bss-tracking: interrupted; nothing was written", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, handler)
