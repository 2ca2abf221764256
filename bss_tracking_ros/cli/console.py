"""The command's output."""

from collections.abc import Iterable

from rich.console import Console

from bss_tracking_ros.cli.printable import printable


def console(stderr: bool = False) -> Console:
    """A console that prints names of files and devices as they are, and never as markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def warn(warnings: Iterable[str]) -> None:
    """Print each warning as a line on standard error."""
    for warning in warnings:
        console(stderr=True).print(printable(f"bss-tracking: warning: {warning}"))
