"""The positions and channels in an array file, as people type them."""

from typing import Any

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.parameters import as_number
from bss_tracking_ros.io.text import TypedList, refuse_decimal_comma


def read_channels(channels: object) -> list[int] | None:
    """The channel numbers in a list, or None if the file gives none."""
    if not isinstance(channels, list | None):
        raise InputError(f"channels must be a list such as [1, 2, 3, 4], not {channels!r}")
    return None if channels is None else [read_channel(channel) for channel in channels]


def read_channel(value: Any) -> Any:
    """A channel number, also from `"5"` or `5.0`.

    Any other value is returned as it is, for `MicrophoneArray` to refuse.
    """
    number = as_number(value)
    return int(number) if number is not None and number.is_integer() else value


def read_position(what: str, row: object) -> list[float]:
    """The [x, y, z] in `row`. An error calls it `what`."""
    refuse_decimal_comma(row)
    values = [as_number(value) for value in row] if isinstance(row, list) else []
    numbers = [value for value in values if value is not None]
    if not len(values) == len(numbers) == 3:
        raise InputError(
            f"{what} must be [x, y, z] in metres, with decimal points,"
            f" not {row.text if isinstance(row, TypedList) else repr(row):.80}"
        )
    return numbers
