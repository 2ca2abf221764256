"""The command line that the published methods' benchmarks share."""

import argparse
from collections.abc import Sequence
from pathlib import Path


def parse(doc: str, parts: Sequence[str], count: str, default: int) -> argparse.Namespace:
    """`speech`, `only`, `seed`, and the number of repeats under the name `count`."""
    parser = argparse.ArgumentParser(description=doc.splitlines()[0])
    parser.add_argument("speech", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument(f"--{count}", type=int, default=default)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if getattr(arguments, count) < 1 or arguments.seed < 0:
        parser.error(f"--{count} must be at least 1, and --seed at least 0")
    return arguments
