"""The command's output."""

from rich.console import Console


def console(stderr: bool = False) -> Console:
    """Names of files and devices are printed as they are, never read as markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)
