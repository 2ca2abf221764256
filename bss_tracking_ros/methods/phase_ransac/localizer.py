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
from bss_tracking_ros.dsp.free_field import FreeField, free_field_of
from bss_tracking_ros.dsp.onsets import OnsetWeights
from bss_tracking_ros.dsp.phase_lines import WAVENUMBERS, Points
from bss_tracking_ros.dsp.response import LONGEST_PROJECTION
from bss_tracking_ros.dsp.stft import FRAME_TIME, FREQUENCIES, HOP, WINDOW, SpectralBlock
from bss_tracking_ros.methods.phase_ransac.line_directions import LineDirections
from bss_tracking_ros.methods.phase_ransac.line_mixture import LineMixture, fit_lines
from bss_tracking_ros.methods.phase_ransac.phase_extra import write_phases
from bss_tracking_ros.methods.phase_ransac.wrapped_lines import LineFinder

# The settings of `OnsetWeights`, as in the default localizer.
_NOISE_MARGIN = 4.0  # times the noise floor, which a bin must exceed
_ECHO_SHARE = 0.25  # of a bin's earlier power, which counts as reverberation
_NOISE_MEMORY = 1.5  # seconds over which the noise floor is a minimum

_MIN_ONSET = 0.3  # a bin with a lower onset weight gives no point
_NEIGHBOUR_WEIGHT = np.float32(0.5)  # how much each adjacent bin counts in a bin's phases
_FULL_WEIGHT_CHANCE = 0.01  # a bin that supports a wrong line this seldom has the full weight
_MAX_PROPOSAL_FREQUENCY = 2500.0  # Hz, up to which bins propose lines, if the array allows
_SLOPE_MARGIN = 1.1  # one bin's line can be this many times steeper than its talker's
_REFITS = 2  # least-squares fits of a line to its inliers
_EM_ROUNDS = 3  # with `fit: mixture`
_EM_BAND = 20.0  # rad/m (about 1 kHz): the width of a band that shares a variance in EM
# The best of many wrong lines may get this many times a wrong line's mean support.
_CHANCE_MARGIN = 1.5
_MIN_SUPPORT = 2.5  # the support beyond chance that a line needs for a vote
_HALF_WEIGHT_SUPPORT = 6.0  # the further support at which the vote has a weight of one half
_SPREAD = math.radians(4)  # the standard deviation of a vote's direction in an ordinary room


@dataclass(frozen=True)
class Parameters:
    """The parameters of the `phase-ransac` localizer."""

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
    """Finds wrapped lines by sequential RANSAC, and gives one measurement, a vote, for each.

    A vote is broadband, and its weight says by how much its line beats chance. The block's phase
    differences are sent in `block_extra`, for a tracker that takes raw phases.
    """

    def __init__(self, array: MicrophoneArray, parameters: Parameters) -> None:
        self._parameters = parameters
        self._onsets = OnsetWeights(_NOISE_MARGIN, _ECHO_SHARE, _NOISE_MEMORY)
        free_field = free_field_of(array)  # phases lie on lines only if the paths are pure delays
        self._pairs = phase_lines.baselines(free_field)
        self._tolerance = math.radians(parameters.tolerance_deg)
        self._finder = LineFinder(
            self._pairs @ free_field.ambiguity.axes.T,
            max_length=LONGEST_PROJECTION * _SLOPE_MARGIN,
            wanted_wavenumber=math.tau * _MAX_PROPOSAL_FREQUENCY / SPEED_OF_SOUND,
            tolerance=self._tolerance,
        )
        directions = LineDirections(free_field)
        trigonometric = parameters.direction == "trigonometric"
        self._to_directions = (
            directions.trigonometric if trigonometric else directions.least_squares
        )
        self._recent: deque[Points] = deque(maxlen=round(parameters.window / FRAME_TIME))

        used = (parameters.min_frequency <= FREQUENCIES) & (parameters.max_frequency > FREQUENCIES)
        if not (used & (self._finder.max_wavenumber >= WAVENUMBERS)).any():
            raise InputError(
                f"no bin lies between min_frequency {parameters.min_frequency:g} Hz and"
                f" max_frequency {parameters.max_frequency:g} Hz that array {array.name!r} can use"
            )
        self._chance_inlier_rate = _chance_inlier_rate(free_field, self._tolerance)
        chance = np.maximum(self._chance_inlier_rate, _FULL_WEIGHT_CHANCE)
        information = np.log(chance) / math.log(_FULL_WEIGHT_CHANCE)
        self._bin_weights = (used * information).astype(np.float32)

    def process(self, block: SpectralBlock) -> Measurements:
        """The votes of the window that ends with `block`."""
        if block.after_gap:
            self._onsets.restart()
            self._recent.clear()
        new_frames = [self._frame_points(spectrum, block) for spectrum in block.speech_band]
        self._recent.extend(new_frames)
        window = self._joined(list(self._recent))
        slopes, weight = self._find_lines(window, block.span.first_sample)
        x, y, z = self._to_directions(slopes).T.astype(np.float32)
        centre = len(new_frames) * HOP - (WINDOW + (len(self._recent) - 1) * HOP) // 2
        return Measurements(
            block.span,
            frequency=np.zeros_like(x),
            azimuth=np.arctan2(y, x),
            elevation=np.arctan2(z, np.hypot(x, y)),
            spread=np.full_like(x, _SPREAD),
            weight=weight.astype(np.float32),
            array=np.zeros(len(x), np.uint8),
            offset=np.full(len(x), at_rate(centre, block.span.rate), np.int32),
            block_extra=write_phases(self._pairs, self._joined(new_frames)),
        )

    def _frame_points(self, spectrum: Floats, block: SpectralBlock) -> Points:
        """The phase differences (2.61) of one frame's onsets, smoothed over frequency."""
        onset = self._onsets.process(spectrum)
        if block.trust is not None:
            onset = onset * block.trust
        bins = np.flatnonzero((onset >= _MIN_ONSET) & (self._bin_weights > 0))
        cross = phase_lines.cross_spectra(spectrum)
        cross *= onset / (np.abs(cross) + np.float32(1e-30))
        cross = cross[:, bins] + _NEIGHBOUR_WEIGHT * (cross[:, bins - 1] + cross[:, bins + 1])
        weight = (onset[bins] * self._bin_weights[bins]).astype(np.float32)
        return Points(WAVENUMBERS[bins], weight, np.angle(cross).astype(np.float32))

    def _joined(self, frames: list[Points]) -> Points:
        none = np.zeros(0, np.float32)
        empty = Points(none, none, none.reshape(len(self._pairs), 0))
        columns = zip(empty, *frames, strict=True)
        return Points(*(np.ascontiguousarray(np.concatenate(each, axis=-1)) for each in columns))

    def _find_lines(self, points: Points, first_sample: int) -> tuple[Floats, Floats]:
        """The slopes and the weights of the lines that beat chance."""
        parameters = self._parameters
        rng = np.random.default_rng([parameters.seed, first_sample])
        candidates = self._finder.candidates(points, parameters.samples, rng)
        slopes, inliers = self._finder.find(
            points, candidates, parameters.lines, _REFITS * (parameters.fit != "none")
        )
        chance = points.weight * np.interp(points.wavenumber, WAVENUMBERS, self._chance_inlier_rate)
        available = ~np.logical_or.accumulate(inliers) | inliers
        support = (inliers * points.weight).sum(axis=1)
        excess = support - _CHANCE_MARGIN * (available * chance).sum(axis=1) - _MIN_SUPPORT
        significant = excess > 0
        slopes, excess = slopes[significant], excess[significant]
        if parameters.fit == "mixture" and len(slopes):
            bands = (points.wavenumber / _EM_BAND).astype(np.int64)
            variances = np.full((len(slopes), bands.max() + 1), self._tolerance**2 / 2)
            start = LineMixture(slopes, variances, 0.9 * support[significant] / points.weight.sum())
            slopes = fit_lines(points, bands, start, _EM_ROUNDS).slopes
        return slopes, excess / (excess + _HALF_WEIGHT_SUPPORT)


def _chance_inlier_rate(free_field: FreeField, tolerance: float) -> Floats:
    """For each bin, how often sound from anywhere is an inlier of some other direction's line."""
    slopes = free_field.search_grid(256) @ phase_lines.baselines(free_field).T
    rng, coarse = np.random.default_rng(0), WAVENUMBERS[::8].copy()
    slope_errors = np.subtract(*slopes[rng.integers(len(slopes), size=(2, 4000))])
    zero_phases = Points(coarse, coarse, np.zeros((slope_errors.shape[1], len(coarse)), np.float32))
    is_inlier = zero_phases.agreement(slope_errors) >= math.cos(tolerance)
    return np.interp(WAVENUMBERS, coarse, is_inlier.mean(axis=0))
