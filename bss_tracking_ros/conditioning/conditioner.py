"""The default conditioning: remove offsets, find dead microphones, and cancel the robot's echo."""

from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.conditioning.echo import EchoCanceller
from bss_tracking_ros.conditioning.health import GroupHealth, Health
from bss_tracking_ros.conditioning.offset import OffsetRemover
from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import ArrayGroup
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.core.types import RATE, RATES, Block
from bss_tracking_ros.dsp.stft import N_BINS

_CLICK_BLOCKS = 3  # for which a click stays in a localizer's window


@dataclass(frozen=True)
class Parameters:
    """Of `standard`."""

    rate: int = parameter(
        RATE, "The sample rate of all stages, and of the speakers' audio, in Hz.", choices=RATES
    )
    cancel_echo: bool = parameter(
        True, "Remove what the array's playback channel carries from the microphones."
    )
    skip_dead_microphones: bool = parameter(
        True, "Find dead microphones, and work with the others."
    )


class StandardConditioner:
    """Blocks of the array's `inputs` in, blocks of its microphones out, with no delay."""

    def __init__(self, array: MicrophoneArray, parameters: Parameters) -> None:
        self._array, self._parameters = array, parameters
        self._start()

    def _start(self) -> None:
        self._offsets = OffsetRemover(len(self._array))
        self._playback_offset = OffsetRemover(1)
        array = self._array
        self._health = GroupHealth(array) if isinstance(array, ArrayGroup) else Health(array)
        self._next_sample: int | None = 0
        self._disturbed = 0
        cancels = self._parameters.cancel_echo and self._array.playback_channel is not None
        self._echo = EchoCanceller(len(self._array), self._parameters.rate) if cancels else None

    @property
    def echo_reduction_db(self) -> float | None:
        """By how much cancelling has lately lowered the microphones; None without playback."""
        return self._echo.reduction_db if self._echo else None

    @property
    def echo_delay(self) -> float | None:
        """Seconds from the playback to its echo; None without playback, or if no echo is found."""
        return self._echo.delay if self._echo else None

    @property
    def dead(self) -> tuple[int, ...]:
        """The indexes of the microphones that are dead now."""
        return self._health.dead

    def process(self, block: Block) -> Block:
        """After a `last` block, or when time goes back, a new input starts from nothing."""
        span, count = block.span, len(self._array)
        if not span.n_samples:
            self._next_sample = None if span.last else self._next_sample
            return Block(span, np.zeros((0, count), np.float32), self.dead)
        if self._next_sample is None or span.first_sample < self._next_sample:
            self._start()
        elif self._echo and span.first_sample > self._next_sample:
            self._echo.skip(span.first_sample - self._next_sample)
        self._next_sample = None if span.last else span.end_sample

        microphones = self._offsets.process(block.samples[:, :count])
        were_dead = self.dead
        if self._parameters.skip_dead_microphones:
            self._health.update(self._offsets.power.tolist())
        trust = echo = None
        if self._echo:
            if set(were_dead) - set(self.dead):
                self._echo.doubt()
            (playback,) = self._playback_offset.process(block.samples[:, count:])
            out = self.dead + self._health.failing
            live = [m for m in range(count) if self._offsets.power[m] and m not in out]
            microphones, trust, echo = self._echo.process(microphones, playback, live)
        leaps = self._offsets.stepped.tolist()
        stepped = any(leaps) and any(leap and m not in self.dead for m, leap in enumerate(leaps))
        disturbed = stepped or self._health.failing or count - len(self.dead) < 2
        self._disturbed = _CLICK_BLOCKS if disturbed else max(self._disturbed - 1, 0)
        if self._disturbed:
            trust = np.zeros(N_BINS, np.float32)
        return Block(span, np.ascontiguousarray(microphones.T), self.dead, trust, echo)
