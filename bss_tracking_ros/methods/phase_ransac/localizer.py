"""The localizer of `phase-ransac`: a vote for each wrapped line in the last frames' phases."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.core.array import SPEED_OF_SOUND, MicrophoneArray
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.core.types import Floats, Measurements, at_rate
from bss_tracking_ros.dsp import phase_lines
from bss_tracking_ros.dsp.free_field import response_of
from bss_tracking_ros.dsp.onsets import OnsetWeights
from bss_tracking_ros.dsp.phase_lines import WAVENUMBERS, Points
from bss_tracking_ros.dsp.response import LONGEST_PROJECTION
from bss_tracking_ros.dsp.stft import FRAME_TIME, FREQUENCIES, HOP, WINDOW, SpectralBlock
from bss_tracking_ros.methods.phase_ransac.line_directions import LineDirections
from bss_tracking_ros.methods.phase_ransac.line_mixture import LineMixture, fit_lines
from bss_tracking_ros.methods.phase_ransac.wrapped_lines import LineFinder

_NOISE_MARGIN, _ECHO_SHARE, _NOISE_MEMORY = 4.0, 0.25, 1.5  # as in the default localizer
_LEAST_ONSET = 0.3
_REFITS, _EM_ROUNDS, _EM_BAND = 2, 3, 20.0  # the last in rad/m, about 1 kHz
_SLACK = 1.1  # one bin's line can be this much steeper than its talker's
_LUCK = 1.5  # times the weight that a line takes by chance, which the best of many may take
_FLOOR, _HALF = 2.5, 6.0  # the weight beyond that which gives no vote, and more for half of one
_RAREST = 0.01  # a bin that supports a wrong line this seldom has the full weight
_SIDE = np.float32(0.5)  # how much the two next bins count in a bin's phases
_DRAWN = 2500.0  # Hz, up to which bins propose lines, if the array allows
_SPREAD = math.radians(4)  # of a vote, in an ordinary room


@dataclass(frozen=True)
class Parameters:
    """Of `phase-ransac`."""

    min_frequency: float = parameter(200.0, "The lowest frequency used, in Hz.", (50, 4000))
    max_frequency: float = parameter(7500.0, "The highest frequency used, in Hz.", (500, 8000))
    window: float = parameter(0.064, "Seconds of frames whose bins vote together.", (0.032, 0.5))
    lines: int = parameter(4, "The most lines, and so votes, in a block.", (1, 16))
    samples: int = parameter(32, "The bins that are drawn to propose lines.", (1, 256))
    tolerance_deg: float = parameter(
        22.5, "How far a bin's phases may lie from a line that it supports.", (1, 90)
    )
    fit: str = parameter(
        "inliers",
        "What a line is then fitted to: its `inliers`, a `mixture` of all lines by EM, or `none`.",
        choices=("inliers", "mixture", "none"),
    )
    direction: str = parameter(
        "least-squares",
        "How a line becomes a direction: from all microphones, or from as few as it takes.",
        choices=("least-squares", "trigonometric"),
    )
    seed: int = parameter(0, "Of the random draws.", (0, 2**31 - 1))


class PhaseRansac:
    """A vote is broadband, and its weight says by how much its line beats chance.

    The block's own bins go along in `block_extra`, for a tracker that takes raw phases.
    """

    def __init__(self, array: MicrophoneArray, parameters: Parameters) -> None:
        self._parameters = parameters
        self._onsets = OnsetWeights(_NOISE_MARGIN, _ECHO_SHARE, _NOISE_MEMORY)
        self._pairs = phase_lines.baselines(array)
        self._tolerance = math.radians(parameters.tolerance_deg)
        drawn = math.tau * _DRAWN / SPEED_OF_SOUND
        self._finder = LineFinder(
            self._pairs @ array.axes.T, LONGEST_PROJECTION * _SLACK, drawn, self._tolerance
        )
        directions = LineDirections(array)
        exact = parameters.direction == "trigonometric"
        self._towards = directions.trigonometric if exact else directions.least_squares
        self._recent: deque[Points] = deque(maxlen=round(parameters.window / FRAME_TIME))

        used = (parameters.min_frequency <= FREQUENCIES) & (parameters.max_frequency > FREQUENCIES)
        if not (used & (self._finder.highest >= WAVENUMBERS)).any():
            raise InputError(
                f"no bin lies between min_frequency {parameters.min_frequency:g} Hz and"
                f" max_frequency {parameters.max_frequency:g} Hz that array {array.name!r} can use"
            )
        self._chance = _chance(array, self._tolerance)
        surprise = np.log(np.maximum(self._chance, _RAREST)) / math.log(_RAREST)
        self._worth = (used * surprise).astype(np.float32)

    def process(self, block: SpectralBlock) -> Measurements:
        """The votes of the window that ends with `block`."""
        if block.after_gap:
            self._onsets.restart()
            self._recent.clear()
        fresh = [self._points(spectrum, block) for spectrum in block.speech_band]
        self._recent.extend(fresh)
        slopes, weight = self._lines(self._joined(list(self._recent)), block.span.first_sample)
        x, y, z = self._towards(slopes).T.astype(np.float32)
        centre = len(fresh) * HOP - (WINDOW + (len(self._recent) - 1) * HOP) // 2
        return Measurements(
            block.span,
            frequency=np.zeros_like(x),
            azimuth=np.arctan2(y, x),
            elevation=np.arctan2(z, np.hypot(x, y)),
            spread=np.full_like(x, _SPREAD),
            weight=weight.astype(np.float32),
            array=np.zeros(len(x), np.uint8),
            offset=np.full(len(x), at_rate(centre, block.span.rate), np.int32),
            block_extra=phase_lines.as_extra(self._pairs, self._joined(fresh)),
        )

    def _points(self, spectrum: Floats, block: SpectralBlock) -> Points:
        onset = self._onsets.process(spectrum)
        if block.trust is not None:
            onset = onset * block.trust
        bins = np.flatnonzero((onset >= _LEAST_ONSET) & (self._worth > 0))
        cross = phase_lines.cross_spectra(spectrum)
        cross *= onset / (np.abs(cross) + np.float32(1e-30))
        cross = cross[:, bins] + _SIDE * (cross[:, bins - 1] + cross[:, bins + 1])
        weight = (onset[bins] * self._worth[bins]).astype(np.float32)
        return Points(WAVENUMBERS[bins], weight, np.angle(cross).astype(np.float32))

    def _joined(self, frames: list[Points]) -> Points:
        none = np.zeros(0, np.float32)
        empty = Points(none, none, none.reshape(len(self._pairs), 0))
        columns = zip(empty, *frames, strict=True)
        return Points(*(np.ascontiguousarray(np.concatenate(each, axis=-1)) for each in columns))

    def _lines(self, points: Points, first_sample: int) -> tuple[Floats, Floats]:
        """The slopes and the weights of the lines that beat chance."""
        own = self._parameters
        rng = np.random.default_rng([own.seed, first_sample])
        candidates = self._finder.candidates(points, own.samples, rng)
        slopes, taken = self._finder.find(
            points, candidates, own.lines, _REFITS * (own.fit != "none")
        )
        chance = points.weight * np.interp(points.wavenumber, WAVENUMBERS, self._chance)
        left = ~np.logical_or.accumulate(taken) | taken
        support = (taken * points.weight).sum(axis=1)
        excess = support - _LUCK * (left * chance).sum(axis=1) - _FLOOR
        real = excess > 0
        slopes, excess = slopes[real], excess[real]
        if own.fit == "mixture" and len(slopes):
            bands = (points.wavenumber / _EM_BAND).astype(np.int64)
            variances = np.full((len(slopes), bands.max() + 1), self._tolerance**2 / 2)
            start = LineMixture(slopes, variances, 0.9 * support[real] / points.weight.sum())
            slopes = fit_lines(points, bands, start, _EM_ROUNDS).slopes
        return slopes, excess / (excess + _HALF)


def _chance(array: MicrophoneArray, tolerance: float) -> Floats:
    """For each bin, how often sound from anywhere is an inlier of some other direction's line."""
    slopes = response_of(array).search_grid(256) @ phase_lines.baselines(array).T
    rng, coarse = np.random.default_rng(0), WAVENUMBERS[::8].copy()
    gaps = np.subtract(*slopes[rng.integers(len(slopes), size=(2, 4000))])
    level = Points(coarse, coarse, np.zeros((gaps.shape[1], len(coarse)), np.float32))
    return np.interp(WAVENUMBERS, coarse, (level.agreement(gaps) >= math.cos(tolerance)).mean(0))
