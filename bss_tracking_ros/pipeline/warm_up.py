"""Have a stage's kernels compiled, or loaded from the cache, before the first real block."""

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import ArrayGroup, Member
from bss_tracking_ros.core.types import (
    BLOCK,
    Block,
    Measurements,
    Span,
    Track,
    Tracks,
    at_rate,
)
from bss_tracking_ros.dsp.stft import N_BINS, Analysis
from bss_tracking_ros.methods.guided_wiener.spectrum_extra import SPECTRUM_BINS, write_spectrum
from bss_tracking_ros.methods.informed_mvdr.bin_labels import BinLabels, write_bin_labels
from bss_tracking_ros.pipeline.method import Method

_BLOCKS = 12
_COUNT = 32  # measurements


def warm_up(method: Method, stage: str, like: MicrophoneArray) -> None:
    """Run a throwaway `stage` on noise. Kernels serve any array, so it takes a small one or two."""
    array, n_arrays = MicrophoneArray(0.02 * np.eye(3)), 2 if isinstance(like, ArrayGroup) else 1
    if n_arrays == 2:
        array = ArrayGroup([Member(array, np.array([0.0, y, 0]), index=y) for y in (0, 1)])
    worker = method.build(stage, array.with_playback(len(array)))
    rng = np.random.default_rng(0)
    ones, which = np.ones(_COUNT, np.float32), (np.arange(_COUNT) % n_arrays).astype(np.uint8)
    frequency = (500 + 125 * (np.arange(_COUNT) // 2)).astype(np.float32)
    columns = frequency, ones / 2 - which, 0 * ones, ones / 20, ones, which
    labels = write_bin_labels(BinLabels(np.zeros(N_BINS), np.zeros(N_BINS)))
    size = at_rate(BLOCK, method.rate)
    analysis = Analysis()
    for index in range(_BLOCKS):
        span = Span(index * size, size, method.rate)
        block = Block(span, rng.standard_normal((size, len(array)), np.float32))
        if stage == "conditioning":  # nothing but echo
            worker.process(Block(span, block.samples[:, [0] * (len(array) + 1)]))
        elif stage == "localization":  # in the end, a sound from one direction
            onset = 10 * block.samples[:, :1] * (index >= _BLOCKS - 3)
            worker.process(analysis.process(Block(span, block.samples + onset)))
        elif stage == "tracking":
            extra = (
                write_spectrum(np.ones((2, SPECTRUM_BINS), np.float32))
                if index < _BLOCKS / 2
                else {}
            )
            offsets = np.zeros(_COUNT, np.int32)
            worker.process(Measurements(span, *columns, offsets, block_extra=extra))
        else:
            speakers = tuple(Track(n + 1, n, n + index / 10, 0.0, 1.0) for n in range(2))
            worker.process(analysis.process(block), Tracks(span, speakers, extra=labels))
