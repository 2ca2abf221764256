"""The localizer of `ica-phd`: the peaks of the state coherence transform of block-wise ICA."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.core.types import Floats, Measurements, at_rate
from bss_tracking_ros.dsp.free_field import response_of
from bss_tracking_ros.dsp.onsets import OnsetWeights
from bss_tracking_ros.dsp.phase_lines import WAVENUMBERS, Points
from bss_tracking_ros.dsp.stft import FREQUENCIES, HOP, N_BINS, WINDOW, SpectralBlock
from bss_tracking_ros.methods.ica_phd import detections
from bss_tracking_ros.methods.ica_phd import infomax as block_ica
from bss_tracking_ros.methods.ica_phd.state_coherence import StateCoherence

_NOISE_MARGIN, _NOISE_MEMORY = 1.5, 1.5  # see `OnsetWeights`
_KEEP = 0.3  # of the earlier power, per frame, against which an onset is measured
_FLATTEN = (
    0.4  # the power of its own power that a bin is divided by; a half would leave only phases
)
_LOUD, _LEAST_LOUD = 10.0, 0.01  # times the noise, and the share of such bins that a scan needs
_ROUNDS = 20
_HALF = 0.5  # frames above the noise at which a bin has half the weight
_SPREAD = math.radians(3)


@dataclass(frozen=True)
class Parameters:
    """Of `ica-sct`."""

    min_frequency: float = parameter(200.0, "The lowest frequency used, in Hz.", (50, 4000))
    max_frequency: float = parameter(
        7500.0, "The highest frequency used, in Hz; the transform needs a wide band.", (2000, 8000)
    )
    sharpness: float = parameter(
        2.0, "Of the sigmoid; higher tells nearer talkers apart, and finds more clutter.", (1, 30)
    )


class IcaSct:
    """Every 0.32 s it scans the last 0.64 s. In between it repeats that scan's peaks."""

    def __init__(self, array: MicrophoneArray, parameters: Parameters) -> None:
        self._noise, self._before = OnsetWeights(_NOISE_MARGIN, 0, _NOISE_MEMORY), np.zeros(N_BINS)
        # A wave that is long beside the array gives a broad hump, on which other peaks would drown.
        self._worth = np.minimum(2 * response_of(array).extent * WAVENUMBERS / math.pi, 1) ** 2
        self._transform = StateCoherence(array, parameters.sharpness)
        self._used = (parameters.min_frequency <= FREQUENCIES) & (
            parameters.max_frequency > FREQUENCIES
        )
        if not self._used.any():
            raise InputError(
                f"no bin lies between min_frequency {parameters.min_frequency:g} Hz and"
                f" max_frequency {parameters.max_frequency:g} Hz"
            )
        self._recent: deque[tuple[Floats, Floats, float]] = deque(maxlen=block_ica.FRAMES)
        self._directions: Floats = np.zeros((0, 3))
        self._amplitudes: Floats = np.zeros(0)
        self._centre = 0  # of the last scan's frames, as a sample's index

    def process(self, block: SpectralBlock) -> Measurements:
        """Broadband measurements, whose weights are `detections.as_weight` of their amplitudes."""
        span = block.span
        if block.after_gap:
            self._noise.restart()
            self._recent.clear()
            self._directions, self._amplitudes = np.zeros((0, 3)), np.zeros(0)
        for spectrum in block.speech_band:
            trust = self._used * (1.0 if block.trust is None else block.trust)
            self._recent.append(self._weighted(spectrum, trust))
        if due := block_ica.ends_a_block(span):
            self._directions, self._amplitudes = self._transform.detect(self._states())
            length = WINDOW + (len(self._recent) - 1) * HOP
            self._centre = span.end_sample - at_rate(length // 2, span.rate)
        x, y, z = self._directions.T.astype(np.float32)
        return Measurements(
            span,
            frequency=np.zeros_like(x),
            azimuth=np.arctan2(y, x),
            elevation=np.arctan2(z, np.hypot(x, y)),
            spread=np.full_like(x, _SPREAD),
            weight=detections.as_weight(self._amplitudes).astype(np.float32),
            array=np.zeros(len(x), np.uint8),
            offset=np.repeat(np.int32(len(x) and self._centre - span.first_sample), len(x)),
            block_extra={block_ica.SCAN: np.array([due], np.float32)},
        )

    def _weighted(self, spectrum: Floats, trust: np.ndarray) -> tuple[Floats, Floats, float]:
        """Its onsets, all about as loud; how far each bin is above noise; and the share of loud."""
        power = np.square(spectrum, dtype=float).sum(axis=(0, 1)) + 1e-60
        onset = np.maximum(1 - self._before / power, 0) * trust
        self._before = power + _KEEP * (self._before - power)
        above, floor = self._noise.process(spectrum) * trust, self._noise.floor
        loud = (
            0.0 if floor is None else trust @ (self._noise.power > _LOUD * floor) / self._used.sum()
        )
        return spectrum * (onset / power**_FLATTEN), above, loud

    def _states(self) -> Points:
        """The phases of ICA's two columns in each bin (9). The fainter one weighs less."""
        spectra, above, loud = (np.array(each) for each in zip(*self._recent, strict=True))
        heard = above.sum(axis=0) * (loud.mean() > _LEAST_LOUD)
        bins = np.flatnonzero(heard)
        signals, basis, rich = block_ica.whitened(block_ica.by_bin(spectra[..., bins]), 2)
        start = np.tile(np.eye(2), (len(bins), 1, 1))
        demixing = block_ica.infomax(signals, start, np.ones(signals.shape), _ROUNDS)
        columns = basis @ block_ica.inverse(demixing)
        level = np.linalg.norm(columns, axis=1) * np.linalg.norm(demixing, axis=2)
        weight = level / (level.max(axis=1, keepdims=True) + 1e-300)
        weight *= (rich * self._worth[bins] * heard[bins] / (heard[bins] + _HALF))[:, None]
        phases = np.angle(columns[:, 1:] * columns[:, :1].conj()).swapaxes(0, 1)
        states = (
            WAVENUMBERS[bins].repeat(2),
            weight.ravel(),
            phases.reshape(len(phases), weight.size),
        )
        return Points(*(np.array(each, np.float32, order="C") for each in states))
