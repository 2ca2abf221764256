"""Each channel's level, and channels that are copies, for people to read."""

from collections import Counter

import numpy as np

from bss_tracking_ros.core.types import Floats

CLIPPED = 1e-3  # a channel with this share of clipped samples is worth a warning
SILENT = -120.0  # dB: the level of digital silence
_SILENT_VALUES = 8  # a channel with no more distinct values than this is as good as silent
_CLIP_LEVEL = 0.999  # a sample at this share of full scale counts as clipped


def copies_warning(samples: Floats, channels: list[int]) -> str | None:
    """What to say if some of these channels hold the same signal, as no two microphones do."""
    rows = {
        c: samples[:, c].tobytes()
        for c in channels
        if len(np.unique(samples[:, c])) > _SILENT_VALUES
    }
    counts = Counter(rows.values())
    if not (same := [channel for channel, row in rows.items() if counts[row] > 1]):
        return None
    return (
        f"channels {same} (from 0) are copies, so the source has fewer channels than the array;"
        " is it the right device (PULSE_SOURCE), with the raw multichannel firmware?"
    )


class LevelMeter:
    """Measures the levels of the audio that was added since it was last read."""

    def __init__(self) -> None:
        self._chunks: list[Floats] = []

    def add(self, samples: Floats) -> None:
        """Add `samples` (n_samples, n_channels). A new channel count drops the earlier ones."""
        if self._chunks and self._chunks[0].shape[1] != samples.shape[1]:
            self._chunks = []
        self._chunks.append(samples)

    def read(self) -> tuple[Floats, Floats]:
        """Each channel's level in dB of full scale, without its offset, and its clipped share.

        Both are empty if nothing was added since the last call.
        """
        chunks, self._chunks = self._chunks, []
        if not sum(map(len, chunks)):
            return np.zeros(0), np.zeros(0)
        samples = np.nan_to_num(np.concatenate(chunks).T, posinf=0, neginf=0).astype(float, "C")
        magnitude = np.abs(samples)
        # Floats at another scale pass through 1 without clipping.
        clipped = (magnitude >= _CLIP_LEVEL).mean(axis=1) * (magnitude.max() <= 1)
        return 10 * np.log10(samples.var(axis=1) + 10 ** (SILENT / 10)), clipped
