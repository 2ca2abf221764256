"""Phase differences as points on wrapped lines (Traa, 2.4 and 2.5).

Each microphone but the first is paired with the first. A plane wave gives a pair the phase
difference `slope * wavenumber`, wrapped, where the slope is the metres by which it reaches that
microphone earlier. A line is one slope for each pair. The model holds for pure delays only, so it
takes a `FreeField` and no other array response.
"""

import math
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.free_field import FreeField
from bss_tracking_ros.dsp.plane_waves import wavenumber
from bss_tracking_ros.dsp.stft import FREQUENCIES

WAVENUMBERS = wavenumber(FREQUENCIES).astype(np.float32)  # rad/m, of the speech band's bins
# The coefficients of x, x³, ... x⁹ in Taylor's series of sin(πx).
_S0, _S1, _S2, _S3, _S4 = (
    np.float32((-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1)) for n in range(5)
)


class Points(NamedTuple):
    """The phase differences of n time-frequency bins, as contiguous float32."""

    wavenumber: Floats  # (n,), rad/m
    weight: Floats  # (n,)
    phases: Floats  # (n_pairs, n), radians

    def agreement(self, slopes: Floats) -> Floats:
        """The mean over the pairs of the cosine of each point's phase error, (n_lines, n).

        `slopes` (n_lines, n_pairs) are in metres.
        """
        cosines = np.empty((len(slopes), len(self.weight)), np.float32)
        mean_cosines(
            np.ascontiguousarray(slopes, np.float32), self.wavenumber, self.phases, cosines
        )
        return cosines


def baselines(free_field: FreeField) -> Floats:
    """The pairs' vectors (n_pairs, 3) in metres. Their products with a direction are its slopes."""
    return free_field.positions[1:] - free_field.positions[0]


def cross_spectra(spectrum: Floats) -> np.ndarray:
    """Complex values (n_pairs, ...) whose angles are the phase differences (2.61, 2.64).

    `spectrum` is (2, n_microphones, ...), with the real parts first.
    """
    values = spectrum[0] + np.complex64(1j) * spectrum[1]
    return values[1:] * values[0].conj()


@kernel
def mean_cosines(slopes: Floats, wavenumbers: Floats, phases: Floats, cosines: Floats) -> None:
    """Fill `cosines` (n_lines, n_points) for `Points.agreement`.

    The cosine is a polynomial, good to 2e-5, since the library's does not vectorise.
    """
    half, per_turn = np.float32(0.5), np.float32(1 / math.tau)
    share = np.float32(2 / len(phases))
    for line in range(len(slopes)):
        out = cosines[line]
        out[:] = 1
        for pair in range(len(phases)):
            slope, pair_phases = slopes[line, pair], phases[pair]
            for i in range(len(out)):
                x = (pair_phases[i] - slope * wavenumbers[i]) * per_turn
                x -= np.floor(x + half)
                y = x * x
                sine = x * (_S0 + y * (_S1 + y * (_S2 + y * (_S3 + y * _S4))))
                out[i] -= share * sine * sine
