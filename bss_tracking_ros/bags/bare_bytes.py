"""What bytes without a description look like. It serves messages to the user, never a guess."""

from collections.abc import Sequence

import numpy as np

_LAGS = 16  # the most channels that are looked for
_ENOUGH = 4096  # samples
_SMOOTH = 0.5  # the most that sound changes from sample to sample, as a share of white noise's
_UNEVEN = 5  # standard errors between the steps at one place in a frame and all, that show channels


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
    if len(samples) < _ENOUGH:
        return False
    steps = [np.abs(samples[lag:] - samples[:-lag]) for lag in range(1, _LAGS + 1)]
    sizes = [step.mean() for step in steps]
    if np.argmin(sizes) or not 0 < sizes[0] < _SMOOTH * np.sqrt(2) * samples.std():
        return False
    places = (steps[0][at::count] for count in range(2, _LAGS + 1) for at in range(count))
    spread = _UNEVEN * steps[0].std()
    return all(place.mean() - sizes[0] < spread / np.sqrt(len(place)) for place in places)
