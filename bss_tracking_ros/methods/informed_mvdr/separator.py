"""The separator of `informed-mvdr`: lines 20 to 22 of Taseska and Habets' Algorithm 1."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import direction_from, members_of, nearest
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.core.types import BLOCK, RATE, Floats, SpeakerAudio, Track, Tracks
from bss_tracking_ros.dsp.stages import StreamingSeparator
from bss_tracking_ros.dsp.stft import HOP, N_BINS, SpectralBlock
from bss_tracking_ros.dsp.streams import Streams
from bss_tracking_ros.methods.informed_mvdr import mvdr_kernels
from bss_tracking_ros.methods.informed_mvdr.bin_labels import read_bin_labels
from bss_tracking_ros.methods.informed_mvdr.psd_matrices import PsdMatrices, SpeakerRates


@dataclass(frozen=True)
class Parameters:
    """The parameters of the separation algorithm `informed-mvdr`."""

    lookback: float = parameter(
        0.7, "Seconds before a track's birth at which its stream starts.", (0, 3)
    )
    speaker_memory: float = parameter(
        0.11, "The time constant of a speaker's PSD matrix, in seconds of their speech.", (0.03, 60)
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


class SpeakerFilter(NamedTuple):
    """The MVDR filter that makes one speaker's stream."""

    array: int  # the place in the group of the array that it is applied to
    weights: Floats  # (2, n_microphones, n_bins)


class InformedMvdr(StreamingSeparator):
    """Minimum variance distortionless response filters, informed by the tracker's bin labels.

    Every array updates its PSD matrices all the time, and the one nearest a speaker makes their
    stream. `filters` holds the last block's filters by speaker id.
    """

    def __init__(self, array: MicrophoneArray, parameters: Parameters, rate: int) -> None:
        if rate != RATE:
            raise InputError(
                f"the separation algorithm 'informed-mvdr' needs conditioning.rate {RATE}, not"
                f" {rate}: its tracker labels no bin above 8 kHz"
            )
        self._members, self._n_microphones = members_of(array), len(array)
        self._streams: Streams[Floats] = Streams(parameters.lookback)
        self._matrices = [
            PsdMatrices(member.array, parameters.prior, parameters.loading)
            for member in self._members
        ]
        self._speaker_rate, self._noise_rate = (
            np.float32(1 - math.exp(-BLOCK / RATE / memory))
            for memory in (parameters.speaker_memory, parameters.noise_memory)
        )
        self.filters: dict[int, SpeakerFilter] = {}

    def separate(self, block: SpectralBlock, tracks: Tracks, after_gap: bool) -> list[SpeakerAudio]:
        """The last piece of each stream that has ended, then a piece for each live track."""
        last_pieces = self._streams.end(block.span, tracks.tracks, after_gap)
        for member, matrices in zip(self._members, self._matrices, strict=True):
            matrices.follow({track.id: direction_from(member, track) for track in tracks.tracks})
        self._update_matrices(block.spectra[: -(-block.span.n_samples // HOP)], tracks)
        self.filters = {track.id: self._filter_for(track) for track in tracks.tracks}
        return last_pieces + self._write_streams(block, tracks)

    def _update_matrices(self, spectra: Floats, tracks: Tracks) -> None:
        """Equation 12. The labels of a block's last frame stand for the frame before it too."""
        labels = read_bin_labels(tracks.extra)
        if labels is None or not len(spectra):
            return
        speech_absence = 1 - labels.speech_presence
        rates = {}
        for track in tracks.tracks:
            desired = labels.owner == track.slot
            # Speech without an owner may be theirs, and a filter that learnt it would cancel them.
            undesired = np.where(labels.owner >= 0, ~desired, speech_absence)
            rates[track.id] = SpeakerRates(
                self._speaker_rate * desired, self._speaker_rate * undesired
            )
        for member, matrices in zip(self._members, self._matrices, strict=True):
            matrices.update(spectra, member.first, self._noise_rate * speech_absence, rates)

    def _filter_for(self, track: Track) -> SpeakerFilter:
        """The filter at the nearest array. The last block's array is preferred."""
        previous = self.filters.get(track.id)
        array = nearest(self._members, track, previous.array if previous else None)
        return SpeakerFilter(array, self._matrices[array].mvdr_weights(track.id))

    def _write_streams(self, block: SpectralBlock, tracks: Tracks) -> list[SpeakerAudio]:
        """Filter the block for every speaker, and the lookback for those whose stream starts."""
        spectra = block.spectra
        lookback = self._streams.start(block.span, tracks.tracks)
        if lookback:
            history = np.array(self._streams.history, np.float32)
            self._apply(history.reshape(-1, 2, self._n_microphones, N_BINS), lookback)
        outputs = {id_: np.empty((len(spectra), N_BINS), np.complex64) for id_ in self.filters}
        self._apply(spectra, outputs)
        self._streams.history.extend(spectra)
        return self._streams.write(block.span, outputs, lookback)

    def _apply(self, spectra: Floats, outputs: dict[int, np.ndarray]) -> None:
        """Fill each speaker's complex output (n_frames, n_bins) with the filtered `spectra`."""
        for id_, output in outputs.items():
            array, weights = self.filters[id_]
            mvdr_kernels.apply(weights, spectra, self._members[array].first, output)
