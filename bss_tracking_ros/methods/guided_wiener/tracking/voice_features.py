"""The features by which a peak of the birth histogram is classified, each with its name."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.types import Floats, Measurements
from bss_tracking_ros.dsp.free_field import response_of
from bss_tracking_ros.methods.guided_wiener.spectrum_extra import read_spectrum
from bss_tracking_ros.methods.guided_wiener.tracking import voice_kernels as kernels
from bss_tracking_ros.methods.guided_wiener.tracking.voice_history import add_frames, empty_history
from bss_tracking_ros.tracking.association import Directions
from bss_tracking_ros.tracking.births import Candidate

_PERIODS, _HALVES = range(kernels.N_PERIODS), ("low", "high")
_PARTS = range(kernels.N_SPECTRUM_PARTS)
# The names of the features in each group, in order. `voice_kernels` defines all but the last group.
GROUPS = {
    "weight": [
        *(f"weight_period{p}_region{r}" for p in _PERIODS for r in range(kernels.N_REGIONS)),
        *(f"weight_elsewhere_period{p}" for p in _PERIODS),
    ],
    "level": [*(f"level_period{p}" for p in _PERIODS), "level_over_all_bands", "strongest_band"],
    "focus": [
        *(f"{gate}_focus_{half}" for gate in ("narrow", "wide") for half in _HALVES),
        "elevation",
        "elevation_spread",
    ],
    "pitch": ["peakedness", *(f"salience_period{p}" for p in _PERIODS), "salience", "pitch"],
    "rival": ["rival_salience"],
    "rise": [
        *(f"rise_part{part}_period{p}" for part in _PARTS for p in _PERIODS[:-1]),
        *(f"tilt_part{part}" for part in _PARTS[1:]),
    ],
    "onset": ["onset_salience", "onset_pitch"],
    "long_term": [f"earlier_{where}_{half}" for where in ("there", "anywhere") for half in _HALVES],
    "context": [
        "peak_height",
        "clutter",
        "unaliased_share",
        "peak_spread",
        "nearest_talker_angle",
        "nearest_talker_evidence",
        "loudest_evidence",
        "inverse_microphone_count",
        "is_line",
    ],
}
FEATURE_NAMES = tuple(itertools.chain(*GROUPS.values()))
_MOST_MICROPHONES = 12  # the largest array in training; a larger one counts as this


class Talkers(NamedTuple):
    """The confirmed speakers, of whom a candidate may be a reflection."""

    nearest_angle: float  # from the candidate to the nearest one who talks
    nearest_evidence: float
    loudest_evidence: float


class VoiceFeatures:
    """Keeps the last 0.4 s of sound, and describes what came from a candidate's direction."""

    def __init__(self, array: MicrophoneArray) -> None:
        self._history, self._now = empty_history(), 0
        is_line = response_of(array).ambiguity.is_line
        self._of_array = 2 / min(len(array), _MOST_MICROPHONES), float(is_line)
        self._features = np.zeros(len(FEATURE_NAMES), np.float32)
        ends = np.cumsum([len(names) for names in GROUPS.values()])
        self._groups = dict(zip(GROUPS, np.split(self._features, ends[:-1]), strict=True))

    def forget(self) -> None:
        """Drop the past."""
        self._history = empty_history()

    def add(self, measurements: Measurements, directions: Directions, unexplained: Floats) -> bool:
        """Take in a block. Return False if its localizer has sent no spectrum."""
        if (magnitudes := read_spectrum(measurements.block_extra)) is None:
            return False
        add_frames(
            self._history, self._now, magnitudes, *directions, unexplained, measurements.frequency,
            measurements.offset,
        )  # fmt: skip
        self._now += len(magnitudes)
        return True

    def of(self, candidate: Candidate, talkers: Talkers) -> Floats:
        """A new float32 array of the features, in the order of `FEATURE_NAMES`."""
        history, now, groups = self._history, self._now, self._groups
        gated, distance = kernels.gated_weights(history, candidate.azimuth)
        kernels.weight_features(history, now, gated, groups["weight"])
        kernels.level_features(history, now, gated, groups["level"])
        kernels.focus_features(history, gated, distance, groups["focus"])
        pitch = kernels.pitch_features(history, now, gated, kernels.COMB, groups["pitch"])
        groups["rival"][:] = kernels.rival_salience(history, now, kernels.COMB, pitch)
        kernels.rise_features(history, now, groups["rise"])
        groups["onset"][:] = kernels.onset_pitch(history, now, kernels.COMB)
        kernels.long_term_features(history.long_term, candidate.azimuth, groups["long_term"])
        groups["context"][:] = (
            math.log(candidate.height),
            math.log(0.05 + candidate.clutter),
            candidate.unaliased,
            math.log(candidate.spread),
            math.log(0.1 + talkers.nearest_angle),
            math.log(0.3 + talkers.nearest_evidence),
            math.log(0.3 + talkers.loudest_evidence),
            *self._of_array,
        )
        return self._features.copy()
