"""Each input channel's level and faults in every block, as columns for the page."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bss_tracking_ros.core.types import Floats, Integers, Step
from bss_tracking_ros.report.columns import Column

SILENT = -400  # dB: the level of a block whose samples are all the same
_FULL_SCALES = np.array([1.0, 2**15, 2**23, 2**31])
_FULL, _OVERSHOOT = 0.999, 1.6  # of full scale; resampling rounds a clipped wave upwards
_FLAT = 4  # samples at a block's very peak, which make a flat top
_NEAR = 0.97  # of the peak; a smooth top has more samples this near it than at it
_FINE = 100  # values; a block with no more is coarse enough to have flat tops by chance
_FEW = 8  # values; blocks with no more can be equal by chance
# One value per block and channel. `top` is the peak in dB where the block looks clipped, or else
# SILENT. `copy` is the first earlier column with the same samples, from 1, or else 0.
_KINDS = {"level": "i2", "top": "i2", "dead": "u1", "copy": "u1"}


class Channels:
    """Takes steps in batches, at any scale."""

    def __init__(self, folder: Path, size: int) -> None:
        self._size = size  # of a block
        self.columns = {name: Column(folder, name, kind) for name, kind in _KINDS.items()}
        self._peak = np.zeros(1)  # each channel's

    @property
    def clipped_from(self) -> list[float]:
        """Each channel's least `top` that is clipping: a louder sample shows it was no limit."""
        return _decibels(self._peak / _OVERSHOOT).tolist()

    def add(self, steps: Sequence[Step]) -> None:
        """Append one or more steps, none of them empty."""
        blocks = np.stack([_whole(step.block.samples, self._size).T for step in steps]).astype(
            float, "C"
        )
        size = np.abs(blocks)
        peak, deviation = size.max(axis=2), blocks.std(axis=2)
        deviation[np.ptp(blocks, axis=2) == 0] = 0
        dead = np.zeros(peak.shape, bool)
        for row, step in zip(dead, steps, strict=True):
            row[list(step.dead)] = True
        self._peak = np.maximum(self._peak, peak.max(axis=0))
        self.columns["level"].extend(_decibels(deviation))
        whole = np.array([[step.block.span.n_samples == self._size] for step in steps])
        self.columns["top"].extend(_decibels(peak * (whole & _looks_clipped(size, peak))))
        self.columns["dead"].extend(dead)
        self.columns["copy"].extend(_copies(blocks, deviation))


def _whole(samples: Floats, size: int) -> Floats:
    """A short block, repeated up to a block's length."""
    return samples if len(samples) == size else np.resize(samples, (size, samples.shape[1]))


def _decibels(amplitude: Floats) -> Floats:
    return np.round(20 * np.log10(np.maximum(amplitude, 10 ** (SILENT / 20))))


def _looks_clipped(size: Floats, peak: Floats) -> NDArray[np.bool_]:
    """Which blocks reach a format's full scale, or have flat tops, (n_blocks, n_channels)."""
    share = peak[..., None] / _FULL_SCALES
    clipped = ((share >= _FULL) & (share <= _OVERSHOOT)).any(axis=2)
    at_peak = np.count_nonzero(size == peak[..., None], axis=2)
    flat = (at_peak >= _FLAT) & (at_peak < size.shape[2] - _FINE)
    for block, channel in np.argwhere(flat & ~clipped):
        own = size[block, channel]
        near = np.count_nonzero(own > _NEAR * peak[block, channel])
        piled_up = 2 * at_peak[block, channel] > near
        clipped[block, channel] = piled_up and len(np.unique(own)) > _FINE
    return clipped


def _copies(blocks: Floats, deviation: Floats) -> Integers:
    copies = np.zeros(deviation.shape, int)
    alike = np.tril(deviation[:, :, None] == deviation[:, None], -1) & (deviation[:, None] > 0)
    for block, channel, earlier in np.argwhere(alike):
        own = blocks[block, channel]
        if not copies[block, channel] and np.array_equal(own, blocks[block, earlier]):
            copies[block, channel] = (earlier + 1) * (len(np.unique(own)) > _FEW)
    return copies
