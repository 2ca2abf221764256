"""The command's output."""

from rich.console import Console


def console(stderr: bool = False) -> Console:
    """A console that prints names of files and devices as they are, and never as markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)
