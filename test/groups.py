"""Several arrays in free field, and talkers at known positions."""

import numpy as np
import soundfile as sf
import yaml
from scenes import RATE, SQUARE, circle, mix, voice
from scipy.interpolate import CubicSpline

from bss_tracking_ros import Span, load_array
from bss_tracking_ros.core.array_group import ArrayGroup, Member
from bss_tracking_ros.core.types import Track

TALKER = (1.2, 0.5, 0.0)
SPAN = Span(0, 512)
LEFT = {"name": "left", "microphones": SQUARE.microphones.tolist(), "position": [0, 0.6, 0]}
RIGHT = LEFT | {"name": "right", "position": [0, -0.6, 0], "yaw_deg": 90}


def group_file(folder, *arrays, **keys):
    path = folder / "arrays.yaml"
    path.write_text(yaml.safe_dump({"arrays": list(arrays or (LEFT, RIGHT)), **keys}), "utf-8")
    return path


def spherical(group, signal, position):
    """`signal` from a point source at `position`, as (n_samples, n_microphones)."""
    distance = np.linalg.norm(group.microphones - position, axis=1)
    delay = np.exp(-2j * np.pi * np.fft.rfftfreq(len(signal), 1 / RATE)[:, None] * distance / 343)
    return np.fft.irfft(np.fft.rfft(signal)[:, None] * delay, len(signal), axis=0) / distance


def three_arrays():
    """A group of three arrays, each of three microphones and 2.7 cm across."""
    centres = np.array([[0.3, 0.5, 0], [0.3, -0.5, 0], [-0.6, 0, 0]])
    return ArrayGroup([Member(circle(3, 0.0135), at, index=n) for n, at in enumerate(centres)])


def walking(group, signal, route):
    """`signal` from somebody who walks from the first (x, y) of `route` to the second."""
    times = np.arange(len(signal))
    path = np.column_stack([np.linspace(*route, len(signal)), 0 * times])
    distances = np.linalg.norm(path[:, None] - group.microphones, axis=2)
    return CubicSpline(times, signal)(times[:, None] - distances / 343 * RATE) / distances


def take(folder, *arrays):
    """An array file, and a recording of 2.5 s of somebody at `TALKER`."""
    path = group_file(folder, *arrays)
    audio = mix(spherical(load_array(path), voice(2.5, (0.5, 2.4)), TALKER))
    sf.write(folder / "take.wav", audio, RATE, "FLOAT")
    return path, folder / "take.wav"


def at(position, covariance=None, speaker=1):
    """An active track at `position`, with a `covariance` (3, 3) or else a deviation of 1 cm."""
    x, y, z = map(float, position)
    covariance = 1e-4 * np.eye(3) if covariance is None else covariance
    direction = float(np.arctan2(y, x)), float(np.arctan2(z, np.hypot(x, y)))
    flat = tuple(np.ravel(covariance).tolist())
    return Track(
        speaker, speaker - 1, *direction, 1.0, position=(x, y, z), position_covariance=flat
    )


def along(direction, deviation):
    """A covariance (3, 3) with `deviation` metres along `direction`, and 5 cm across it."""
    direction = np.array(direction) / np.linalg.norm(direction)
    return deviation**2 * np.outer(direction, direction) + 0.05**2 * (
        np.eye(3) - np.outer(direction, direction)
    )
