"""What audio bytes without a description look like.

This only words the errors and warnings. A layout is never guessed from it.
"""

from collections.abc import Sequence

import numpy as np

_MAX_CHANNELS = 16  # the most channels that are looked for
_MIN_SAMPLES = 4096  # fewer are never called mono
_MAX_ROUGHNESS = 0.5  # mono sound's mean step between samples, as a share of white noise's
_MAX_UNEVENNESS = 5  # standard errors; larger steps at one slot of a frame show interleaving


def look_like_mp3(messages: Sequence[bytes]) -> bool:
    """Whether several messages, and all of them, start with an MPEG layer 3 frame."""
    return len(messages) > 3 and all(
        data[:3] == b"ID3"
        or (len(data) > 3 and data[0] == 0xFF and data[1] & 0xE6 == 0xE2 and data[2] < 0xF0)
        for data in messages
    )


def look_mono(messages: Sequence[bytes]) -> bool:
    """Whether they are one channel of 16 bits.

    In interleaved channels a sample is nearest to the one a frame before, or else the steps
    between neighbours differ by their place in the frame.
    """
    data = b"".join(messages)
    samples = np.frombuffer(data, "<i2", len(data) // 2).astype(float)
    if len(samples) < _MIN_SAMPLES:
        return False
    steps = [np.abs(samples[lag:] - samples[:-lag]) for lag in range(1, _MAX_CHANNELS + 1)]
    mean_steps = [step.mean() for step in steps]
    if np.argmin(mean_steps) or not 0 < mean_steps[0] < _MAX_ROUGHNESS * np.sqrt(2) * samples.std():
        return False
    by_slot = (steps[0][at::count] for count in range(2, _MAX_CHANNELS + 1) for at in range(count))
    tolerance = _MAX_UNEVENNESS * steps[0].std()
    return all(slot.mean() - mean_steps[0] < tolerance / np.sqrt(len(slot)) for slot in by_slot)
