"""Grids of directions, and what an array can tell apart on them."""

import math

import numpy as np

from bss_tracking_ros.core.array import SPEED_OF_SOUND, MicrophoneArray
from bss_tracking_ros.core.array_group import members_of
from bss_tracking_ros.core.types import Floats

# Sound that bends around a housing takes longer than the geometry says, so a real array sees
# projections a little longer than a unit vector's.
REACH = 1.1
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def wavenumber(frequency: Floats) -> Floats:
    """Radians of phase per metre."""
    return math.tau * frequency / SPEED_OF_SOUND


def extent(array: MicrophoneArray) -> float:
    """The microphones' root-mean-square offset in metres, along the array's longest axis."""
    return float(np.std(array.centred @ array.axes[0]))


def grid_size(array: MicrophoneArray, spacing: float) -> int:
    """How many points `direction_grid` needs to have them about `spacing` apart."""
    measure = (2 * REACH, math.pi * REACH**2, 4 * math.pi)[len(array.axes) - 1]
    return math.ceil(measure / spacing ** min(len(array.axes), 2))


def direction_grid(array: MicrophoneArray, count: int) -> Floats:
    """Directions (count, 3) as the array hears them, evenly spread.

    Phases follow a direction's projection on the array, so the points are such projections: on a
    segment for a line, on a disc for a flat array, and on the unit sphere otherwise.
    """
    index = np.arange(count)
    share = (index + 0.5) / count
    circle = np.stack([np.cos(_GOLDEN_ANGLE * index), np.sin(_GOLDEN_ANGLE * index)], axis=1)
    height = 2 * share[:, None] - 1
    if len(array.axes) == 3:
        return np.hstack([np.sqrt(1 - height**2) * circle, height])
    along = height if len(array.axes) == 1 else np.sqrt(share)[:, None] * circle
    return REACH * along @ array.axes


def completed(array: MicrophoneArray, projections: Floats) -> Floats:
    """Unit vectors (n, 3). What a line or a flat array cannot hear of them lies on its `front`."""
    rest = np.sqrt(np.maximum(1 - (projections**2).sum(axis=1, keepdims=True), 0))
    vectors = projections + rest * array.front
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-30)


def safe_frequency(array: MicrophoneArray, at_least: float = 1500.0) -> float:
    """The lowest `alias_frequency` of the array or arrays, but no less than `at_least` hertz.

    On a wide array, too little of speech lies below its own.
    """
    return max(min(alias_frequency(member.array) for member in members_of(array)), at_least)


def alias_frequency(array: MicrophoneArray, likeness: float = 0.8) -> float:
    """The lowest frequency in hertz at which two distant directions sound alike to the array.

    The response to a pair of directions depends only on the difference of their wave vectors,
    which is at most twice the wavenumber long. So this looks along each way that the difference
    can point, for the first return above `likeness` after the main lobe.
    """
    if len(array.axes) == 3:
        ways = direction_grid(array, 600)
    else:
        turn = np.linspace(0, math.pi, 90 if len(array.axes) == 2 else 1, endpoint=False)
        ways = np.stack([np.cos(turn), np.sin(turn)], axis=1)[:, : len(array.axes)] @ array.axes
    frequency = np.geomspace(100, 8000, 120)
    phase = (2 * wavenumber(frequency))[:, None, None] * (ways @ array.centred.T)
    phase = phase.astype(np.float32)
    alike = np.hypot(np.cos(phase).mean(axis=2), np.sin(phase).mean(axis=2)) > likeness
    returned = (alike & np.logical_or.accumulate(~alike)).any(axis=1)
    return float(frequency[returned.argmax()]) if returned.any() else math.inf


def band_spread(array: MicrophoneArray, wavenumbers: Floats) -> Floats:
    """A direction's standard deviation in an ordinary room, as measured in simulated ones.

    Reflections set it at low frequencies, and the aperture narrows it above. A line does worse,
    since it also hears what comes from behind and from above as if it came from its front.
    """
    line = len(array.axes) == 1
    sharpness = wavenumbers * extent(array)
    return np.radians(
        np.hypot(5.0 if line else 1.0, (14.0 if line else 9.0) / np.hypot(1, sharpness))
    )
