"""A method's conditioning and three stages, chained."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.core.parameters import as_number
from bss_tracking_ros.core.types import (
    Block,
    Localizer,
    Measurements,
    Separator,
    Span,
    SpeakerAudio,
    Step,
    Track,
    Tracker,
    Tracks,
)
from bss_tracking_ros.pipeline.method import Method


@dataclass(frozen=True, eq=False)
class Result:
    """What one block gave. `tracks` holds at `span.end_time`; each piece of audio has its span."""

    span: Span
    measurements: Measurements
    tracks: tuple[Track, ...]
    audio: tuple[SpeakerAudio, ...]


def ending(block: Block, tracks: Tracks) -> tuple[Block, Tracks]:
    """What makes a separator close its streams after this pair, when the input breaks off."""
    end = Span(block.span.end_sample, 0, block.span.rate, last=True)
    return replace(block, span=end, samples=block.samples[:0]), tracks.standing_for(end)


class Chain:
    """The stages, a block at a time. Blocks may have gaps between them.

    An offline method tells `progress` the seconds of the input that its slow work has reached.
    """

    def __init__(
        self,
        array: MicrophoneArray,
        method: Method,
        progress: Callable[[float], None] = lambda _: None,
    ) -> None:
        self._conditioner = method.build("conditioning", array)
        self._localizer: Localizer = method.build("localization", array)
        self._tracker: Tracker = method.build("tracking", array)
        self._separator: Separator = method.build("separation", array)
        self._refiner = method.build_refiner(array, progress)
        self._before: tuple[Block, Tracks] | None = None

    def step(self, block: Block, heading: float = 0.0) -> Step:
        """`block` holds the array's `inputs`, and `heading` is its yaw at the block's end."""
        if self._refiner:
            raise TypeError("an offline method has no step for each block; call steps()")
        return self._step(block, self._conditioner.process(block), heading)

    def steps(self, block: Block, heading: float = 0.0) -> list[Step]:
        """The same for any method. An offline one returns the earlier steps that are now final."""
        clean = self._conditioner.process(block)
        step = self._step(block, clean, heading)
        return self._refiner.process(step, clean) if self._refiner else [step]

    def finish(self) -> list[Step]:
        """What an offline method still holds, if the input ended without a `last` block."""
        return self._refiner.finish() if self._refiner else []

    def _step(self, block: Block, clean: Block, heading: float) -> Step:
        measurements = self._localizer.process(clean)
        tracks = self._tracker.process(measurements, heading)
        audio = []
        if self._before and self._before[0].span.end_sample != block.span.first_sample:
            audio += self._separator.process(*ending(*self._before))
        self._before = clean, tracks
        audio += self._separator.process(clean, tracks)
        return Step(block, clean.dead, measurements, tracks, tuple(audio))


class Pipeline:
    """Audio from `array` in, tracks and one stream per speaker out.

    `method` comes from `load_method`, and is the default one if left out. `rate` is the input's,
    in hertz; the results are at the method's. `heading` gives the array's yaw in a fixed frame, in
    radians, at a time in seconds from the input's start.
    """

    def __init__(
        self,
        array: MicrophoneArray,
        method: Method | None = None,
        *,
        rate: int = 16_000,
        heading: Callable[[float], float] | None = None,
    ) -> None:
        method = method or Method()
        if not isinstance(array, MicrophoneArray) or not isinstance(method, Method):
            raise InputError("Pipeline takes what load_array() and load_method() return, not names")
        if not (heading is None or callable(heading)):
            raise InputError(f"heading must be a function from seconds to radians, not {heading!r}")
        self._array = array
        self._heading = heading
        self._framer = Framer(rate, array.n_inputs, to=method.rate)
        self._chain = Chain(array, method)
        self._blocks: deque[Block] = deque()
        self._results: list[Result] = []
        self._finished = False

    def process(self, samples: ArrayLike) -> list[Result]:
        """One result for each 32 ms block that `samples` (n_samples, n_channels) completes.

        An offline method gives them later, many at a time.
        """
        audio = np.asarray(samples)
        if audio.ndim != 2 or audio.dtype.kind not in "fi":
            raise InputError(
                "samples must be floats or signed integers of shape (n_samples, n_channels),"
                f" not {audio.dtype} of shape {audio.shape}"
            )
        self._array.check_channel_count(audio.shape[1])
        return self._run(self._array.inputs(audio), last=False)

    def finish(self) -> list[Result]:
        """End the input, and return the rest: every stream then reaches its last sample."""
        return self._run(np.empty((0, self._array.n_inputs)), last=True)

    def _run(self, samples: np.ndarray, last: bool) -> list[Result]:
        """If the heading fails, the blocks and results wait for the next call."""
        if not self._finished:
            self._blocks += self._framer.process(samples, last)
        elif not (last and self._blocks):
            raise InputError("this pipeline's input has ended; make a new one for more audio")
        self._finished = last
        while self._blocks:
            heading = self._heading_at(self._blocks[0].span.end_time)
            self._results += [
                Result(step.block.span, step.measurements, step.tracks.tracks, step.audio)
                for step in self._chain.steps(self._blocks.popleft(), heading)
            ]
        results, self._results = self._results, []
        return results

    def _heading_at(self, time: float) -> float:
        given = self._heading(time) if self._heading else 0.0
        if (heading := as_number(given)) is None:
            raise InputError(f"the heading at {time:.2f} s is {given!r}, not a number")
        return heading
