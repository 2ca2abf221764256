"""The separator of `informed-mvdr`: lines 20 to 22 of Taseska and Habets' Algorithm 1."""

import math
from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import members_of, nearest, way_from
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.core.types import BLOCK, RATE, Floats, SpeakerAudio, Tracks
from bss_tracking_ros.dsp.stages import StreamingSeparator
from bss_tracking_ros.dsp.stft import HOP, N_BINS, SpectralBlock
from bss_tracking_ros.dsp.streams import Streams
from bss_tracking_ros.methods.informed_mvdr import mvdr_kernels
from bss_tracking_ros.methods.informed_mvdr.bin_labels import read_bin_labels
from bss_tracking_ros.methods.informed_mvdr.psd_matrices import PsdMatrices


@dataclass(frozen=True)
class Parameters:
    """Of `informed-mvdr`."""

    lookback: float = parameter(
        0.7, "Seconds before a track's birth at which its stream starts.", (0, 3)
    )
    speaker_memory: float = parameter(
        0.11, "The time constant of a speaker's PSD matrix, in seconds of their own.", (0.03, 60)
    )
    noise_memory: float = parameter(
        1.58, "The time constant of the noise's PSD matrix, in seconds.", (0.03, 600)
    )
    prior: float = parameter(
        0.1, "The weight of a plane wave from the track in a speaker's PSD matrix.", (0.001, 100)
    )
    loading: float = parameter(
        0.0001, "Uncorrelated power among what a filter removes; it bounds its gain.", (1e-5, 1)
    )


class InformedMvdr(StreamingSeparator):
    """Every array learns all the time, and the one nearest a speaker makes their stream.

    `filters` has each speaker's array and weights (2, n_microphones, n_bins) for the last block.
    """

    def __init__(self, array: MicrophoneArray, parameters: Parameters, rate: int) -> None:
        if rate != RATE:
            raise InputError(
                f"the separation algorithm 'informed-mvdr' needs conditioning.rate {RATE}, not"
                f" {rate}: its tracker labels no bin above 8 kHz"
            )
        self._members, self._size = members_of(array), len(array)
        self._streams: Streams[Floats] = Streams(parameters.lookback)
        self._models = [
            PsdMatrices(member.array, parameters.prior, parameters.loading)
            for member in self._members
        ]
        self._speaker_rate, self._noise_rate = (
            np.float32(1 - math.exp(-BLOCK / RATE / memory))
            for memory in (parameters.speaker_memory, parameters.noise_memory)
        )
        self.filters: dict[int, tuple[int, Floats]] = {}

    def separate(self, block: SpectralBlock, tracks: Tracks, after_gap: bool) -> list[SpeakerAudio]:
        """The last piece of each stream that has ended, then a piece for each live track."""
        pieces = self._streams.end(block.span, tracks.tracks, after_gap)
        spectra = block.spectra
        for member, models in zip(self._members, self._models, strict=True):
            models.follow({track.id: way_from(member, track) for track in tracks.tracks})
        self._learn(spectra[: -(-block.span.n_samples // HOP)], tracks)

        before = {speaker: array for speaker, (array, _) in self.filters.items()}
        chosen = {t.id: nearest(self._members, t, before.get(t.id)) for t in tracks.tracks}
        self.filters = {id_: (n, self._models[n].filter(id_)) for id_, n in chosen.items()}

        earlier = self._streams.start(block.span, tracks.tracks)
        if earlier:
            history = np.array(self._streams.history, np.float32)
            self._apply(history.reshape(-1, 2, self._size, N_BINS), earlier)
        now = {speaker: np.empty((len(spectra), N_BINS), np.complex64) for speaker in self.filters}
        self._apply(spectra, now)
        self._streams.history.extend(spectra)
        return pieces + self._streams.write(block.span, now, earlier)

    def _learn(self, spectra: Floats, tracks: Tracks) -> None:
        """Equation 12. The labels of a block's last frame stand for the frame before it too."""
        labels = read_bin_labels(tracks.extra)
        if labels is None or not len(spectra):
            return
        owner, speech = labels
        noise = 1 - speech
        rates = {}
        for track in tracks.tracks:
            own = owner == track.slot
            # Speech without an owner may be theirs, and a filter that learnt it would cancel them.
            rest = np.where(owner >= 0, ~own, noise)
            rates[track.id] = self._speaker_rate * own, self._speaker_rate * rest
        for member, models in zip(self._members, self._models, strict=True):
            models.learn(spectra, member.first, self._noise_rate * noise, rates)

    def _apply(self, spectra: Floats, outputs: dict[int, np.ndarray]) -> None:
        for speaker, output in outputs.items():
            array, weights = self.filters[speaker]
            mvdr_kernels.apply(weights, spectra, self._members[array].first, output)
