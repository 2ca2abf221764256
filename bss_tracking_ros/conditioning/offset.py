"""Remove each channel's DC offset, without turning the phase of speech as a high-pass would."""

import numpy as np

from bss_tracking_ros.core.compiled import kernel
from bss_tracking_ros.core.types import Floats

MEMORY = 32  # blocks over which an offset is averaged
JUMP = 2.0  # a block's mean has jumped if it is this many of its standard deviations off


class OffsetRemover:
    """Subtracts a slow mean, which follows a jump at once. A constant becomes exact zeros."""

    def __init__(self, n_channels: int) -> None:
        self._offset = np.zeros(n_channels)
        self._count = np.zeros(n_channels)
        self.power = np.zeros(n_channels)  # each channel's variance in the last block
        self.jumped = False  # whether an offset jumped in the last block

    def process(self, samples: Floats) -> Floats:
        """`samples` (n_samples, n_channels), not empty, as float32 (n_channels, n_samples)."""
        channels = np.array(samples.T, np.float32, order="C")
        self.jumped = remove_offset(channels, self._offset, self._count, self.power)
        return channels


@kernel
def remove_offset(channels: Floats, offset: Floats, count: Floats, power: Floats) -> bool:
    """Centre `channels` in place, fill `power`, and return whether an offset has jumped.

    `offset` is the mean of `count` blocks. Exact zeros are dropouts or silence, and stay zero.
    """
    jumped = False
    for c in range(len(channels)):
        row = channels[c]
        first, total, squares, heard = np.float64(row[0]), 0.0, 0.0, 0
        for n in range(len(row)):
            if row[n] != 0:
                total += row[n] - first
                squares += (row[n] - first) ** 2
                heard += 1
        if heard == 0 or squares == 0:
            row[:], power[c] = 0, 0
            continue
        mean = first + total / heard
        variance = max(squares / heard - (total / heard) ** 2, 0.0)
        power[c] = variance * heard / len(row)
        before = offset[c]
        if (mean - before) ** 2 > JUMP**2 * variance:
            jumped = jumped or count[c] > 0
            before, count[c] = mean, 0
        elif count[c] == 0:
            count[c] = MEMORY
        count[c] = min(count[c] + 1, MEMORY)
        offset[c] = before + (mean - before) / count[c]
        slope = (offset[c] - before) / len(row)
        for n in range(len(row)):
            if row[n] != 0:
                row[n] -= before + slope * n
    return jumped
