"""The localizer of `informed-mvdr`: a direction for each bin that holds speech."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import members_of
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.core.types import Floats, Integers, Measurements, at_rate
from bss_tracking_ros.dsp.onsets import OnsetWeights
from bss_tracking_ros.dsp.stft import FREQUENCIES, HOP, N_BINS, WINDOW, SpectralBlock
from bss_tracking_ros.methods.informed_mvdr.phase_fit import PhaseFit
from bss_tracking_ros.methods.informed_mvdr.speech_presence import SpeechPresence

_LEAST = 0.05  # a bin that is less likely to hold speech gives no measurement
_FLOOR_MEMORY = 3.0  # seconds
_CLEAR = 3.5  # times the floor: where the recent power is less, speech is less likely beforehand
_PRIOR_SLOPE = np.float32(6)  # of the prior's log odds over that power's logarithm
_TINY = np.float32(1e-30)
_ROOM = math.radians(5)  # of a bin's direction, however loud it is


@dataclass(frozen=True)
class Parameters:
    """Of `phase-doa`."""

    min_frequency: float = parameter(80.0, "The lowest frequency used, in Hz.", (50, 4000))
    max_frequency: float = parameter(
        7800.0, "The highest frequency used, in Hz. A wide array stops lower.", (500, 8000)
    )
    noise_memory: float = parameter(
        1.58, "The time constant of the noise's PSD matrix, in seconds.", (0.2, 30)
    )
    least_snr_db: float = parameter(
        4.0, "How far above the noise speech is taken to be at least.", (-10, 30)
    )
    speech_prior: float = parameter(
        0.3, "The probability of speech in a bin that rises above the noise.", (0.01, 0.99)
    )


class PhaseDoa:
    """A measurement's weight is its bin's speech presence probability, from all microphones.

    Of several arrays, the two that hear a bin loudest report it. It takes one frame a block.
    """

    def __init__(self, array: MicrophoneArray, parameters: Parameters) -> None:
        self._members = members_of(array)
        self._indexes = np.array([member.index for member in self._members], np.uint8)
        self._fits = [PhaseFit(member.array) for member in self._members]
        self._floors = [OnsetWeights(1.0, 0.25, _FLOOR_MEMORY) for _ in self._members]
        snr = 10 ** (parameters.least_snr_db / 10)
        self._presences = [
            SpeechPresence(len(member.array), parameters.noise_memory, snr)
            for member in self._members
        ]
        self._prior_odds = math.log(parameters.speech_prior / (1 - parameters.speech_prior))
        self._used = (parameters.min_frequency <= FREQUENCIES) & (
            parameters.max_frequency > FREQUENCIES
        )
        self._used[min(fit.n_bins for fit in self._fits) :] = False
        if not self._used.any():
            raise InputError(
                f"no bin lies between min_frequency {parameters.min_frequency:g} Hz and"
                f" max_frequency {parameters.max_frequency:g} Hz that array {array.name!r} can use"
            )

    def process(self, block: SpectralBlock) -> Measurements:
        """The directions in the block's last frame."""
        if block.after_gap:
            for floor in self._floors:
                floor.restart()
        spectra = block.speech_band
        each = [np.zeros((2, len(member.array), N_BINS), np.float32) for member in self._members]
        for spectrum in spectra:
            for own, member, floor in zip(each, self._members, self._floors, strict=True):
                own[:] = spectrum[:, member.columns]
                floor.process(own)
        floors = {n: low for n, f in enumerate(self._floors) if (low := f.floor) is not None}
        probability = np.zeros(N_BINS, np.float32)
        if len(spectra) and floors:
            probability = self._probability(each, floors)

        reported = self._loudest(self._used & (probability > _LEAST), floors)
        found = []
        for fit, presence, own, bins in zip(
            self._fits, self._presences, each, reported, strict=True
        ):
            directions = fit.process(own, bins)
            directions[2] = np.sqrt(_ROOM**2 + 0.5 / (presence.snr[bins] + 1) + directions[2] ** 2)
            found.append(directions)
        bins = np.concatenate(reported)
        azimuth, elevation, spread = np.concatenate(found, axis=1)
        return Measurements(
            block.span,
            FREQUENCIES[bins].astype(np.float32),
            azimuth,
            elevation,
            spread,
            probability[bins],
            self._indexes.repeat([len(own) for own in reported]),
            np.full(
                len(bins), at_rate(len(spectra) * HOP - WINDOW // 2, block.span.rate), np.int32
            ),
        )

    def _probability(self, spectra: list[Floats], floors: dict[int, Floats]) -> Floats:
        """That of speech in each bin (22), from the arrays whose noise `floors` are known.

        The arrays count as independent, so that no phase or level is compared between two of them.
        """
        rises = sum(self._floors[n].power / (floor + _TINY) for n, floor in floors.items())
        rise = np.clip(rises / np.float32(_CLEAR * len(floors)), 1e-6, 1)
        odds = np.float32(self._prior_odds) + _PRIOR_SLOPE * np.log(rise)
        for n, floor in floors.items():
            odds += self._presences[n].evidence(spectra[n], floor)
        probability = expit(odds)
        for n in floors:
            self._presences[n].learn(spectra[n], probability)
        return probability

    def _loudest(self, speech: np.ndarray, floors: dict[int, Floats]) -> list[Integers]:
        """For each array, the bins with `speech` that it reports.

        An array's level is taken over that of its noise, so that its gain does not count.
        """
        levels = np.zeros((len(self._members), N_BINS), np.float32)
        for n, floor in floors.items():
            noise = np.exp(np.log(floor[self._used] + _TINY).mean()) if len(floors) > 2 else 1
            levels[n] = self._presences[n].power / noise
        louder = (levels[:, None] > levels).sum(axis=0)
        return [np.flatnonzero(speech & own) for own in (louder < 2) & (levels > 0)]
