"""The separator of `ica-phd`: block-wise ICA, aligned to the tracks and stitched by their ids."""

import math
from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.directions import unit_vectors
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.core.types import Floats, Span, SpeakerAudio, Tracks, at_rate
from bss_tracking_ros.dsp.free_field import response_of
from bss_tracking_ros.dsp.plane_waves import wavenumber
from bss_tracking_ros.dsp.stages import StreamingSeparator
from bss_tracking_ros.dsp.stft import FRAME_TIME, HOP, SpectralBlock, frequencies
from bss_tracking_ros.dsp.streams import Streams
from bss_tracking_ros.methods.ica_phd import infomax as block_ica
from bss_tracking_ros.methods.ica_phd.components import (
    Components,
    decompose,
    distances,
    permuted,
    shared,
)
from bss_tracking_ros.methods.ica_phd.infomax import FRAMES

_WIENER = 0.6  # how far the streams are drawn towards a Wiener mask made from their own powers


@dataclass(frozen=True)
class Parameters:
    """Of `aligned-ica`."""

    alignment: str = parameter(
        "soft",
        "`permutation` gives each component to a track of its own; `soft` shares it by distance.",
        choices=("soft", "permutation"),
    )
    components: int = parameter(
        2, "The most speakers that share a bin in a block, up to the microphones.", (2, 3)
    )
    lookback: float = parameter(
        0.7, "Seconds before a track's first block at which its stream starts.", (0, 3)
    )


@dataclass
class _Block:
    """ICA runs only once a track needs it."""

    end: int  # the index of the frame after its last
    spectra: Floats
    n: int
    heading: float  # in its middle
    activities: dict[int, float]  # by id, at its end

    @cached_property
    def components(self) -> Components:
        return decompose(block_ica.by_bin(self.spectra), self.n)


class AlignedIca(StreamingSeparator):
    """A frame is sent once both blocks that hold it are done, so audio comes every 0.32 s."""

    def __init__(self, array: MicrophoneArray, parameters: Parameters, rate: int) -> None:
        self._response, self._n = response_of(array), min(parameters.components, len(array))
        self._frequencies, self._hop = frequencies(rate), at_rate(HOP, rate)
        self._wavenumbers = wavenumber(self._frequencies)
        self._streams: Streams[None] = Streams(parameters.lookback)
        self._recent: deque[tuple[Floats, float]] = deque(maxlen=FRAMES)
        kept = 3 + math.ceil(parameters.lookback / block_ica.INTERVAL)
        self._blocks: deque[_Block] = deque(maxlen=kept)
        self._soft = parameters.alignment == "soft"
        self._sent = 0  # the index of the first frame that has not been

    def separate(self, block: SpectralBlock, tracks: Tracks, after_gap: bool) -> list[SpeakerAudio]:
        """At a block's end: the last piece of each ended stream, then one for each track."""
        span, pieces = block.span, []
        if after_gap:
            pieces = self._streams.end(span, (), gap=True)
            self._recent.clear()
            self._blocks.clear()
            self._sent = span.first_sample // self._hop
        spectra = block.spectra
        if span.last:  # the longest block, so that it holds all that is still to send
            self._recent = deque(self._recent, FRAMES + len(spectra))
        self._recent.extend((spectrum, tracks.heading) for spectrum in spectra)
        if not (span.last or block_ica.ends_a_block(span)):
            return pieces

        end, (frames, headings) = (
            span.first_sample // self._hop + len(spectra),
            zip(*self._recent, strict=True),
        )
        self._recent = deque(self._recent, FRAMES)
        activities = {track.id: track.activity for track in tracks.tracks}
        middle = headings[len(headings) // 2]
        self._blocks.append(_Block(end, np.array(frames), self._n, middle, activities))
        first, self._sent = self._sent, end if span.last else max(end - FRAMES // 2, self._sent)
        length = (span.end_sample if span.last else self._sent * self._hop) - first * self._hop
        due = Span(first * self._hop, length, span.rate, span.last)

        pieces += self._streams.end(due, tracks.tracks, gap=False)
        born = self._streams.start(due, tracks.tracks)
        back = len(self._streams.history) * bool(born)
        self._streams.history.extend([None] * (self._sent - first))
        stitched = dict(
            zip(activities, self._stitched(first - back, self._sent, tracks), strict=True)
        )
        now = {speaker: own[back:] for speaker, own in stitched.items()}
        return pieces + self._streams.write(due, now, {k: stitched[k][:back] for k in born})

    def _stitched(self, first: int, end: int, tracks: Tracks) -> np.ndarray:
        """Each track's frames (n_tracks, n_frames, n_bins), with a fade from block to block."""
        total = np.zeros((len(tracks.tracks), end - first, len(self._wavenumbers)), np.complex64)
        weights = np.zeros(end - first, np.float32)
        for block in self._blocks if tracks.tracks else ():
            start, length = block.end - len(block.spectra), len(block.spectra)
            own = np.arange(max(first, start), min(end, block.end))
            if len(own):
                fade = np.sin(np.pi * (own - start + 0.5) / length).astype(np.float32) ** 2
                total[:, own - first] += fade[:, None] * self._aligned(block, own - start, tracks)
                weights[own - first] += fade
        if self._soft:
            powers = np.abs(total).astype(float) ** 2 + 1e-100
            total += _WIENER * (total.sum(axis=0) * (powers / powers.sum(axis=0)) - total)
        return total / np.maximum(weights, np.float32(1e-9))[:, None]

    def _aligned(self, block: _Block, frames: np.ndarray, tracks: Tracks) -> np.ndarray:
        """Some frames of a block's components, by the tracks as they were in its middle."""
        age = tracks.span.end_time - FRAME_TIME * (block.end - len(block.spectra) / 2)
        turned = tracks.heading - block.heading
        rows = [
            (
                t.azimuth + turned - age * t.azimuth_rate,
                t.elevation,
                max(t.activity, block.activities.get(t.id, 1)),
            )
            for t in tracks.tracks
        ]
        azimuth, elevation, activity = np.array(rows).T
        directions = unit_vectors(azimuth, elevation)
        images, states = block.components
        steering = self._response.relative_steering(directions, self._frequencies)
        models = steering[:, 1:].transpose(2, 0, 1)
        apart, activity = distances(states, models), activity.clip(0, 1)
        mine = (
            shared(apart, activity, self._wavenumbers) if self._soft else permuted(apart, activity)
        )
        return (mine.astype(np.complex64) @ images[..., frames]).transpose(1, 2, 0)
