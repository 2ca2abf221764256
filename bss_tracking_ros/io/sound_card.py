"""Read a sound card, through overruns and while it is unplugged."""

import json
import os
import re
import select
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.types import BLOCK, RATE, Block, Floats, Span
from bss_tracking_ros.io import pcm
from bss_tracking_ros.io.portaudio import HEADER
from bss_tracking_ros.io.sample_clock import SampleClock

_POLL_INTERVAL = 0.1  # seconds between two checks for `close` while waiting
_OPEN_TIMEOUT = 20.0  # seconds that the helper may take to answer while it opens the device
_STALL_TIMEOUT = 3.0  # seconds without audio after which the device counts as unplugged
_RETRY_INTERVAL = 0.5  # seconds between two attempts to reopen
# Seconds of audio that may wait for the reader; beyond, only the newest chunk is kept.
_BACKLOG = 1.0
# Chunks that `take` returns at most, so that a slow reader does not sit on audio that grows old.
_MAX_CHUNKS_TAKEN = 24


@dataclass(frozen=True)
class Stream:
    """What a device was opened with."""

    name: str
    rate: int
    channels: int
    format: str

    def __str__(self) -> str:
        return f"{self.name!r}: {self.channels} channels at {self.rate} Hz, {self.format}"


class Chunk(NamedTuple):
    """An unbroken run of audio."""

    captured: float  # the time of its first sample, by `time.monotonic`
    block: Block


class _Helper:
    """One helper process, which runs `portaudio.py`. Reading gives up once `closed` is set."""

    def __init__(self, arguments: list[str], closed: threading.Event) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-m", "bss_tracking_ros.io.portaudio", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # ALSA complains there of every device that is absent
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # Ctrl-C is for the reader
        )
        self._closed, self._buffer = closed, b""

    def answer(self) -> dict[str, Any]:
        """The helper's line of JSON. An error in it is raised."""
        line = b""
        while not line.startswith(b'{"'):  # a driver may print something first
            while b"\n" not in self._buffer:
                self._fill(_OPEN_TIMEOUT)
            line, _, self._buffer = self._buffer.partition(b"\n")
        if "error" in (content := json.loads(line)):
            raise InputError(content["error"])
        return dict(content)

    def read(self, size: int) -> bytes:
        while len(self._buffer) < size:
            self._fill(_STALL_TIMEOUT)
        data, self._buffer = self._buffer[:size], self._buffer[size:]
        return data

    def close(self) -> None:
        with self._process:
            self._process.kill()

    def _fill(self, timeout: float) -> None:
        assert self._process.stdout
        pipe = self._process.stdout.fileno()
        for _ in range(round(timeout / _POLL_INTERVAL)):
            if self._closed.is_set():
                break
            if select.select([pipe], [], [], _POLL_INTERVAL)[0]:
                if not (data := os.read(pipe, 1 << 16)):
                    break
                self._buffer += data
                return
        raise InputError("the device sends no audio; is it unplugged?")


def lasting_name(name: str) -> str:
    """A device's name without ALSA's numbers, which change as cards come and go."""
    return re.sub(r"\s*\(hw:\d+,\d+\)$", "", name)


def list_devices() -> list[dict[str, Any]]:
    """Each input device's `index`, `name`, `channels` and `rate`, and whether it is `default`."""
    with closing(_Helper([], threading.Event())) as helper:
        return list(helper.answer()["devices"])


class SoundCard:
    """An open device, which a thread reads and reopens until `close`.

    `wanted_channels` is for a sound server, since a card gives all that it has. A `rate` of 0 is
    negotiated, from the `preferred` one. `on_audio` is called from the thread, once for each
    `take`, when audio waits.
    """

    def __init__(
        self,
        device: str,
        wanted_channels: int = 0,
        rate: int = 0,
        on_audio: Callable[[], None] = lambda: None,
        preferred: int = RATE,
    ) -> None:
        self._preferred = preferred
        self.overruns = self.reopened = 0
        self.dropped = 0.0  # seconds of audio that the reader was too slow for
        self.fault: str | None = None  # why there is no audio now
        self._device, self._wanted_channels, self._on_audio = device, wanted_channels, on_audio
        self._closed, self._ready = threading.Event(), threading.Event()
        self._lock = threading.Lock()
        self._announced = False  # whether `on_audio` has been called since the last `take`
        self._chunks: deque[Chunk] = deque()
        helper, self.stream = self._open(rate)
        if device.isdigit():  # once a card is unplugged, its number is another's
            self._device = lasting_name(self.stream.name)
        self._clock, self._end = SampleClock(self.stream.rate), 0
        self._thread = threading.Thread(target=self._run, args=(helper,), daemon=True)
        self._thread.start()

    def take(self, patience: float = 0.0) -> list[Chunk]:
        """Remove and return the oldest audio, after waiting up to `patience` seconds for some."""
        self._ready.wait(patience)
        with self._lock:
            chunks = [
                self._chunks.popleft() for _ in range(min(len(self._chunks), _MAX_CHUNKS_TAKEN))
            ]
            if not self._chunks:
                self._ready.clear()
            self._announced = False
        runs: list[list[Chunk]] = []
        for chunk in chunks:
            first_sample = chunk.block.span.first_sample
            if not runs or runs[-1][-1].block.span.end_sample != first_sample:
                runs.append([])
            runs[-1].append(chunk)
        return [_joined(run) for run in runs]

    def restart(self) -> None:
        """Forget the audio and the losses so far, from before anything was reading."""
        with self._lock:
            self._chunks.clear()
            self._announced = False
        self.overruns, self.dropped = 0, 0.0

    def close(self) -> None:
        """Release the device."""
        self._closed.set()
        self._thread.join()

    def _open(self, rate: int) -> tuple[_Helper, Stream]:
        numbers = self._wanted_channels, rate, self._preferred
        helper = _Helper([self._device, *map(str, numbers)], self._closed)
        try:
            return helper, Stream(**helper.answer())
        except BaseException:
            helper.close()
            raise

    def _run(self, helper: _Helper | None) -> None:
        while helper:
            with closing(helper):
                try:
                    self._read(helper)
                except InputError as error:
                    self.fault = str(error)
            helper = self._reopen()

    def _reopen(self) -> _Helper | None:
        while not self._closed.wait(_RETRY_INTERVAL):
            try:
                helper, stream = self._open(self.stream.rate)
            except (InputError, OSError) as error:
                self.fault = str(error)
                continue
            if (lasting_name(stream.name), stream.channels) == (
                lasting_name(self.stream.name),
                self.stream.channels,
            ):
                self.stream, self.reopened = stream, self.reopened + 1
                return helper
            self.fault = f"it was {self.stream}, and now that name gives {stream}"
            helper.close()
        return None

    def _read(self, helper: _Helper) -> None:
        stream, resumed = self.stream, self._end > 0
        period = BLOCK * stream.rate // RATE
        while True:
            size, observed, lost = HEADER.unpack(helper.read(HEADER.size))
            samples = pcm.decode(helper.read(size), stream.format, stream.channels)
            first, captured = self._clock.place(len(samples), observed, lost or resumed)
            span = Span(first, len(samples), stream.rate)
            self.overruns += first != self._end and not resumed
            self._end, self.fault, resumed = span.end_sample, None, False
            # The reader wakes once a block, and as often as it can where a resampler follows.
            due = stream.rate != self._preferred or first // period != span.end_sample // period
            with self._lock:
                self._chunks.append(Chunk(captured, Block(span, samples)))
                if len(self._chunks) * len(samples) > _BACKLOG * stream.rate:
                    while len(self._chunks) > 1:
                        self.dropped += self._chunks.popleft().block.span.n_samples / stream.rate
                if due:
                    self._ready.set()
                due, self._announced = due and not self._announced, due or self._announced
            if due:
                self._on_audio()


def _joined(chunks: list[Chunk]) -> Chunk:
    samples = np.concatenate([chunk.block.samples for chunk in chunks])
    span = replace(chunks[0].block.span, n_samples=len(samples))
    return Chunk(chunks[0].captured, Block(span, samples))


def open_for(
    array: MicrophoneArray,
    device: str,
    n_channels: int = 0,
    rate: int = 0,
    on_audio: Callable[[], None] = lambda: None,
    preferred: int = RATE,
) -> SoundCard:
    """Open a device, and refuse it if its channels do not fit `array`."""
    card = SoundCard(device, n_channels or array.needed_channels, rate, on_audio, preferred)
    try:
        array.check_channel_count(card.stream.channels)
    except InputError as error:
        card.close()
        too_few = card.stream.channels < array.needed_channels
        hint = "; a USB array with 1 or 2 channels needs its raw multichannel firmware" * too_few
        raise InputError(f"device {card.stream.name!r}: {error}{hint}") from None
    return card


def record(device: str, seconds: float, wanted_channels: int) -> tuple[Floats, int]:
    """Record `seconds` from a device. Returns samples (n_samples, n_channels) and their rate."""
    with closing(SoundCard(device, wanted_channels)) as card:
        pieces, missing = [], round(seconds * card.stream.rate)
        while missing > 0:
            if card.fault:
                raise InputError(f"device {card.stream.name!r}: {card.fault}")
            for _, block in card.take(_POLL_INTERVAL):
                pieces.append(block.samples[: max(missing, 0)])
                missing -= block.span.n_samples
        return np.concatenate(pieces), card.stream.rate
