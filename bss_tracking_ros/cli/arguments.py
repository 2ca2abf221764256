"""Arguments that several subcommands share. This imports nothing heavy, so that --help is quick."""

import argparse
from collections.abc import Callable
from pathlib import Path

from bss_tracking_ros.core.parameters import as_number
from bss_tracking_ros.io.presets import preset_names


def seconds(text: str) -> float:
    """A positive number."""
    if (value := as_number(text)) is None or value <= 0:
        raise argparse.ArgumentTypeError(f"expected a positive number, not {text!r}")
    return value


def whole(least: int, most: int, unit: str) -> Callable[[str], int]:
    """A whole number of `unit` within bounds."""

    def parse(text: str) -> int:
        if (value := as_number(text)) is None or value % 1 or not least <= value <= most:
            raise argparse.ArgumentTypeError(f"expected {least} to {most} {unit}, not {text!r}")
        return int(value)

    return parse


def _setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected STAGE.NAME=VALUE, not {text!r}")
    return name.strip(), value.strip()


def add_pipeline(parser: argparse.ArgumentParser, needs_out: bool) -> None:
    """Declare the array, the method and the result folder."""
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
