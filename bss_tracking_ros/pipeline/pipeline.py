"""The Python API: audio in pieces of any size in, a result for each block out."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.core.parameters import as_number
from bss_tracking_ros.core.types import Block, Measurements, RobotPose, Span, SpeakerAudio, Track
from bss_tracking_ros.pipeline.chain import Chain
from bss_tracking_ros.pipeline.method import Method


@dataclass(frozen=True, eq=False)
class Result:
    """What one block gave. `tracks` holds at `span.end_time`; each piece of audio has its span."""

    span: Span
    measurements: Measurements
    tracks: tuple[Track, ...]
    audio: tuple[SpeakerAudio, ...]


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
        for warning in method.warnings(array):
            logging.getLogger("bss_tracking_ros").warning(warning)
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
            pose = self._pose_at(self._blocks[0].span.end_time)
            self._results += [
                Result(step.block.span, step.measurements, step.tracks.tracks, step.audio)
                for step in self._chain.steps(self._blocks.popleft(), pose)
            ]
        results, self._results = self._results, []
        return results

    def _pose_at(self, time: float) -> RobotPose:
        value = self._heading(time) if self._heading else 0.0
        if (heading := as_number(value)) is None:
            raise InputError(f"the heading at {time:.2f} s is {value!r}, not a number")
        return RobotPose.facing(heading)
