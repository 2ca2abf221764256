"""The localizer of `particle-mask`: in each mel band, the peak of the pairs' product of GCCs."""

import math
from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.core.types import Floats, Integers, Measurements
from bss_tracking_ros.dsp.free_field import response_of, unaliased_limit
from bss_tracking_ros.dsp.onsets import OnsetWeights
from bss_tracking_ros.dsp.stft import FREQUENCIES, SpectralBlock, frame_centres
from bss_tracking_ros.methods.particle_mask.band_likelihood import BandLikelihood, mel_bands

_NOISE_MARGIN, _ECHO_SHARE, _NOISE_MEMORY = 4.0, 0.5, 1.5  # see `OnsetWeights`
_LEAST_FRAME = 1.0  # of all bands' weight; steady noise mostly has less
_BANDS = 50  # that have a weight of 1 each
_KEEP, _UNHEARD = np.float32(0.95), np.float32(0.3)  # per frame; the prior where nothing was heard
_LEAST_ONSET, _LEAST_COHERENCE = 0.1, 0.65  # of a band that gives a measurement


@dataclass(frozen=True)
class Parameters:
    """Of `mel-gcc`."""

    min_frequency: float = parameter(60.0, "The lowest frequency used, in Hz.", (50, 4000))
    max_frequency: float = parameter(7500.0, "The highest frequency used, in Hz.", (500, 8000))
    bands: int = parameter(
        50, "The number of mel bands, each of which gives a direction.", (2, 400)
    )
    resolution_deg: float = parameter(3.0, "The spacing of the directions that are tried.", (1, 15))


class MelGcc:
    """The first step of Algorithm 1. The tracker turns these peaks into the pseudo-likelihood."""

    def __init__(self, array: MicrophoneArray, parameters: Parameters) -> None:
        self._onsets = OnsetWeights(_NOISE_MARGIN, _ECHO_SHARE, _NOISE_MEMORY)
        bands = mel_bands(parameters.bands, parameters.min_frequency, parameters.max_frequency)
        response = response_of(array)
        grid = response.search_grid(response.grid_size(math.radians(parameters.resolution_deg)))
        self._likelihood = BandLikelihood(array, bands, grid, stretched=False)
        self._marginal = np.zeros(len(grid), np.float32)
        self._worth = np.float32(_BANDS / len(bands))
        self._means = bands / bands.sum(axis=1, keepdims=True)
        self._frequency = (self._means @ FREQUENCIES).astype(np.float32)
        self._aliased = np.searchsorted(self._frequency, unaliased_limit(array))
        self._spread = response.direction_spread(self._frequency).astype(np.float32)
        x, y, z = response.ambiguity.to_directions(grid).T.astype(np.float32)
        self._azimuth, self._elevation = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))

    def process(self, block: SpectralBlock) -> Measurements:
        """At most one measurement per band and frame."""
        if block.after_gap:
            self._onsets.restart()
        spectra = block.speech_band
        peaks = np.zeros((len(spectra), len(self._means)), int)
        weights = np.zeros(peaks.shape, np.float32)
        for spectrum, peak, weight in zip(spectra, peaks, weights, strict=True):
            onsets = self._onsets.process(spectrum)
            onset = self._means @ onsets
            if (heard := onset >= _LEAST_ONSET).any():
                likelihood = self._likelihood(spectrum, onsets)
                likeness = (self._likelihood.coherence - _LEAST_COHERENCE) / (1 - _LEAST_COHERENCE)
                weight[:] = heard * np.sqrt(onset) * likeness.clip(0, 1)
                weight *= self._worth * (weight.sum() * self._worth > _LEAST_FRAME)
                peak[:] = self._peaks(likelihood, weight)
        frame, band = np.nonzero(weights)
        return Measurements(
            block.span,
            frequency=self._frequency[band],
            azimuth=self._azimuth[peaks[frame, band]],
            elevation=self._elevation[peaks[frame, band]],
            spread=self._spread[band],
            weight=np.minimum(weights[frame, band], 1),
            array=np.zeros(len(band), np.uint8),
            offset=frame_centres(block.span)[frame],
        )

    def _peaks(self, likelihood: Floats, weight: Floats) -> Integers:
        """Where a band has aliases, the recent marginal likelihood (11) chooses among them."""
        self._marginal = _KEEP * self._marginal + likelihood @ weight + np.float32(1e-9)
        prior = _UNHEARD + self._marginal / self._marginal.max()
        likelihood[:, self._aliased :] *= prior[:, None]
        return likelihood.argmax(axis=0)
