"""Phase differences as points on wrapped lines (Traa, 2.4 and 2.5).

Each microphone but the first is paired with the first. A plane wave gives a pair the phase
difference `slope * wavenumber`, wrapped, where the slope is the metres by which it reaches that
microphone earlier. A line is one slope for each pair.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.plane_waves import wavenumber
from bss_tracking_ros.dsp.stft import FREQUENCIES

WAVENUMBERS = wavenumber(FREQUENCIES).astype(np.float32)
_BASELINES, _POINTS = "baselines", "phase_differences"  # names in `Measurements.block_extra`
# Taylor's series of sin(πx), in x² after one factor of x.
_S0, _S1, _S2, _S3, _S4 = (
    np.float32((-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1)) for n in range(5)
)


class Points(NamedTuple):
    """Time-frequency bins, as contiguous float32."""

    wavenumber: Floats  # (n,), rad/m
    weight: Floats  # (n,)
    phases: Floats  # (n_pairs, n)

    def agreement(self, slopes: Floats) -> Floats:
        """The mean cosine of each point's phase errors, for each line (n_lines, n_pairs)."""
        cosines = np.empty((len(slopes), len(self.weight)), np.float32)
        mean_cosines(
            np.ascontiguousarray(slopes, np.float32), self.wavenumber, self.phases, cosines
        )
        return cosines


def baselines(array: MicrophoneArray) -> Floats:
    """The pairs' vectors (n_pairs, 3). Their products with a direction are its slopes."""
    return array.microphones[1:] - array.microphones[0]


def cross_spectra(spectrum: Floats) -> np.ndarray:
    """Complex (n_pairs, n_bins), whose angles are the phase differences (2.61, 2.64)."""
    values = spectrum[0] + np.complex64(1j) * spectrum[1]
    return values[1:] * values[0].conj()


def as_extra(pairs: Floats, points: Points) -> dict[str, Floats]:
    """For `Measurements.block_extra`. The `pairs` go along, since microphones can die."""
    return {_BASELINES: pairs.astype(np.float32).ravel(), _POINTS: np.vstack(points).ravel()}


def from_extra(extra: Mapping[str, Floats]) -> tuple[Floats, Points] | None:
    """What `as_extra` was given; None if `extra` does not hold that."""
    pairs, values = (extra.get(name, np.zeros(0)) for name in (_BASELINES, _POINTS))
    n_pairs, rest = divmod(len(pairs), 3)
    if not n_pairs or rest or len(values) % (n_pairs + 2):
        return None
    if not (np.isfinite(pairs).all() and np.isfinite(values).all()):
        return None
    rows = np.array(values, np.float32).reshape(n_pairs + 2, -1)
    return pairs.reshape(-1, 3).astype(float), Points(rows[0], rows[1].clip(0, 1), rows[2:])


@kernel
def mean_cosines(slopes: Floats, wavenumbers: Floats, phases: Floats, cosines: Floats) -> None:
    """The cosine is a polynomial, good to 2e-5, since the library's does not vectorise."""
    half, per_turn = np.float32(0.5), np.float32(1 / math.tau)
    share = np.float32(2 / len(phases))
    for line in range(len(slopes)):
        out = cosines[line]
        out[:] = 1
        for pair in range(len(phases)):
            slope, own = slopes[line, pair], phases[pair]
            for i in range(len(out)):
                x = (own[i] - slope * wavenumbers[i]) * per_turn
                x -= np.floor(x + half)
                y = x * x
                sine = x * (_S0 + y * (_S1 + y * (_S2 + y * (_S3 + y * _S4))))
                out[i] -= share * sine * sine
