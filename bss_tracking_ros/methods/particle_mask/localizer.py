"""The localizer of `particle-mask`: in each mel band, the peak of the pairs' product of GCCs."""

import math
from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.core.types import Floats, Integers, Measurements
from bss_tracking_ros.dsp.free_field import free_field_of, unaliased_limit
from bss_tracking_ros.dsp.onsets import OnsetWeights
from bss_tracking_ros.dsp.stft import FREQUENCIES, SpectralBlock, frame_centres
from bss_tracking_ros.methods.particle_mask.band_likelihood import BandLikelihood, mel_bands

# The settings of `OnsetWeights`.
_NOISE_MARGIN = 4.0  # times the noise floor, which a bin must exceed
_ECHO_SHARE = 0.5  # of a bin's earlier power, which counts as reverberation
_NOISE_MEMORY = 1.5  # seconds over which the noise floor is a minimum

_MIN_ONSET = 0.1  # a band with a lower mean onset weight gives no measurement
_MIN_COHERENCE = 0.65  # a band that is less like a plane wave gives no measurement
_MIN_FRAME_WEIGHT = 1.0  # a frame whose bands weigh less is dropped, as steady noise mostly is
_REFERENCE_BANDS = 50  # weights are scaled so that any number of bands weighs as much as this many
_MARGINAL_DECAY = np.float32(0.95)  # the factor by which the marginal likelihood decays per frame
_PRIOR_FLOOR = np.float32(0.3)  # a silent direction's prior, where the likeliest one has 1 more


@dataclass(frozen=True)
class Parameters:
    """The parameters of the `mel-gcc` localizer."""

    min_frequency: float = parameter(60.0, "The lowest frequency used, in Hz.", (50, 4000))
    max_frequency: float = parameter(7500.0, "The highest frequency used, in Hz.", (500, 8000))
    bands: int = parameter(
        50, "The number of mel bands, each of which gives a direction.", (2, 400)
    )
    resolution_deg: float = parameter(3.0, "The spacing of the directions that are tried.", (1, 15))


class MelGcc:
    """Finds each band's likeliest direction, which is the first step of Algorithm 1.

    The tracker turns these peaks into the pseudo-likelihood.
    """

    def __init__(self, array: MicrophoneArray, parameters: Parameters) -> None:
        self._onsets = OnsetWeights(_NOISE_MARGIN, _ECHO_SHARE, _NOISE_MEMORY)
        bands = mel_bands(parameters.bands, parameters.min_frequency, parameters.max_frequency)
        free_field = free_field_of(array)  # the lags of a GCC are pure delays
        grid = free_field.search_grid(free_field.grid_size(math.radians(parameters.resolution_deg)))
        self._likelihood = BandLikelihood(free_field, bands, grid, stretched=False)
        self._marginal = np.zeros(len(grid), np.float32)
        self._weight_scale = np.float32(_REFERENCE_BANDS / len(bands))
        self._band_means = bands / bands.sum(axis=1, keepdims=True)
        self._frequency = (self._band_means @ FREQUENCIES).astype(np.float32)
        self._first_aliased_band = np.searchsorted(self._frequency, unaliased_limit(array))
        self._spread = free_field.direction_spread(self._frequency).astype(np.float32)
        x, y, z = free_field.ambiguity.to_directions(grid).T.astype(np.float32)
        self._azimuth, self._elevation = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))

    def process(self, block: SpectralBlock) -> Measurements:
        """At most one measurement per band and frame."""
        if block.after_gap:
            self._onsets.restart()
        spectra = block.speech_band
        peaks = np.zeros((len(spectra), len(self._band_means)), int)
        weights = np.zeros(peaks.shape, np.float32)
        for spectrum, peak, weight in zip(spectra, peaks, weights, strict=True):
            bin_onsets = self._onsets.process(spectrum)
            band_onsets = self._band_means @ bin_onsets
            if (band_onsets >= _MIN_ONSET).any():
                likelihood = self._likelihood(spectrum, bin_onsets)
                weight[:] = self._band_weights(band_onsets, self._likelihood.coherence)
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

    def _band_weights(self, onsets: Floats, coherence: Floats) -> Floats:
        """A frame's weights (n_bands,), which favour onsets that are like a plane wave."""
        directness = ((coherence - _MIN_COHERENCE) / (1 - _MIN_COHERENCE)).clip(0, 1)
        weight = (onsets >= _MIN_ONSET) * np.sqrt(onsets) * directness
        return weight * self._weight_scale * (weight.sum() * self._weight_scale > _MIN_FRAME_WEIGHT)

    def _peaks(self, likelihood: Floats, weight: Floats) -> Integers:
        """Each band's index in the grid. The recent marginal (11) decides between aliases."""
        self._marginal = _MARGINAL_DECAY * self._marginal + likelihood @ weight + np.float32(1e-9)
        prior = _PRIOR_FLOOR + self._marginal / self._marginal.max()
        likelihood[:, self._first_aliased_band :] *= prior[:, None]
        return likelihood.argmax(axis=0)
