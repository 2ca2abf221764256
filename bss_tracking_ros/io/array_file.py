"""Array files."""

from pathlib import Path

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.errors import InputError, unknown
from bss_tracking_ros.core.parameters import as_number
from bss_tracking_ros.io.presets import locate
from bss_tracking_ros.io.text import about, read_mapping

_KEYS = ("name", "channels", "playback_channel", "microphones")


def load_array(name_or_path: str | Path) -> MicrophoneArray:
    """The array that a preset or a YAML file describes."""
    with about(name_or_path):
        path = locate("array", name_or_path)
        content = read_mapping(path)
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
        return MicrophoneArray(positions, channels, content.get("playback_channel"), name)


def describe_array(array: MicrophoneArray) -> dict[str, object]:
    """The content of an array file that gives `array`."""
    channels = array.channels and list(array.channels)
    values = (array.name, channels, array.playback_channel, array.microphones.tolist())
    return {key: value for key, value in zip(_KEYS, values, strict=True) if value is not None}


def _position(index: int, row: object) -> list[float]:
    values = [as_number(value) for value in row] if isinstance(row, list) else []
    numbers = [value for value in values if value is not None]
    if not len(values) == len(numbers) == 3:
        raise InputError(
            f"microphone {index} (from 0) must be [x, y, z] in metres, with decimal points,"
            f" not {row!r}"
        )
    return numbers
