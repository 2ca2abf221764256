"""Compare where the user says that they spoke from with where the array hears them."""

from collections.abc import Sequence

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.doctor.arrivals import gaps

_NEAR = 0.25  # radians, roughly, within which sounds come from one place
_LEAST = 3  # sounds to a turn
_LEVEL = 0.93  # the cosine of a talker's usual elevation


def split_turns(leads: Floats, stated: Floats) -> Floats | None:
    """The leads (n_turns, n_microphones) of each place in turn, or None if they are not all there.

    The sounds are cut into one run for each stated azimuth, so that as many as possible lie near
    their run's centre. What is said on the way between two places lies near neither.
    """
    closeness = np.clip(1 - np.square(gaps(leads) / _NEAR), 0, None)
    gathered = np.pad(closeness.cumsum(axis=1), ((0, 0), (1, 0)))  # (centre, end)
    best, tables = np.zeros(len(leads) + 1), []
    for _ in stated:
        opening = best - gathered
        total = gathered + np.maximum.accumulate(opening, axis=1)
        tables.append((opening, total))
        best = total.max(axis=0)
    turns, end, explained = [], len(leads), 0
    for opening, total in reversed(tables):
        centre = total[:, end].argmax()
        start = int(opening[centre, : end + 1].argmax())
        members = leads[start:end][closeness[centre, start:end] > 0]
        if len(members) < _LEAST:
            return None
        turns.append(np.median(members, axis=0))
        end, explained = start, explained + len(members)
    centres = np.array(turns[::-1])
    stayed = gaps(centres).diagonal(1) < _NEAR
    meant_to_move = np.abs(_wrap(np.diff(stated))) > np.radians(25)
    if explained < 0.4 * len(leads) or (stayed & meant_to_move).any():
        return None
    return centres


def sideways(array: MicrophoneArray) -> Floats | None:
    """The one level axis (3,) of an array that confuses front and back; None if it does not."""
    if len(array.axes) == 3 or (len(array.axes) == 2 and abs(array.front[2]) > np.sqrt(0.5)):
        return None
    if len(array.axes) == 1:
        return array.axes[0] * [1, 1, 0]
    axis = np.cross(array.front, [0.0, 0.0, 1.0])
    return axis / np.linalg.norm(axis)


def reach_of(array: MicrophoneArray, stated: Floats) -> float | None:
    """How long the projections of level talkers are; None if too short to measure a size by."""
    reach = float(np.linalg.norm(_level(stated) @ array.axes.T, axis=1).max())
    return reach if reach > 0.6 else None


def bearing_error(array: MicrophoneArray, heard: Floats, stated: Floats) -> float:
    """The root-mean-square error in radians of the projections `heard` (n_turns, 3)."""
    axis = sideways(array)
    if axis is None:
        errors = _wrap(azimuths(heard) - stated)
    else:
        errors = (heard - _LEVEL * _level(stated)) @ axis
    return float(np.sqrt(np.square(errors).mean()))


def best_turn(heard: Floats, stated: Floats) -> tuple[Floats, float, bool]:
    """The matrix (3, 3) that brings `heard` to `stated`, its angle, and whether it mirrors y first.

    The angle is a multiple of 15 degrees, as nobody stands more exactly.
    """
    plain, mirrored = (np.exp(1j * (stated - side * azimuths(heard))).mean() for side in (1, -1))
    mirror = bool(abs(mirrored) > abs(plain) + 0.1)
    angle = float(np.radians(15 * round(np.angle(mirrored if mirror else plain, deg=True) / 15)))
    cos, sin, side = np.cos(angle), np.sin(angle), -1 if mirror else 1
    return np.array([[cos, -sin * side, 0], [sin, cos * side, 0], [0, 0, 1]]), angle, mirror


def shows_mirrors(stated: Sequence[float] | Floats) -> bool:
    """Whether two of the azimuths are neither alike nor opposite."""
    return bool(np.abs(np.sin(np.subtract.outer(stated, stated))).max() > 0.45)


def azimuths(heard: Floats) -> Floats:
    return np.arctan2(heard[:, 1], heard[:, 0])


def _level(azimuth: Floats) -> Floats:
    return np.stack([np.cos(azimuth), np.sin(azimuth), 0 * azimuth], axis=1)


def _wrap(angle: Floats) -> Floats:
    return np.angle(np.exp(1j * angle))
