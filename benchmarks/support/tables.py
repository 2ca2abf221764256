"""Print Markdown tables, row by row as the figures come."""

from collections.abc import Sequence

import numpy as np

from bss_tracking_ros.core.types import Floats


def print_header(*names: str) -> None:
    """Start a table, after a blank line."""
    print()
    print_row(*names)
    print_row(*["---"] * len(names))


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def median_and_range(values: Sequence[float] | Floats, digits: int = 3, unit: str = "") -> str:
    """Such as `0.058 s (0.042 to 0.060)`, for the `unit` " s"."""
    median, least, most = np.percentile(values, (50, 0, 100))
    return f"{median:.{digits}f}{unit} ({least:.{digits}f} to {most:.{digits}f})"
