"""Read other packages' audio messages. They are told apart by their fields, not by their names."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.framing import check_rate
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.io import pcm

# By PortAudio's number for the format: the field that holds the samples, and their format.
_PORTAUDIO = {
    1: ("float32", "F32"),
    2: ("int32", "S32"),
    8: ("int16", "S16"),
    16: ("int8", "S8"),
    32: ("uint8", "U8"),
}
_AUDIO_UTILS = re.compile(r"(un)?signed_(padded_)?(\d+)")


@dataclass(frozen=True)
class Layout:
    """How to read samples that come without a header. A zero or an empty text is unknown."""

    rate: int = 0
    n_channels: int = 0
    sample_format: str = ""
    coding: str = ""
    # What an error tells the user to do if the layout is incomplete.
    advice: str = "give sample_rate, n_channels and sample_format"

    @classmethod
    def parse(cls, name: str, text: str) -> "Layout":
        """The layout in the parameter `name`, whose `text` is empty or like `22050 1 S16LE`."""
        advice = f"give {name} as rate, channels and format, such as '22050 1 S16LE'"
        if not text:
            return cls(advice=advice)
        if not (match := re.fullmatch(r"(\d+)[ ,]+(\d+)[ ,]+(\w+)", text.strip())):
            raise InputError(f"{advice}, not {text!r}")
        return cls(int(match[1]), int(match[2]), match[3], advice=advice)

    def filled_from(self, info: Any) -> "Layout":
        """This layout, with what it lacks taken from ros-drivers' `AudioInfo` message."""
        return Layout(
            self.rate or info.sample_rate,
            self.n_channels or info.channels,
            self.sample_format or info.sample_format,
            info.coding_format,
            self.advice,
        )


def read_foreign(message: Any, layout: Layout) -> tuple[Floats, int]:
    """A message's samples (n_samples, n_channels) and their rate.

    `layout` describes a message that holds only bytes.
    """
    audio = getattr(message, "audio", message)
    if hasattr(audio, "frame_sample_count"):
        samples, rate = _decode_audio_utils(audio), audio.sampling_frequency
    elif hasattr(audio, "audio_data"):
        samples, rate = _decode_portaudio(audio), audio.info.rate
    elif bare_data(message) is not None:
        samples, rate = _decode_bytes(audio, layout), layout.rate
    else:
        raise InputError(f"a {type(message).__name__} is not a kind of audio that can be read")
    check_rate(rate)
    return samples, rate


def bare_data(message: Any) -> memoryview | None:
    """The bytes of a message that does not say what they hold; None for any other message."""
    audio = getattr(message, "audio", message)
    try:
        data = memoryview(getattr(audio, "data", None))  # type: ignore[arg-type]
    except TypeError:
        return None
    return data if data.format == "B" and not hasattr(audio, "frame_sample_count") else None


def _decode_audio_utils(frame: Any) -> Floats:
    name = {"float": "F32", "double": "F64"}.get(frame.format, frame.format)
    if match := _AUDIO_UTILS.fullmatch(name):
        name = f"{'U' if match[1] else 'S'}{match[3]}{'_32' if match[2] else ''}"
    samples = pcm.decode(bytes(frame.data), name, frame.channel_count)
    if len(samples) != frame.frame_sample_count:
        raise InputError(f"it holds {len(samples)} samples, and says {frame.frame_sample_count}")
    return samples


def _decode_portaudio(audio: Any) -> Floats:
    if audio.info.format not in _PORTAUDIO:
        raise InputError(f"its format {audio.info.format} is none of {list(_PORTAUDIO)}")
    field, name = _PORTAUDIO[audio.info.format]
    values = np.asarray(getattr(audio.audio_data, f"{field}_data"), field)
    if audio.info.chunk and not len(values):
        raise InputError(f"its format says {field}, but {field}_data is empty")
    return pcm.decode(values.tobytes(), name, audio.info.channels)


def _decode_bytes(audio: Any, layout: Layout) -> Floats:
    if layout.coding.lower() not in ("", "wave", "wav", "raw", "pcm"):
        raise InputError(
            f"it is coded as {layout.coding}, which loses the phases between the microphones;"
            " run audio_capture with format:=wave"
        )
    if not (layout.rate and layout.n_channels and layout.sample_format):
        raise InputError(
            f"it does not say what its bytes hold, and there is no AudioInfo; {layout.advice}"
        )
    return pcm.decode(bytes(audio.data), layout.sample_format, layout.n_channels)
