"""The separator of `particle-mask`: a soft mask from each track's direction (Pertilä, 22 to 24)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.directions import unit_vectors
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.core.types import Floats, SpeakerAudio, Track, Tracks
from bss_tracking_ros.dsp.stages import StreamingSeparator
from bss_tracking_ros.dsp.stft import (
    FRAME_TIME,
    FREQUENCIES,
    N_BINS,
    SpectralBlock,
)
from bss_tracking_ros.dsp.streams import Streams
from bss_tracking_ros.methods.particle_mask.band_likelihood import BandLikelihood, mel_bands

_SPACING = math.radians(2)
_RING = np.arange(180) * _SPACING
_SILENT = 0.25  # what a speaker without activity keeps of their share
_ONES = np.ones(N_BINS, np.float32)

Sums = dict[int, Floats]  # by id, the recent power (2, n_bands) that was theirs, and all of it


@dataclass(frozen=True)
class Parameters:
    """Of `direction-mask`."""

    min_frequency: float = parameter(
        60.0, "The lowest frequency that a stream keeps, in Hz.", (0, 4000)
    )
    max_frequency: float = parameter(
        7500.0,
        "Higher frequencies take the mean gain of the octave below this, in Hz.",
        (500, 8000),
    )
    bands: int = parameter(200, "The number of mel bands, each of which has a gain.", (2, 1000))
    window_deg: float = parameter(
        20.0, "How far to each side of a track sound counts as the speaker's.", (5, 90)
    )
    smoothing: float = parameter(
        0.03, "The time constant of a speaker's share of a band, in seconds.", (0, 1)
    )
    lookback: float = parameter(
        0.7, "Seconds before a track's birth at which its stream starts.", (0, 3)
    )


class DirectionMask(StreamingSeparator):
    """Each speaker's share of the reference microphone, from the tracks' directions alone."""

    def __init__(self, array: MicrophoneArray, parameters: Parameters, rate: int) -> None:
        own, self._axes = parameters, array.axes
        bands = mel_bands(own.bands, own.min_frequency, own.max_frequency)
        self._to_bands, self._to_bins = (csr_matrix(w, dtype=float) for w in (bands, bands.T))
        self._likelihood = BandLikelihood(array, bands, self._ring(()), stretched=True)
        self._reach = 2 * math.sin(math.radians(own.window_deg) / 2)
        self._keep = math.exp(-FRAME_TIME / own.smoothing) if own.smoothing else 0.0
        edges = own.max_frequency / 2, own.max_frequency
        self._top = slice(*np.searchsorted(FREQUENCIES, edges, "right"))
        self._streams: Streams[Floats] = Streams(own.lookback)
        self._sums: Sums = {}

    def separate(self, block: SpectralBlock, tracks: Tracks, after_gap: bool) -> list[SpeakerAudio]:
        """The last piece of each stream that has ended, then a piece for each live track."""
        pieces = self._streams.end(block.span, tracks.tracks, after_gap)
        spectra = block.spectra
        earlier, sums = (
            self._streams.start(block.span, tracks.tracks),
            {} if after_gap else self._sums,
        )
        if earlier and self._streams.history:
            before, replayed = self._masked(np.array(self._streams.history), tracks.tracks, {})
            earlier, sums = {speaker: before[speaker] for speaker in earlier}, replayed | sums
        self._streams.history.extend(spectra)
        now, self._sums = self._masked(spectra, tracks.tracks, sums)
        return pieces + self._streams.write(block.span, now, earlier)

    def _ring(self, tracks: Sequence[Track]) -> Floats:
        """The directions over which a band is shared out: a ring through the tracks."""
        if len(self._axes) == 1:  # all that a line hears, whichever way it lies
            return np.cos(_RING / 2)[:, None] * self._axes
        azimuth, elevation = np.array([(t.azimuth, t.elevation) for t in tracks] or [(0, 0)]).T
        return unit_vectors(_RING, np.interp(_RING, azimuth, elevation, period=math.tau))

    def _masked(
        self, spectra: Floats, tracks: Sequence[Track], sums: Sums
    ) -> tuple[dict[int, np.ndarray], Sums]:
        """Each speaker's spectra, and the sums after them."""
        if not tracks:
            return {}, {}
        self._likelihood.steer(ring := self._ring(tracks))
        azimuth, elevation, activity = np.array(
            [(t.azimuth, t.elevation, t.activity) for t in tracks]
        ).T
        apart = (ring - unit_vectors(azimuth, elevation)[:, None]) @ self._axes.T
        windows = ((self._reach - np.linalg.norm(apart, axis=2)) / _SPACING + 0.5).clip(0, 1)
        windows = np.vstack([windows, np.ones(len(ring))]).astype(np.float32)
        priors = _SILENT + (1 - _SILENT) * activity.clip(0, 1)[:, None]

        reference = spectra[:, 0, 0] + np.complex64(1j) * spectra[:, 1, 0]
        powers = np.abs(reference[:, :N_BINS]).astype(float) ** 2 + 1e-60
        recent = np.array([sums.get(t.id, np.zeros((2, self._to_bands.shape[0]))) for t in tracks])
        masks = np.empty((len(tracks), *reference.shape), np.float32)
        for frame, (spectrum, power) in enumerate(zip(spectra, powers, strict=True)):
            areas = windows @ np.square(self._likelihood(spectrum, _ONES))
            level = self._to_bands @ power
            recent *= self._keep
            recent[:, 0] += level * areas[:-1] / areas[-1]
            recent[:, 1] += level
            shares = priors * recent[:, 0] / recent[:, 1]
            shares *= 2 * shares > shares.sum(axis=0)
            mask, top = masks[:, frame], self._top
            mask[:, :N_BINS] = (self._to_bins @ shares.T).T
            mask[:, top.stop :] = mask[:, top] @ power[top, None] / power[top].sum()
        ids = [track.id for track in tracks]
        return dict(zip(ids, masks * reference, strict=True)), dict(zip(ids, recent, strict=True))
