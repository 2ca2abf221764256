"""Remove each channel's DC offset, without turning the phase of speech as a high-pass would."""

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel

AVERAGING_BLOCKS = 256  # blocks over which an offset is averaged
# A block's mean replaces the offset if it is this many standard deviations away.
RESET_DEVIATIONS = 2.0
# A jump that holds more than this share of a block's squared differences may be a step.
STEP_SHARE = 0.15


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
    """Set `stepped` for each of `channels` (n_channels, n_samples) that has a DC step.

    Such a channel jumps between two samples, and ends the block far from its `offset`. `last` holds
    each channel's last sample, and is updated.
    """
    for c in range(len(channels)):
        row = channels[c]
        previous = np.float64(row[0]) if np.isnan(last[c]) else last[c]
        largest, total = 0.0, 0.0
        for n in range(len(row)):
            square = (row[n] - previous) ** 2
            largest, total, previous = max(largest, square), total + square, np.float64(row[n])
        stepped[c] = largest > STEP_SHARE * total and 4 * (previous - offset[c]) ** 2 > largest
        last[c] = previous


@kernel
def remove_offset(
    channels: Floats, sudden: np.ndarray, offset: Floats, count: Floats, power: Floats
) -> None:
    """Centre `channels` in place, and fill `power`. `offset` is the mean of `count` blocks.

    The offset is ramped through the block, unless the change was `sudden`. Runs of zeros are
    dropouts or digital silence, and stay zero.
    """
    size = channels.shape[1]
    valid = np.empty(size, np.bool_)
    for c in range(len(channels)):
        row = channels[c]
        first, total, squares, n_valid = np.float64(row[0]), 0.0, 0.0, 0
        for n in range(size):
            isolated = (n == 0 or row[n - 1] != 0) and (n == size - 1 or row[n + 1] != 0)
            valid[n] = row[n] != 0 or isolated
            if valid[n]:
                total += row[n] - first
                squares += (row[n] - first) ** 2
                n_valid += 1
        if squares == 0:
            row[:], power[c] = 0, 0
            continue
        mean = first + total / n_valid
        variance = max(squares / n_valid - (total / n_valid) ** 2, 0.0)
        power[c] = variance * n_valid / size
        start = offset[c]
        if (mean - start) ** 2 > RESET_DEVIATIONS**2 * variance:
            start, count[c] = mean if sudden[c] else start, 0
        elif count[c] == 0:
            count[c] = AVERAGING_BLOCKS
        count[c] = min(count[c] + 1, AVERAGING_BLOCKS)
        offset[c] = start + (mean - start) / count[c]
        slope = (offset[c] - start) / size
        for n in range(size):
            if valid[n]:
                row[n] -= start + slope * n
