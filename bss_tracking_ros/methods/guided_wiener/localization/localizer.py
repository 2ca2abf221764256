"""The default localizer: in each band, the direction with the highest steered response."""

import math
from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.core.types import (
    SPECTRUM,
    SPECTRUM_BINS,
    Block,
    Floats,
    Integers,
    Measurements,
)
from bss_tracking_ros.dsp import band_search
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.grid import band_spread, wavenumber
from bss_tracking_ros.dsp.onsets import OnsetWeights
from bss_tracking_ros.dsp.stft import FRAME_TIME, FREQUENCIES, Analysis, frame_centres
from bss_tracking_ros.methods.guided_wiener.localization.cross_spectra import (
    BAND,
    smooth_cross_spectra,
    weighted_phases,
)

_MAP_MEMORY = 0.5  # seconds for which a direction that was heard settles aliases


@dataclass(frozen=True)
class Parameters:
    """Of `steered-response`."""

    min_frequency: float = parameter(250.0, "The lowest frequency used, in Hz.", (50, 4000))
    max_frequency: float = parameter(7250.0, "The highest frequency used, in Hz.", (500, 8000))
    noise_margin: float = parameter(
        4.0, "A bin counts only above this many times the noise floor.", (0, 100)
    )
    noise_memory: float = parameter(
        1.5, "Seconds after which a steady sound counts as noise.", (0.2, 30)
    )
    echo_share: float = parameter(
        0.25, "The share of the power of 48 ms ago that counts as reverberation.", (0, 4)
    )
    smoothing: float = parameter(
        0.023, "The time constant of the cross-spectra, in seconds.", (0.001, 1)
    )
    min_onset: float = parameter(
        0.35, "A band with less of its power in an onset gives no measurement.", (0.01, 1)
    )
    min_coherence: float = parameter(
        0.6, "A band that is less like a plane wave gives no measurement.", (0, 0.99)
    )


class SteeredResponse:
    """Narrowband directions from phase-only cross-spectra, weighted towards onsets.

    Each band has a grid just fine enough for its wavelength. The best point is then refined by a
    least-squares fit to the phases that it leaves over, so the grid does not limit the accuracy.
    """

    def __init__(self, array: MicrophoneArray, parameters: Parameters) -> None:
        self._parameters = parameters
        self._analysis = Analysis(len(array), shares=True)
        self._onsets = OnsetWeights(
            parameters.noise_margin, parameters.echo_share, parameters.noise_memory
        )
        self._keep = np.float32(math.exp(-FRAME_TIME / parameters.smoothing))

        self._first_bin, stop = np.searchsorted(
            FREQUENCIES, [parameters.min_frequency, parameters.max_frequency]
        ).tolist()
        count = max(stop - self._first_bin, 0) // BAND
        centres = FREQUENCIES[self._first_bin :][: count * BAND].reshape(-1, BAND).mean(axis=1)
        tables = band_search.tables(array, wavenumber(centres))
        if tables is None:
            raise InputError(
                f"no band lies between min_frequency {parameters.min_frequency:g} Hz and"
                f" max_frequency {parameters.max_frequency:g} Hz that array {array.name!r} can use"
            )
        self._tables, count = tables, len(tables.wavenumbers)
        self._frequency = centres[:count].astype(np.float32)
        self._spread = band_spread(array, tables.wavenumbers).astype(np.float32)
        self._phases = np.zeros((2, len(array), BAND, count), np.float32)
        self._cross = np.zeros((2, len(array), len(array), count), np.float32)
        self._onset = np.zeros(count, np.float32)
        self._heard = np.zeros(tables.cells.shape[1], np.float32)

    def process(self, block: Block) -> Measurements:
        """At most one measurement per band and frame."""
        if not self._analysis.continues(block):
            self._onsets.restart()
            self._cross[:] = 0
        spectra = self._analysis.process(block)
        fade(self._heard, math.exp(-block.span.n_samples / block.span.rate / _MAP_MEMORY))
        found = np.empty((len(spectra), 3, len(self._onset)), np.float32)
        magnitudes = np.empty((len(spectra), SPECTRUM_BINS), np.float32)
        for frame in range(len(spectra)):
            spectrum = spectra[frame]
            weights = self._onsets.process(spectrum)
            np.sqrt(self._onsets.raw_power[:SPECTRUM_BINS], out=magnitudes[frame])
            weighted_phases(spectrum, weights, self._first_bin, self._phases, self._onset)
            smooth_cross_spectra(self._phases, self._keep, self._cross)
            band_search.search(
                self._cross, self._onset, self._parameters.min_onset,
                self._parameters.min_coherence, self._heard, found[frame], *self._tables,
            )  # fmt: skip
        most = len(spectra) * len(self._onset)
        columns, offset = np.empty((5, most), np.float32), np.empty(most, np.int32)
        n = gather(found, self._frequency, self._spread, frame_centres(block.span), columns, offset)
        return Measurements(
            span=block.span,
            frequency=columns[0, :n],
            azimuth=columns[1, :n],
            elevation=columns[2, :n],
            spread=columns[3, :n],
            weight=columns[4, :n],
            array=np.zeros(n, np.uint8),
            offset=offset[:n],
            block_extra={SPECTRUM: magnitudes.ravel()},
        )


@kernel
def fade(heard: Floats, keep: float) -> None:
    """Age the map. The small constant keeps a long silence from giving slow, denormal numbers."""
    for cell in range(len(heard)):
        heard[cell] = heard[cell] * np.float32(keep) + np.float32(1e-9)


@kernel
def gather(
    found: Floats,
    frequency: Floats,
    spread: Floats,
    centres: Integers,
    columns: Floats,
    offset: Integers,
) -> int:
    """List what has a weight in `found` (n_frames, 3, n_bands), and return how many there are.

    The rows of `columns` get the frequency, azimuth, elevation, spread and weight.
    """
    n = 0
    for frame in range(len(found)):
        for band in range(len(frequency)):
            if found[frame, 2, band] != 0:
                columns[0, n], columns[3, n] = frequency[band], spread[band]
                columns[1, n], columns[2, n] = found[frame, 0, band], found[frame, 1, band]
                columns[4, n], offset[n] = found[frame, 2, band], centres[frame]
                n += 1
    return n
