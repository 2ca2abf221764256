"""The mixture and each speaker's stream as short compressed clips, for `assets/player.js`.

A clip knows its place in the input, so silence between clips costs nothing, and the page decodes
only what it is about to play. Each is encoded at full scale and carries the factor that undoes
that, so the one gain for listening can be chosen at the end, when all levels are known.
"""

import base64
import math
import shutil
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from bss_tracking_ros.core.types import RATE, TALKING, Floats, Step
from bss_tracking_ros.report.codec import choose_codec

MIXTURE = 0  # the mixture's stream number; speakers' ids start at 1
PROBE = -1  # the stream number of the click that measures a decoder's delay
CLIP = 15 * RATE  # samples in a full clip, at any rate
MARGIN = 1024  # samples encoded on each side of a clip and not played, so that joins do not click
_MAX_FILLED_GAP = RATE // 2  # samples; a shorter gap is cheaper as zeros than as a new clip
_HEADROOM = 0.7  # the peak of a clip, as a share of full scale, since a lossy codec overshoots
_NOISE_PEAK = 0.15  # the peak that a recording in which nobody talks is played at
_LOUD_QUANTILE = 0.995  # the share of the blocks with speech that the gain keeps below `_HEADROOM`
# A bang must not set the gain, however short the recording is.
_BANG_BLOCKS = 3  # so many of the loudest blocks may be a bang
_BANG_DB = 12  # dB above all other blocks from which they count as one


class _Stream:
    """Cuts one stream into clips.

    `emit` is called with a clip's first sample index, and its samples with their margins.
    """

    def __init__(self, first_sample: int, emit: Callable[[int, Floats], None]) -> None:
        self._emit = emit
        self._first = self.end = first_sample
        self._pieces: list[Floats] = []
        self._left_margin: Floats | None = None

    def add(self, first_sample: int, samples: Floats) -> None:
        if first_sample > self.end:
            self._pieces.append(np.zeros(first_sample - self.end, np.float32))
        self._pieces.append(samples[max(self.end - first_sample, 0) :])
        self.end = max(self.end, first_sample + len(samples))
        while self.end - self._first >= CLIP + MARGIN:
            buffered = np.concatenate(self._pieces)
            self._send(buffered[: CLIP + MARGIN])
            self._left_margin = buffered[CLIP - MARGIN : CLIP].copy()
            self._pieces = [buffered[CLIP:].copy()]
            self._first += CLIP

    def close(self) -> None:
        if self.end > self._first:
            self._send(np.pad(np.concatenate(self._pieces), (0, MARGIN), "edge"))

    def _send(self, samples: Floats) -> None:
        margin = np.full(MARGIN, samples[0]) if self._left_margin is None else self._left_margin
        self._emit(self._first, np.concatenate([margin, samples]))


class Sound:
    """Encodes the streams as they come, and holds at most one clip of each in memory."""

    def __init__(self, folder: Path, n_microphones: int, duration: float, rate: int) -> None:
        self._clips, self._temporary = folder / "clips.html", folder / "clip"
        self._n_microphones = n_microphones
        self._codec = choose_codec(duration, self._temporary, rate)
        self._streams: dict[int, _Stream] = {}
        # How many blocks have had each peak level in dB, with somebody talking and without.
        self._peaks: dict[bool, Counter[int]] = {True: Counter(), False: Counter()}
        # Browsers differ in how much of a codec's delay they remove. The page measures it by this
        # click.
        click = np.zeros(4 * MARGIN, np.float32)
        click[MARGIN - 4 : MARGIN + 5] = np.hanning(9)
        self._store(PROBE, 0, click)

    @property
    def gain(self) -> float:
        """The factor that brings speech to a good level, whatever the scale and despite a bang."""
        peaks = self._peaks[True] or self._peaks[False]
        if not peaks:
            return 1.0
        levels = sorted(peaks)
        counts = np.cumsum([peaks[level] for level in levels])
        target = _HEADROOM if self._peaks[True] else _NOISE_PEAK
        loud, usual = np.searchsorted(
            counts, [_LOUD_QUANTILE * counts[-1], counts[-1] - _BANG_BLOCKS]
        ).tolist()
        return target / 10 ** (min(levels[loud], levels[usual] + _BANG_DB) / 20)

    def add(self, step: Step) -> None:
        """Add one block of each stream. The mixture is the first microphone that is not dead."""
        alive = next((m for m in range(self._n_microphones) if m not in step.dead), 0)
        mixture = step.block.samples[:, alive].copy()
        if len(mixture) and (peak := float(np.ptp(mixture)) / 2):
            talking = any(track.activity >= TALKING for track in step.tracks.tracks)
            self._peaks[talking][math.ceil(20 * math.log10(peak))] += 1
        self._extend(MIXTURE, step.block.span.first_sample, mixture)
        for piece in step.audio:
            self._extend(piece.id, piece.span.first_sample, piece.samples)
        # Streams are closed by age and not at their last piece, since one that ends at a short gap
        # goes on right after it.
        stale = step.block.span.first_sample - 2 * step.block.span.rate
        for number in [number for number, stream in self._streams.items() if stream.end < stale]:
            self._streams.pop(number).close()

    def embed(self, page: BinaryIO) -> None:
        """Write every clip as an element that the browser does not run."""
        while self._streams:
            self._streams.popitem()[1].close()
        with self._clips.open("rb") as clips:
            shutil.copyfileobj(clips, page)

    def _extend(self, number: int, first_sample: int, samples: Floats) -> None:
        if not len(samples):
            return
        if number in self._streams and first_sample - self._streams[number].end > _MAX_FILLED_GAP:
            self._streams.pop(number).close()
        if number not in self._streams:
            self._streams[number] = _Stream(first_sample, partial(self._store, number))
        self._streams[number].add(first_sample, samples)

    def _store(self, number: int, first_sample: int, samples: Floats) -> None:
        if not np.ptp(samples):
            return
        centred = samples - samples.mean(dtype=float)
        scale = float(np.abs(centred).max()) / _HEADROOM
        encoded = self._codec.encode(centred.astype(float) / scale, self._temporary)
        tag = (
            f'<script type="text/plain" data-stream="{number}" data-first="{first_sample}"'
            f' data-length="{len(samples) - 2 * MARGIN}" data-scale="{scale:.5g}">'
        )
        with self._clips.open("ab") as clips:
            clips.write(tag.encode() + base64.b64encode(encoded) + b"</script>\n")
