"""Each input channel's level and faults in every block, as columns for the page."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bss_tracking_ros.core.types import Floats, Integers, Step
from bss_tracking_ros.report.columns import Column

SILENT = -400  # dB: the level of a block whose samples are all the same
_FULL_SCALES = np.array([1.0, 2**15, 2**23, 2**31])  # of floats, and of 16, 24 and 32 bits
_CLIP_LEVEL = 0.999  # a peak from this share of full scale on counts as clipped
_OVERSHOOT = 1.6  # resampling can lift a clipped wave to this multiple of full scale
_FLAT_TOP_SAMPLES = 4  # so many samples exactly at a block's peak make a flat top
# A smooth top has more samples between this share of its peak and the peak than at it.
_NEAR_PEAK = 0.97
_COARSE_VALUES = 100  # a block with no more distinct values than this can have flat tops by chance
_CHANCE_COPY_VALUES = 8  # blocks with no more distinct values than this can be equal by chance
# Each column's type, with one value per block and channel. `level` is the standard deviation in dB.
# `top` is the peak in dB where the block looks clipped, or else SILENT. `copy` is the first earlier
# channel with the same samples, from 1, or else 0.
_KINDS = {"level": "i2", "top": "i2", "dead": "u1", "copy": "u1"}


class Channels:
    """Collects the channels' columns from batches of steps, whose samples may have any scale."""

    def __init__(self, folder: Path, block_size: int) -> None:
        self._block_size = block_size
        self.columns = {name: Column(folder, name, kind) for name, kind in _KINDS.items()}
        self._peak = np.zeros(1)  # each channel's largest magnitude so far

    @property
    def clipped_from(self) -> list[float]:
        """For each channel, the lowest `top` in dB that counts as clipping.

        A flat top far below the channel's loudest sample cannot have been the converter's limit.
        """
        return _decibels(self._peak / _OVERSHOOT).tolist()

    def add(self, steps: Sequence[Step]) -> None:
        """Append one or more steps, none of them empty."""
        samples = [_full_length(step.block.samples, self._block_size).T for step in steps]
        blocks = np.stack(samples).astype(float, "C")
        magnitude = np.abs(blocks)
        peak, deviation = magnitude.max(axis=2), blocks.std(axis=2)
        deviation[np.ptp(blocks, axis=2) == 0] = 0
        dead = np.zeros(peak.shape, bool)
        for row, step in zip(dead, steps, strict=True):
            row[list(step.dead)] = True
        self._peak = np.maximum(self._peak, peak.max(axis=0))
        self.columns["level"].extend(_decibels(deviation))
        whole = np.array([[step.block.span.n_samples == self._block_size] for step in steps])
        self.columns["top"].extend(_decibels(peak * (whole & _looks_clipped(magnitude, peak))))
        self.columns["dead"].extend(dead)
        self.columns["copy"].extend(_copies(blocks, deviation))


def _full_length(samples: Floats, block_size: int) -> Floats:
    """A short block, repeated up to a block's length."""
    if len(samples) == block_size:
        return samples
    return np.resize(samples, (block_size, samples.shape[1]))


def _decibels(amplitude: Floats) -> Floats:
    return np.round(20 * np.log10(np.maximum(amplitude, 10 ** (SILENT / 20))))


def _looks_clipped(magnitude: Floats, peak: Floats) -> NDArray[np.bool_]:
    """Which blocks reach a format's full scale, or have flat tops, (n_blocks, n_channels)."""
    share = peak[..., None] / _FULL_SCALES
    clipped = ((share >= _CLIP_LEVEL) & (share <= _OVERSHOOT)).any(axis=2)
    at_peak = np.count_nonzero(magnitude == peak[..., None], axis=2)
    flat = (at_peak >= _FLAT_TOP_SAMPLES) & (at_peak < magnitude.shape[2] - _COARSE_VALUES)
    for block, channel in np.argwhere(flat & ~clipped):
        values = magnitude[block, channel]
        near = np.count_nonzero(values > _NEAR_PEAK * peak[block, channel])
        piled_up = 2 * at_peak[block, channel] > near
        clipped[block, channel] = piled_up and len(np.unique(values)) > _COARSE_VALUES
    return clipped


def _copies(blocks: Floats, deviation: Floats) -> Integers:
    """For each block and channel, the first earlier channel that it equals, from 1; or 0."""
    copies = np.zeros(deviation.shape, int)
    same_level = np.tril(deviation[:, :, None] == deviation[:, None], -1) & (deviation[:, None] > 0)
    for block, channel, earlier in np.argwhere(same_level):
        samples = blocks[block, channel]
        if not copies[block, channel] and np.array_equal(samples, blocks[block, earlier]):
            copies[block, channel] = (earlier + 1) * (len(np.unique(samples)) > _CHANCE_COPY_VALUES)
    return copies
