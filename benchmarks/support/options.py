"""The command-line options that the benchmarks share."""

import argparse
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

Number = TypeVar("Number", int, float)


def at_least(least: Number) -> Callable[[str], Number]:
    """An option's type: a finite number of the same type as `least`, and not below it."""

    def number(text: str) -> Number:
        value = type(least)(text)
        if not least <= value < math.inf:
            raise argparse.ArgumentTypeError(f"must be at least {least:g} and finite, not {text}")
        return value

    return number


def parser(doc: str) -> argparse.ArgumentParser:
    """A parser whose help starts with a module's docstring."""
    return argparse.ArgumentParser(
        description=doc, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def speech_parser(doc: str, seed: int = 0) -> argparse.ArgumentParser:
    """A parser with `speech` and `seed`, for a benchmark that renders its own rooms."""
    result = parser(doc)
    result.add_argument("speech", type=Path, metavar="SPEECH")
    result.add_argument("--seed", type=at_least(0), default=seed, help="(default: %(default)s)")
    return result


def paper_parser(doc: str, parts: Sequence[str], rounds: int = 5) -> argparse.ArgumentParser:
    """A `speech_parser` with `only`, `rows` and `rounds`, for the experiments of a paper."""
    result = speech_parser(doc)
    add = result.add_argument
    add("--only", nargs="+", choices=parts, default=parts, help="run just these parts")
    add("--rows", type=at_least(1), metavar="N", help="run just the first N cases of each table")
    add_count(result, "--rounds", rounds, "timed rounds, after one that compiles")
    return result


def add_count(parser: argparse.ArgumentParser, flag: str, default: int, text: str) -> None:
    """Add an option for a whole number of at least 1."""
    text += " (default: %(default)s)"
    parser.add_argument(flag, type=at_least(1), default=default, metavar="N", help=text)


def add_seconds(
    parser: argparse.ArgumentParser, default: int | None, least: int, text: str
) -> None:
    """Add `--seconds`, which takes whole seconds."""
    text += "" if default is None else " (default: %(default)s)"
    parser.add_argument("--seconds", type=at_least(least), default=default, metavar="S", help=text)
