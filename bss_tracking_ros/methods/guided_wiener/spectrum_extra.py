"""The magnitude spectrum that the default localizer sends to the tracker's voice classifier."""

from collections.abc import Mapping

from bss_tracking_ros.core.types import BLOCK, Floats
from bss_tracking_ros.dsp.stft import HOP

SPECTRUM = "spectrum"  # its name in `Measurements.block_extra`
SPECTRUM_BINS = 256  # the first bins, which reach 4 kHz


def write_spectrum(magnitudes: Floats) -> dict[str, Floats]:
    """The entry for `Measurements.block_extra`, from float32 (n_frames, SPECTRUM_BINS)."""
    return {SPECTRUM: magnitudes.ravel()}


def read_spectrum(extra: Mapping[str, Floats]) -> Floats | None:
    """The magnitudes (n_frames, SPECTRUM_BINS) of a block, or None if `extra` has no such thing."""
    flat = extra.get(SPECTRUM)
    if flat is None or len(flat) > BLOCK // HOP * SPECTRUM_BINS:
        return None
    return flat[: len(flat) - len(flat) % SPECTRUM_BINS].reshape(-1, SPECTRUM_BINS)
