"""What the doctor reports."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """A fault, or a note on what could not be told. `topic` is one word, such as `"order"`."""

    topic: str
    text: str
    advice: str = ""
    fault: bool = True
    channels: tuple[int, ...] = ()


def note(topic: str, text: str, advice: str = "") -> Finding:
    """A finding that is no fault."""
    return Finding(topic, text, advice, fault=False)


def listed(items: Iterable[object]) -> str:
    """Join `items` as in "1, 2 and 3"."""
    *rest, last = map(str, items)
    return f"{', '.join(rest)} and {last}" if rest else last
