"""Take checked values from the sections of a scene file."""

import reprlib
from collections.abc import Iterable
from typing import Any

from bss_tracking_ros.core.errors import InputError, unknown
from bss_tracking_ros.core.parameters import as_number
from bss_tracking_ros.io.text import refuse_decimal_comma


class Section:
    """One mapping of a scene file. Any key that is not among `keys` is refused."""

    def __init__(self, content: object, keys: Iterable[str]) -> None:
        if not isinstance(content, dict | None):
            raise InputError(f"expected the keys {', '.join(keys)}, not {reprlib.repr(content)}")
        self._content = content or {}
        for key in self._content:
            if key not in keys:
                raise unknown("key", key, keys)

    def __contains__(self, key: str) -> bool:
        return self.get(key) is not None

    def __getitem__(self, key: str) -> Any:
        if key not in self:
            raise InputError(f"{key!r} is missing")
        return self.get(key)

    def get(self, key: str) -> Any:
        """The value as it stands, or None."""
        return self._content.get(key)

    def number(self, key: str, least: float, most: float, default: float | None = None) -> float:
        """A number within bounds. Without a default, the key must be there."""
        if default is not None and key not in self:
            return default
        if (value := _number(self[key])) is None or not least <= value <= most:
            raise self.refusal(key, f"a number from {least:.10g} to {most:.10g}")
        return value

    def whole(self, key: str, least: int, most: int, default: int | None = None) -> int:
        """A whole number within bounds. Without a default, the key must be there."""
        if (value := self.number(key, least, most, default)) % 1:
            raise self.refusal(key, "a whole number")
        return int(value)

    def text(self, key: str) -> str:
        """A name, which YAML may have read as a whole number."""
        if not isinstance(self[key], str | int) or "\0" in str(self[key]):
            raise self.refusal(key, "a name")
        return str(self[key])

    def row(self, key: str, *names: str) -> list[float]:
        """A list of one number for each of `names`."""
        if (row := _row(self[key], len(names))) is None:
            raise self.refusal(key, f"[{', '.join(names)}], with decimal points")
        return row

    def rows(self, key: str, *names: str) -> list[list[float]]:
        """A list of one or more rows, each with one number for each of `names`."""
        entries = self[key] if isinstance(self[key], list) and self[key] else [self[key]]
        rows = []
        for entry in entries:
            if (row := _row(entry, len(names))) is None:
                form = f"[{', '.join(names)}]"
                raise InputError(f"{key} must be a list of {form}, but holds {reprlib.repr(entry)}")
            rows.append(row)
        return rows

    def entries(self, key: str, most: int) -> list[Any]:
        """A list of at most `most` entries of any kind. A single entry needs no list around it."""
        value = self.get(key)
        entries = value if isinstance(value, list) else [value] * (key in self)
        if len(entries) > most:
            raise InputError(f"{key} has {len(entries)} entries; the limit is {most}")
        return entries

    def refusal(self, key: str, wanted: str) -> InputError:
        """The error for a value that is not `wanted`."""
        return InputError(f"{key} must be {wanted}, not {reprlib.repr(self[key])}")


def _number(value: object) -> float | None:
    return as_number(value) if isinstance(value, int | float | str) else None


def _row(value: object, length: int) -> list[float] | None:
    if not isinstance(value, list) or len(value) != length:
        return None
    refuse_decimal_comma(value)
    numbers = [number for entry in value if (number := _number(entry)) is not None]
    return numbers if len(numbers) == length else None
