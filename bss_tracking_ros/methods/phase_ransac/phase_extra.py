"""The raw phase differences that the localizer sends to the `phase-particles` tracker."""

from collections.abc import Mapping

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.phase_lines import Points

# The entries' names in `Measurements.block_extra`.
_BASELINES = "baselines"
_POINTS = "phase_differences"


def write_phases(baselines: Floats, points: Points) -> dict[str, Floats]:
    """The entries for `Measurements.block_extra`.

    The `baselines` (n_pairs, 3) are sent too, since the pairs change when a microphone dies.
    """
    return {_BASELINES: baselines.astype(np.float32).ravel(), _POINTS: np.vstack(points).ravel()}


def read_phases(extra: Mapping[str, Floats]) -> tuple[Floats, Points] | None:
    """The baselines and the points of a block, or None if they are missing or malformed."""
    baselines, values = (extra.get(name, np.zeros(0)) for name in (_BASELINES, _POINTS))
    n_pairs, remainder = divmod(len(baselines), 3)
    if not n_pairs or remainder or len(values) % (n_pairs + 2):
        return None
    if not (np.isfinite(baselines).all() and np.isfinite(values).all()):
        return None
    rows = np.array(values, np.float32).reshape(n_pairs + 2, -1)
    points = Points(wavenumber=rows[0], weight=rows[1].clip(0, 1), phases=rows[2:])
    return baselines.reshape(-1, 3).astype(float), points
