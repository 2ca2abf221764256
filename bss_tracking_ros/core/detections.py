"""The peaks of a scan over directions, and their amplitudes as a measurement's weight."""

import numpy as np
from scipy.signal import find_peaks

from bss_tracking_ros.core.types import Floats, Integers

THRESHOLD = 1.0  # the least amplitude of a detection, where clutter's is Rayleigh with a scale of 1
_HALF = 4.0  # the amplitude that has half the full weight


def peaks(values: Floats, circular: bool) -> tuple[Integers, Floats]:
    """The indexes and amplitudes of the detections. An amplitude is a peak's prominence."""
    start = int(values.argmin()) if circular else 0
    padded = np.pad(np.roll(values, -start), 1, constant_values=values.min())
    found, facts = find_peaks(padded, prominence=THRESHOLD)
    return (found - 1 + start) % len(values), facts["prominences"]


def as_weight(amplitude: Floats) -> Floats:
    """From 0 to 1."""
    return amplitude / (amplitude + _HALF)


def as_amplitude(weight: Floats) -> Floats:
    """The inverse of `as_weight`."""
    return _HALF * weight / np.maximum(1 - weight, 1e-3)
