"""Directions over time, and the angle between two of them as far as an array can tell it."""

from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import ArrayGroup
from bss_tracking_ros.core.types import Floats, Integers

_ROUNDING = 1e-6  # seconds by which two times may differ and count as equal


@dataclass(frozen=True)
class Trajectory:
    """The rows of one talker or one track, in order of time. Angles are radians."""

    times: Floats
    azimuth: Floats
    elevation: Floats | None
    talking: np.ndarray
    position: Floats | None = None  # (n_rows, 3) in metres; NaN where a row has none

    def held(self, times: Floats, hold: float) -> tuple[Integers, Integers]:
        """Find which of the rising `times` have a row at most `hold` seconds old.

        Returns the indexes of those times, and of their rows.
        """
        span = self.times[0] - _ROUNDING, self.times[-1] + hold + _ROUNDING
        frames = np.arange(*np.searchsorted(times, span).tolist())
        rows = np.searchsorted(self.times - _ROUNDING, times[frames], side="right") - 1
        fresh = times[frames] - self.times[rows] <= hold + _ROUNDING
        return frames[fresh], rows[fresh]


@dataclass(frozen=True)
class Distance:
    """How two directions are compared.

    `great-circle` is the angle between them, and `azimuth` leaves their elevations out. `mirrored`
    and `mirrored-azimuth` are the same after both were mirrored to the side that `axis` points to.
    `cone` compares their angles to `axis`.
    """

    kind: str = "azimuth"
    axis: tuple[float, ...] = ()

    @classmethod
    def suiting(cls, array: MicrophoneArray | None, elevations: bool) -> "Distance":
        """The distance that counts as error only what `array` can resolve."""
        if array is None or isinstance(array, ArrayGroup):
            return cls()
        if len(array.axes) == 1:
            return cls("cone", tuple(array.axes[0]))
        if len(array.axes) == 3:
            return cls("great-circle" if elevations else "azimuth")
        if abs(array.front[2]) > np.sqrt(0.5):  # it lies flat, and barely resolves elevation
            return cls()
        return cls("mirrored" if elevations else "mirrored-azimuth", tuple(array.front))

    def points(self, trajectory: Trajectory) -> Floats:
        """Unit vectors (n_rows, 3), between which the plain angle is this distance."""
        azimuth, elevation = trajectory.azimuth, trajectory.elevation
        if elevation is None or self.kind.endswith("azimuth"):
            elevation = np.zeros_like(azimuth)
        horizontal = np.cos(elevation)
        points = np.stack(
            [horizontal * np.cos(azimuth), horizontal * np.sin(azimuth), np.sin(elevation)], 1
        )
        if not self.axis:
            return points
        along = np.clip(points @ self.axis, -1, 1)
        if self.kind == "cone":
            return np.stack([along, np.sqrt(1 - along**2), 0 * along], axis=1)
        return points - 2 * np.outer(np.minimum(along, 0), self.axis)


def degrees_between(first: Floats, second: Floats) -> Floats:
    """The angles (n_first, n_second) between two sets of unit vectors."""
    chord = np.linalg.norm(first[:, None] - second, axis=-1)
    return np.degrees(2 * np.arcsin(np.minimum(chord / 2, 1)))
