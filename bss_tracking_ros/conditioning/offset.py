"""Remove each channel's DC offset, without turning the phase of speech as a high-pass would."""

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel

MEMORY = 256  # blocks over which an offset is averaged
FAR = 2.0  # standard deviations off its offset at which a block's own mean replaces it
STEP = 0.15  # of a block's squared differences: a single one that holds more may be a step


class OffsetRemover:
    """Subtracts a slow mean, which follows a large change at once. A constant becomes zeros."""

    def __init__(self, n_channels: int) -> None:
        self._offset, self._count = np.zeros((2, n_channels))
        self._last = np.full(n_channels, np.nan)
        self.power = np.zeros(n_channels)  # each channel's variance in the last block
        self.stepped = np.zeros(n_channels, bool)  # whether it had a step, which leaves a click

    def process(self, samples: Floats) -> Floats:
        """`samples` (n_samples, n_channels), not empty, as float32 (n_channels, n_samples)."""
        channels = np.array(samples.T, np.float32, order="C")
        sudden = self.stepped | np.isnan(self._last)
        find_steps(channels, self._offset, self._last, self.stepped)
        remove_offset(channels, sudden | self.stepped, self._offset, self._count, self.power)
        return channels


@kernel
def find_steps(channels: Floats, offset: Floats, last: Floats, stepped: np.ndarray) -> None:
    """Mark the channels that leap, and end the block far from `offset`. Update `last` samples."""
    for c in range(len(channels)):
        row = channels[c]
        before = np.float64(row[0]) if np.isnan(last[c]) else last[c]
        largest, total = 0.0, 0.0
        for n in range(len(row)):
            square = (row[n] - before) ** 2
            largest, total, before = max(largest, square), total + square, np.float64(row[n])
        stepped[c] = largest > STEP * total and 4 * (before - offset[c]) ** 2 > largest
        last[c] = before


@kernel
def remove_offset(
    channels: Floats, sudden: np.ndarray, offset: Floats, count: Floats, power: Floats
) -> None:
    """Centre `channels` in place, and fill `power`. `offset` is the mean of `count` blocks.

    It glides through the block, unless the change was `sudden`. Runs of zeros are dropouts or
    digital silence, and stay zero.
    """
    size = channels.shape[1]
    heard = np.empty(size, np.bool_)
    for c in range(len(channels)):
        row = channels[c]
        first, total, squares, n_heard = np.float64(row[0]), 0.0, 0.0, 0
        for n in range(size):
            lone = (n == 0 or row[n - 1] != 0) and (n == size - 1 or row[n + 1] != 0)
            heard[n] = row[n] != 0 or lone
            if heard[n]:
                total += row[n] - first
                squares += (row[n] - first) ** 2
                n_heard += 1
        if squares == 0:
            row[:], power[c] = 0, 0
            continue
        mean = first + total / n_heard
        variance = max(squares / n_heard - (total / n_heard) ** 2, 0.0)
        power[c] = variance * n_heard / size
        start = offset[c]
        if (mean - start) ** 2 > FAR**2 * variance:
            start, count[c] = mean if sudden[c] else start, 0
        elif count[c] == 0:
            count[c] = MEMORY
        count[c] = min(count[c] + 1, MEMORY)
        offset[c] = start + (mean - start) / count[c]
        slope = (offset[c] - start) / size
        for n in range(size):
            if heard[n]:
                row[n] -= start + slope * n
