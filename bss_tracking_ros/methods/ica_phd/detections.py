"""The peaks of a scan over directions, and their amplitudes as a measurement's weight."""

import numpy as np

from bss_tracking_ros.core.types import Floats, Integers

THRESHOLD = 1.0  # the least amplitude of a detection, where clutter's is Rayleigh with a scale of 1
_HALF_WEIGHT_AMPLITUDE = 4.0  # the amplitude that gives a weight of one half


def peaks(values: Floats, circular: bool) -> tuple[Integers, Floats]:
    """The indexes and amplitudes of the detections. An amplitude is a peak's prominence.

    With `circular`, the last value is next to the first. The peaks are those that
    `scipy.signal.find_peaks` gives, but importing `scipy.signal` is slow: at the top of this file
    it would delay every start, and at the first scan it would stall a live stream.
    """
    start = int(values.argmin()) if circular else 0
    padded = np.pad(np.roll(values, -start), 1, constant_values=values.min()).astype(float)
    edges = np.flatnonzero(slopes := np.diff(padded))
    tops = (slopes[edges[:-1]] > 0) & (slopes[edges[1:]] < 0)
    indexes = (edges[:-1][tops] + 1 + edges[1:][tops]) // 2  # the middle, if a top is flat
    left, right = _bases(padded[::-1], len(padded) - 1 - indexes), _bases(padded, indexes)
    prominences = padded[indexes] - np.maximum(left, right)
    kept = prominences >= THRESHOLD
    return (indexes[kept] - 1 + start) % len(values), prominences[kept]


def _bases(values: Floats, indexes: Integers) -> Floats:
    """The lowest value between each peak and the next higher value."""
    after = np.arange(len(values)) > indexes[:, None]
    beyond = np.logical_or.accumulate(after & (values > values[indexes, None]), axis=1)
    return np.where(after & ~beyond, values, np.inf).min(axis=1)


def as_weight(amplitude: Floats) -> Floats:
    """A measurement's weight, from 0 to 1, for a detection's amplitude."""
    return amplitude / (amplitude + _HALF_WEIGHT_AMPLITUDE)


def as_amplitude(weight: Floats) -> Floats:
    """The inverse of `as_weight`."""
    return _HALF_WEIGHT_AMPLITUDE * weight / np.maximum(1 - weight, 1e-3)
