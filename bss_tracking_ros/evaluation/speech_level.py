"""When dry speech is speech and not a pause, and how loud it is then."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from bss_tracking_ros.core.types import Floats

FRAME = 0.02  # seconds
NOMINAL = 10 ** (-26 / 20)  # the root mean square of a talker at 0 dB, 1 m away
_RANGE = 1e-3  # frames with less of the loudest one's power do not count towards the level
_AUDIBLE = 0.01  # the share of the level's power from which a frame is speech
_HANGOVER = 2  # frames on each side of it that count as well


def frame_powers(signal: Floats, rate: int) -> Floats:
    """The mean square of each frame; the last may be shorter."""
    starts = np.arange(0, len(signal), FRAME * rate).astype(int)
    return np.add.reduceat(np.square(signal, dtype=float), starts) / (FRAME * rate)


def active_power(signal: Floats, rate: int) -> float:
    """The mean square of `signal` (n_samples,), its pauses aside."""
    powers = frame_powers(signal, rate)
    return float(powers[powers >= _RANGE * powers.max()].mean())


def speaking(signal: Floats, rate: int) -> np.ndarray:
    """Whether each frame is speech."""
    audible = frame_powers(signal, rate) > _AUDIBLE * active_power(signal, rate)
    return maximum_filter1d(audible, 2 * _HANGOVER + 1, mode="constant")
