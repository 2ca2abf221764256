"""The flag by which `ica-sct` tells the tracker whether its measurements are a new scan."""

from collections.abc import Mapping

import numpy as np

from bss_tracking_ros.core.types import Floats

_SCAN = "scan"  # its name in `Measurements.block_extra`


def write_scan_flag(is_new: bool) -> dict[str, Floats]:
    """The entry for `Measurements.block_extra`: 1 for a new scan, and 0 for a repeat."""
    return {_SCAN: np.array([is_new], np.float32)}


def read_scan_flag(extra: Mapping[str, Floats]) -> bool | None:
    """Whether a block's measurements are a new scan, or None if its localizer makes no scans."""
    flag = extra.get(_SCAN)
    return None if flag is None else bool(flag.any())
