"""Tell a new talker from clatter, a reflection or an alias."""

import math
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.types import BLOCK, Floats, Measurements
from bss_tracking_ros.dsp.free_field import response_of
from bss_tracking_ros.dsp.stft import HOP
from bss_tracking_ros.methods.guided_wiener import weights as network
from bss_tracking_ros.methods.guided_wiener.spectrum_extra import SPECTRUM, SPECTRUM_BINS
from bss_tracking_ros.methods.guided_wiener.tracking import voice_features as voice_cues
from bss_tracking_ros.methods.guided_wiener.tracking.voice_features import (
    COMB,
    FRAMES,
    N_BANDS,
    N_CUES,
)
from bss_tracking_ros.tracking.births import Candidate

# Where the cues of `describe_place`, and those of the peak and the array, begin.
PLACE, PEAK, N_INPUTS = N_CUES, N_CUES + 4, N_CUES + 13
_CELLS = 72


class Odds(NamedTuple):
    """As logarithms."""

    voice: float  # that it is a voice, and no other sound
    talker: float  # that somebody talks there: it is no reflection or alias either


class VoiceJudge:
    """A network's opinion of the last 0.4 s of sound from a peak of the birth histogram."""

    def __init__(self, array: MicrophoneArray) -> None:
        self._heard = np.zeros((FRAMES, N_BANDS, 5), np.float32)
        self._spectra = np.zeros((FRAMES, SPECTRUM_BINS), np.float32)
        self._places, self._now = np.zeros((2, _CELLS)), 0
        self._array_cues = 2 / min(len(array), 12), float(response_of(array).ambiguity.is_line)
        self.cues = np.zeros(N_INPUTS, np.float32)  # of the last candidate

    def forget(self) -> None:
        """Drop the past."""
        self._heard[:] = self._spectra[:] = self._places[:] = 0

    def listen(self, found: Measurements, columns: tuple[Floats, ...]) -> bool:
        """Take in a block, if its localizer tells enough. See `remember` for the `columns`."""
        magnitudes = found.block_extra.get(SPECTRUM)
        if magnitudes is None or len(magnitudes) > BLOCK // HOP * SPECTRUM_BINS:
            return False
        n_frames = len(magnitudes) // SPECTRUM_BINS
        voice_cues.note_place(self._now, n_frames, self._heard, self._places)
        voice_cues.remember(
            columns, found.frequency, found.offset, magnitudes, self._now, self._heard,
            self._spectra,
        )  # fmt: skip
        self._now += n_frames
        return True

    def odds(self, candidate: Candidate, gap: float, beside: float, loudest: float) -> Odds:
        """The nearest talker is `gap` radians away, with the evidence `beside`."""
        voice_cues.describe(
            candidate.azimuth, self._now, self._heard, self._spectra, COMB, self.cues
        )
        voice_cues.describe_whole(self._now, self._spectra, COMB, self.cues)
        voice_cues.describe_place(candidate.azimuth, self._places, self.cues[PLACE:])
        self.cues[PEAK:] = (
            math.log(candidate.height), math.log(0.05 + candidate.clutter), candidate.unaliased,
            math.log(candidate.spread), math.log(0.1 + gap), math.log(0.3 + beside),
            math.log(0.3 + loudest), *self._array_cues,
        )  # fmt: skip
        return self._verdict(candidate)

    def _verdict(self, candidate: Candidate) -> Odds:
        return Odds(*voice_cues.judge(self.cues, *network.layers("voice")))
