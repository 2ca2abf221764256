"""The arguments of `bss-tracking simulate`."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments that `cli.simulate.simulate` reads."""
    add = parser.add_argument
    add("scene", type=Path, metavar="SCENE", help="a YAML file of a room, talkers and arrays")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for sound and truth")
    add("--overwrite", action="store_true", help="replace an earlier scene in DIR")
