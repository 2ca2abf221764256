"""Voice activity and the active speech level of dry speech."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from bss_tracking_ros.core.types import Floats

FRAME = 0.02  # seconds in a frame
NOMINAL = 10 ** (-26 / 20)  # the root mean square of a talker at 0 dB, 1 m away
_PAUSE_RATIO = 1e-3  # frames with less of the loudest one's power do not count towards the level
_SPEECH_RATIO = 0.01  # a frame with more than this share of the active power is speech
_HANGOVER = 2  # frames on each side of speech that count as speech too


def frame_powers(signal: Floats, rate: int) -> Floats:
    """The mean square of each frame; the last may be shorter."""
    starts = np.arange(0, len(signal), FRAME * rate).astype(int)
    return np.add.reduceat(np.square(signal, dtype=float), starts) / (FRAME * rate)


def active_power(signal: Floats, rate: int) -> float:
    """The mean square of `signal` (n_samples,) without its pauses."""
    powers = frame_powers(signal, rate)
    return float(powers[powers >= _PAUSE_RATIO * powers.max()].mean())


def speaking(signal: Floats, rate: int) -> np.ndarray:
    """Whether each frame is speech."""
    audible = frame_powers(signal, rate) > _SPEECH_RATIO * active_power(signal, rate)
    return maximum_filter1d(audible, 2 * _HANGOVER + 1, mode="constant")
