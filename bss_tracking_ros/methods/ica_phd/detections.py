"""The peaks of a scan over directions, and their amplitudes as a measurement's weight."""

import numpy as np

from bss_tracking_ros.core.types import Floats, Integers

THRESHOLD = 1.0  # the least amplitude of a detection, where clutter's is Rayleigh with a scale of 1
_HALF = 4.0  # the amplitude that has half the full weight


def peaks(values: Floats, circular: bool) -> tuple[Integers, Floats]:
    """The indexes and amplitudes of the detections. An amplitude is a peak's prominence.

    They are those of `scipy.signal.find_peaks`, whose import would add a second to every start.
    """
    start = int(values.argmin()) if circular else 0
    padded = np.pad(np.roll(values, -start), 1, constant_values=values.min()).astype(float)
    edges = np.flatnonzero(slopes := np.diff(padded))
    tops = (slopes[edges[:-1]] > 0) & (slopes[edges[1:]] < 0)
    found = (edges[:-1][tops] + 1 + edges[1:][tops]) // 2  # the middle, if a top is flat
    left, right = _bases(padded[::-1], len(padded) - 1 - found), _bases(padded, found)
    prominences = padded[found] - np.maximum(left, right)
    kept = prominences >= THRESHOLD
    return (found[kept] - 1 + start) % len(values), prominences[kept]


def _bases(values: Floats, found: Integers) -> Floats:
    """The lowest value between each peak and the next higher value."""
    after = np.arange(len(values)) > found[:, None]
    beyond = np.logical_or.accumulate(after & (values > values[found, None]), axis=1)
    return np.where(after & ~beyond, values, np.inf).min(axis=1)


def as_weight(amplitude: Floats) -> Floats:
    """From 0 to 1."""
    return amplitude / (amplitude + _HALF)


def as_amplitude(weight: Floats) -> Floats:
    """The inverse of `as_weight`."""
    return _HALF * weight / np.maximum(1 - weight, 1e-3)
