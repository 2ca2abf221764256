"""Have a stage's kernels compiled, or loaded from the cache, before the first real block."""

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.types import BLOCK, Block, Measurements, Span, Track, Tracks
from bss_tracking_ros.method import Method

_BLOCKS = 12


def warm_up(method: Method, stage: str) -> None:
    """Run a throwaway `stage` on noise. Kernels serve any array, so it takes a small one."""
    worker = method.build(stage, MicrophoneArray(0.02 * np.eye(3), playback_channel=3))
    rng = np.random.default_rng(0)
    ones, zeros = np.ones(32, np.float32), np.zeros(32, np.int32)
    for index in range(_BLOCKS):
        span = Span(index * BLOCK, BLOCK)
        block = Block(span, rng.standard_normal((BLOCK, 3), np.float32))
        if stage == "conditioning":
            worker.process(Block(span, block.samples[:, [0, 0, 0, 0]]))  # nothing but echo
        elif stage == "localization":
            worker.process(block)
        elif stage == "tracking":
            level = 0 * ones
            array = zeros.astype(np.uint8)
            worker.process(Measurements(span, ones, ones, level, ones / 20, ones, array, zeros))
        else:
            worker.process(block, Tracks(span, (Track(1, 0, index / 10, 0.0, 1.0),)))
