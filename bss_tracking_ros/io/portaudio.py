"""The helper process that holds a sound card: the only code that loads PortAudio.

    python -m bss_tracking_ros.io.portaudio [DEVICE WANTED_CHANNELS RATE PREFERRED_RATE]

When a card is unplugged PortAudio can hang or abort, and it never looks for devices twice. A
separate process can be killed and started afresh, and its callback does not wait for the stages.

It prints one line of JSON: the list of input devices, an `error`, or the stream that it has opened.
A stream's chunks follow, each `HEADER` and then its bytes.
"""

import itertools
import json
import os
import signal
import struct
import sys
import threading
import time
from collections import deque
from typing import Any

from bss_tracking_ros.core.errors import InputError

# The size in bytes, the capture time by `time.monotonic`, and whether audio was lost before it.
HEADER = struct.Struct("<Id?")
FORMATS = {"float32": "F32LE", "int32": "S32LE", "int24": "S24LE", "int16": "S16LE"}
HELD_CARD_HINT = (
    "A card that PulseAudio or PipeWire holds is not listed: use the device `pulse`, and choose the"
    " card with PULSE_SOURCE (see `pactl list short sources`)."
)
_RATES = (16_000, 48_000, 44_100, 32_000, 96_000)  # Hz: tried last, in this order
SERVER_CHANNELS = (
    32  # channels; a device that offers so many is a sound server, which gives any number
)
_CHUNK_SECONDS = 0.008  # seconds of audio in each of PortAudio's callbacks
# The buffer is the time until an overrun. It costs a card no delay, but a sound server sends a
# third of it at a time, and so gets a shorter one.
_CARD_BUFFER = 0.1  # seconds
_SERVER_BUFFER = 0.032  # seconds
_BACKLOG = 2.0  # seconds of audio that may wait for a stalled reader; later audio is lost


def choose(devices: list[dict[str, Any]], name: str) -> dict[str, Any]:
    """The device with this name or number, or else the only one whose name has all its words."""
    words = name.lower().split()
    matches = (
        [device for device in devices if name.lower() == device["name"].lower()][:1]
        or [device for device in devices if name == str(device["index"])]
        or [device for device in devices if name == "default" and device["default"]]
        or [device for device in devices if all(word in device["name"].lower() for word in words)]
    )
    if len(matches) == 1:
        return matches[0]
    names = ", ".join(repr(device["name"]) for device in matches or devices) or "none"
    if matches:
        raise InputError(f"{name!r} fits several input devices: {names}")
    raise InputError(
        f"no input device is named like {name!r}; there are: {names}. {HELD_CARD_HINT}"
    )


def _devices(sounddevice: Any) -> list[dict[str, Any]]:
    return [
        {
            "index": index,
            "name": info["name"],
            "channels": info["max_input_channels"],
            "rate": round(info["default_samplerate"]),
            "default": index == sounddevice.default.device[0],
        }
        for index, info in enumerate(sounddevice.query_devices())
        if info["max_input_channels"]
    ]


def channel_count(offered: int, wanted: int) -> int:
    """How many channels to open: those `wanted` of a sound server, and all of a card.

    A card may mix its channels if it is opened with fewer.
    """
    if offered >= SERVER_CHANNELS and not wanted:
        raise InputError(
            "a sound server mixes its source into any channel count; give --array or --channels"
        )
    return offered if offered < SERVER_CHANNELS else min(wanted, offered)


def _stream(sounddevice: Any, name: str, wanted: int, rate: int, preferred: int) -> None:
    """Open the device at the first rate and format that it accepts, and copy it to stdout."""
    device = choose(_devices(sounddevice), name)
    channels = channel_count(device["channels"], wanted)
    chunks: deque[tuple[bytes, float, bool]] = deque()
    ready = threading.Semaphore(0)
    lost = False

    def on_chunk(data: Any, n_samples: int, clock: Any, status: Any) -> None:
        nonlocal lost
        age = clock.currentTime - clock.inputBufferAdcTime if clock.inputBufferAdcTime else 0
        captured = time.monotonic() - max(age, n_samples / rate)
        lost = lost or status.input_overflow
        if len(chunks) * _CHUNK_SECONDS < _BACKLOG:
            chunks.append((bytes(data), captured, lost))
            ready.release()
            lost = False
        else:
            lost = True

    buffer = _CARD_BUFFER if device["channels"] < SERVER_CHANNELS else _SERVER_BUFFER
    rates = [rate] if rate else list(dict.fromkeys([preferred, 48_000, device["rate"], *_RATES]))
    for rate, kind in itertools.product(rates, FORMATS):
        stream = None
        try:
            stream = sounddevice.RawInputStream(
                rate,
                round(_CHUNK_SECONDS * rate),
                device["index"],
                channels,
                kind,
                buffer,
                callback=on_chunk,
            )
            stream.start()
            break
        except sounddevice.PortAudioError as error:
            refusal = error.args[0]
            if stream:
                stream.close()
    else:
        source = os.environ.get("PULSE_SOURCE")
        hint = f"; is there a PULSE_SOURCE {source!r}?" if source else "; is it in use?"
        raise InputError(
            f"cannot open {device['name']!r} with {channels} channels at"
            f" {', '.join(map(str, rates))} Hz: {refusal}{hint}"
        )
    _print_json(
        {"name": device["name"], "rate": rate, "channels": channels, "format": FORMATS[kind]}
    )
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing that a driver prints gets among the samples
    while ready.acquire(timeout=5):
        data, captured, gap = chunks.popleft()
        pipe.write(HEADER.pack(len(data), captured, gap) + data)
        pipe.flush()


def _print_json(content: object) -> None:
    print(json.dumps(content), flush=True)


def _main(arguments: list[str]) -> None:
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # so that it ends with its reader
    try:
        import sounddevice
    except (ImportError, OSError) as error:
        hint = "pip install sounddevice; on Debian or Ubuntu, sudo apt install libportaudio2"
        return _print_json({"error": f"no sound card can be used: {error} ({hint})"})
    try:
        if arguments:
            _stream(sounddevice, arguments[0], *map(int, arguments[1:]))
        else:
            _print_json({"devices": _devices(sounddevice)})
    except InputError as error:
        _print_json({"error": str(error)})


if __name__ == "__main__":
    _main(sys.argv[1:])
