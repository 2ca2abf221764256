"""The localizer of `ica-phd`: the peaks of the state coherence transform of block-wise ICA."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.core.types import Floats, Measurements, at_rate
from bss_tracking_ros.dsp.free_field import free_field_of
from bss_tracking_ros.dsp.onsets import OnsetWeights
from bss_tracking_ros.dsp.phase_lines import WAVENUMBERS, Points
from bss_tracking_ros.dsp.stft import FREQUENCIES, HOP, N_BINS, WINDOW, SpectralBlock
from bss_tracking_ros.methods.ica_phd import detections
from bss_tracking_ros.methods.ica_phd.infomax import (
    FRAMES,
    by_bin,
    ends_ica_block,
    infomax,
    inverse,
    whitened,
)
from bss_tracking_ros.methods.ica_phd.scan_extra import write_scan_flag
from bss_tracking_ros.methods.ica_phd.state_coherence import StateCoherence

_NOISE_MARGIN = 1.5  # times the noise floor, which a bin must exceed; see `OnsetWeights`
_NOISE_MEMORY = 1.5  # seconds over which the noise floor is a minimum
# The part of the earlier power, against which onsets are measured, kept per frame.
_POWER_SMOOTHING = 0.3
# A bin is divided by its power to this exponent; 0.5 would leave only phases.
_FLATTENING_EXPONENT = 0.4
_LOUD_RATIO = 10.0  # a bin is loud at this many times the noise floor
_MIN_LOUD_SHARE = 0.01  # the share of loud bins that a scan needs
_ROUNDS = 20  # of Infomax
_HALF_WEIGHT_FRAMES = 0.5  # a bin that was above the noise for this many frames has half the weight
_SPREAD = math.radians(3)  # the standard deviation of a peak's direction


class _Frame(NamedTuple):
    """One frame, prepared for ICA."""

    onsets: Floats  # (2, n_microphones, n_bins): the spectrum's onsets, all about equally loud
    above_noise: Floats  # (n_bins,): how far each bin is above the noise, from 0 to 1
    loud_share: float  # the share of the used bins that are loud


@dataclass(frozen=True)
class Parameters:
    """The parameters of the `ica-sct` localizer."""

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
        free_field = free_field_of(array)  # the transform compares states with pure delays
        self._noise = OnsetWeights(_NOISE_MARGIN, 0, _NOISE_MEMORY)
        self._earlier_power = np.zeros(N_BINS)
        # A wave that is long beside the array gives a broad hump, on which other peaks would drown.
        self._bin_weights = np.minimum(2 * free_field.extent * WAVENUMBERS / math.pi, 1) ** 2
        self._transform = StateCoherence(free_field, parameters.sharpness)
        self._used = (parameters.min_frequency <= FREQUENCIES) & (
            parameters.max_frequency > FREQUENCIES
        )
        if not self._used.any():
            raise InputError(
                f"no bin lies between min_frequency {parameters.min_frequency:g} Hz and"
                f" max_frequency {parameters.max_frequency:g} Hz"
            )
        self._recent: deque[_Frame] = deque(maxlen=FRAMES)
        self._directions: Floats = np.zeros((0, 3))
        self._amplitudes: Floats = np.zeros(0)
        self._centre = 0  # the index of the sample in the middle of the last scan's frames

    def process(self, block: SpectralBlock) -> Measurements:
        """Broadband measurements, whose weights are `detections.as_weight` of their amplitudes."""
        span = block.span
        if block.after_gap:
            self._noise.restart()
            self._recent.clear()
            self._directions, self._amplitudes = np.zeros((0, 3)), np.zeros(0)
        for spectrum in block.speech_band:
            trust = self._used * (1.0 if block.trust is None else block.trust)
            self._recent.append(self._prepared(spectrum, trust))
        if is_new_scan := ends_ica_block(span):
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
            block_extra=write_scan_flag(is_new_scan),
        )

    def _prepared(self, spectrum: Floats, trust: np.ndarray) -> _Frame:
        """Weigh a spectrum by its onsets and by `trust` (n_bins,), and flatten its levels."""
        power = np.square(spectrum, dtype=float).sum(axis=(0, 1)) + 1e-60
        onset = np.maximum(1 - self._earlier_power / power, 0) * trust
        self._earlier_power = power + _POWER_SMOOTHING * (self._earlier_power - power)
        above_noise = self._noise.process(spectrum) * trust
        loud_share = 0.0
        if (floor := self._noise.floor) is not None:
            loud_share = trust @ (self._noise.power > _LOUD_RATIO * floor) / self._used.sum()
        return _Frame(spectrum * (onset / power**_FLATTENING_EXPONENT), above_noise, loud_share)

    def _states(self) -> Points:
        """The phases of ICA's two mixing columns in each bin (9). The fainter one weighs less."""
        spectra = np.array([frame.onsets for frame in self._recent])
        is_loud = np.mean([frame.loud_share for frame in self._recent]) > _MIN_LOUD_SHARE
        active_frames = np.sum([frame.above_noise for frame in self._recent], axis=0) * is_loud
        bins = np.flatnonzero(active_frames)

        signals, basis, has_two_components = whitened(by_bin(spectra[..., bins]), 2)
        start = np.tile(np.eye(2), (len(bins), 1, 1))
        demixing = infomax(signals, start, np.ones(signals.shape), _ROUNDS)
        columns = basis @ inverse(demixing)

        level = np.linalg.norm(columns, axis=1) * np.linalg.norm(demixing, axis=2)
        weight = level / (level.max(axis=1, keepdims=True) + 1e-300)
        active = active_frames[bins]
        weight *= (
            has_two_components * self._bin_weights[bins] * active / (active + _HALF_WEIGHT_FRAMES)
        )[:, None]
        phases = np.angle(columns[:, 1:] * columns[:, :1].conj()).swapaxes(0, 1)
        return Points(
            wavenumber=WAVENUMBERS[bins].repeat(2),
            weight=weight.ravel().astype(np.float32),
            phases=np.array(phases.reshape(len(phases), weight.size), np.float32, order="C"),
        )
