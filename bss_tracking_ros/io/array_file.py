"""Array files."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.errors import InputError, unknown
from bss_tracking_ros.core.parameters import as_number
from bss_tracking_ros.io.odas_config import read_odas_config
from bss_tracking_ros.io.presets import locate
from bss_tracking_ros.io.text import TypedList, about, read_mapping, refuse_decimal_comma

_KEYS = ("name", "channels", "playback_channel", "microphones")
_USUAL_WIDTH = 0.1  # m


def load_array(name_or_path: str | Path) -> MicrophoneArray:
    """The array that a preset, a YAML file or an ODAS configuration (`.cfg`) describes."""
    with about(name_or_path):
        return MicrophoneArray(*_read(name_or_path))


def load_array_in_any_unit(name_or_path: str | Path) -> tuple[MicrophoneArray, float]:
    """As `load_array`, but positions that cannot be metres are scaled until they could be.

    The second result is the factor that they were multiplied by: 1 for a file that loads as it is.
    """
    with about(name_or_path):
        positions, channels, playback, name = _read(name_or_path)
        try:
            return MicrophoneArray(positions, channels, playback, name), 1.0
        except InputError as error:
            width = max((math.dist(a, b) for a in positions for b in positions), default=0.0)
            if not 0 < width < math.inf or _USUAL_WIDTH / 10 < width < _USUAL_WIDTH * 10:
                raise
            factor = _USUAL_WIDTH / width
            try:
                return MicrophoneArray(
                    factor * np.array(positions), channels, playback, name
                ), factor
            except InputError:
                raise error from None


def array_text(array: MicrophoneArray) -> str:
    """The text of an array file that gives `array`, to the micrometre."""
    content = describe_array(array)
    del content["microphones"]
    lines = [yaml.safe_dump({"name": content.pop("name")}, allow_unicode=True).rstrip()]
    lines += [f"{key}: {value}" for key, value in content.items()]
    lines.append("microphones:")
    for position in array.microphones.round(6) + 0.0:  # adding 0 turns -0 into 0
        numbers = (np.format_float_positional(value, trim="0") for value in position)
        lines.append(f"  - [{', '.join(numbers)}]")
    return "\n".join(lines) + "\n"


def describe_array(array: MicrophoneArray) -> dict[str, object]:
    """The content of an array file that gives `array`."""
    channels = array.channels and list(array.channels)
    values = (array.name, channels, array.playback_channel, array.microphones.tolist())
    return {key: value for key, value in zip(_KEYS, values, strict=True) if value is not None}


def _read(name_or_path: str | Path) -> tuple[list[list[float]], list[int] | None, int | None, str]:
    """The arguments for `MicrophoneArray`."""
    path = locate("array", name_or_path)
    is_odas = path.suffix.lower() == ".cfg"
    content = read_odas_config(path) if is_odas else read_mapping(path, typed_lists=True)
    for key in content:
        if key not in _KEYS:
            raise unknown("key", key, _KEYS)
    rows, channels = content.get("microphones"), content.get("channels")
    if not isinstance(rows, list):
        raise InputError("it needs 'microphones', a list of [x, y, z] in metres")
    if not isinstance(channels, list | None):
        raise InputError(f"channels must be a list such as [1, 2, 3, 4], not {channels!r}")
    positions = [_position(index, row) for index, row in enumerate(rows)]
    name = str(content.get("name") or path.stem)
    channels = None if channels is None else [_channel(channel) for channel in channels]
    return positions, channels, _channel(content.get("playback_channel")), name


def _channel(value: Any) -> Any:
    """A whole number also from `"5"` or `5.0`. `MicrophoneArray` refuses what is left."""
    number = as_number(value)
    return int(number) if number is not None and number.is_integer() else value


def _position(index: int, row: object) -> list[float]:
    refuse_decimal_comma(row)
    values = [as_number(value) for value in row] if isinstance(row, list) else []
    numbers = [value for value in values if value is not None]
    if not len(values) == len(numbers) == 3:
        raise InputError(
            f"microphone {index} (from 0) must be [x, y, z] in metres, with decimal points,"
            f" not {row.text if isinstance(row, TypedList) else repr(row):.80}"
        )
    return numbers
