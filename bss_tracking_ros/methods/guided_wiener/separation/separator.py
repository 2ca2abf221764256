"""The default separator: a spatial mixture guided by the tracks, and a Wiener filter."""

import math
from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.core.types import BLOCK, RATE, Floats, SpeakerAudio, Tracks
from bss_tracking_ros.dsp.free_field import response_of
from bss_tracking_ros.dsp.stages import StreamingSeparator
from bss_tracking_ros.dsp.stft import FRAME_TIME, SpectralBlock, frequencies
from bss_tracking_ros.dsp.streams import Streams
from bss_tracking_ros.methods.guided_wiener.separation import rows
from bss_tracking_ros.methods.guided_wiener.separation.mixture_filter import MixtureFilter
from bss_tracking_ros.methods.guided_wiener.separation.spatial_model import SpatialModels

_NOISE_PRIOR = 0.5  # seconds of sound that the noise's diffuse prior is worth
_QUIET = 0.1  # the activity below which a speaker's model is refreshed as seldom as the noise's
_SELDOM = 3  # times `refresh`
Heard = tuple[Floats, Floats | None]  # a frame's spectrum, and the echo that is left in it


@dataclass(frozen=True)
class Parameters:
    """Of `spatial-wiener`."""

    output: str = parameter(
        "wiener",
        "`wiener` removes the most of other talkers; `mvdr` leaves the talker undistorted.",
        choices=("wiener", "mvdr"),
    )
    lookback: float = parameter(
        0.7, "Seconds before a track's birth at which its stream starts.", (0, 3)
    )
    speaker_memory: float = parameter(
        0.24, "Seconds of a speaker's own sound that their model keeps.", (0.03, 60)
    )
    noise_memory: float = parameter(
        3.2, "Seconds of noise that the noise's model keeps.", (0.03, 600)
    )
    prior: float = parameter(
        0.16, "Seconds of sound that a track's direction is worth to the model.", (0.01, 60)
    )
    direct_share: float = parameter(
        0.8, "The share of a speaker's sound that is expected to come straight from them.", (0.1, 1)
    )
    loading: float = parameter(
        0.01, "Uncorrelated power in every model; raise it for unequal microphones.", (0.001, 1)
    )
    smoothing: float = parameter(
        0.027, "The time constant of the speakers' spectra, in seconds.", (0.001, 1)
    )
    floor: float = parameter(
        0.01, "The least share of a bin's power that each source gets.", (0.0001, 1)
    )
    network: bool = parameter(True, "Have a small network correct each source's share of a bin.")
    refresh: float = parameter(
        0.064,
        "Seconds between a talker's filter updates; thrice that for noise and pauses.",
        (0.032, 1),
    )
    skip_frames: bool = parameter(
        False, "Filter only every second frame, which halves the work and separates less."
    )


class SpatialWiener(StreamingSeparator):
    """Each speaker as the reference microphone hears them, without the others and the noise."""

    def __init__(self, array: MicrophoneArray, parameters: Parameters, rate: int) -> None:
        self._parameters = own = parameters
        self._stride = 2 if own.skip_frames else 1
        self._n_bins = len(bins := frequencies(rate))
        self._models = SpatialModels(response_of(array), bins)
        self._models.rearrange([None], self._settings(0.0, _NOISE_PRIOR, own.noise_memory))
        self._filter = MixtureFilter(
            self._models, own.smoothing / self._stride, own.floor, own.network
        )
        self._keys: list[int] = [0]  # of the sources: 0 for the noise, and the tracks' ids
        self._blocks, self._period = 0, round(own.refresh * RATE / BLOCK)
        self._streams: Streams[Heard | None] = Streams(own.lookback)

    def separate(self, block: SpectralBlock, tracks: Tracks, after_gap: bool) -> list[SpeakerAudio]:
        """The last piece of each stream that has ended, then a piece for each live track."""
        pieces = self._streams.end(block.span, tracks.tracks, after_gap)
        self._follow(tracks)
        if earlier := self._streams.start(block.span, tracks.tracks):
            self._look_back(earlier)

        spectra = block.spectra
        outputs = np.zeros((len(spectra), len(self._keys) - 1, self._n_bins), np.complex64)
        for frame in range(len(spectra)):
            heard = None if (frame + 1) % self._stride else (spectra[frame], block.echo)
            if heard:
                self._split(self._filter, *heard, outputs[frame])
                self._filter.learn()
            self._streams.history.append(heard)
        now = {track.id: outputs[:, k] for k, track in enumerate(tracks.tracks)}
        return pieces + self._streams.write(block.span, now, earlier)

    def _split(
        self, own: MixtureFilter, spectrum: Floats, echo: Floats | None, outputs: np.ndarray
    ) -> None:
        own.room[rows.ECHO] = 0 if echo is None else echo
        own.process(spectrum, outputs)
        if self._parameters.output == "mvdr":
            for k, out in enumerate(outputs, 1):
                own.mvdr(k, out)
        if echo is not None:
            outputs *= own.room[rows.POWER] / (own.room[rows.POWER] + echo)
        if self._stride > 1:  # windows that overlap by half also add up to a constant
            outputs *= self._stride

    def _follow(self, tracks: Tracks) -> None:
        """Keep one model for each source, and steer those whose turn it is."""
        sources = {0: (0.0, 0.0, 0.0)} | {
            track.id: (track.azimuth, track.elevation, track.activity) for track in tracks.tracks
        }
        known = self._keys if self._blocks else []
        if (keys := list(sources)) != self._keys:
            own = self._parameters
            kept = [self._keys.index(key) if key in self._keys else None for key in keys]
            fresh = self._settings(own.direct_share, own.prior, own.speaker_memory)
            self._models.rearrange(kept, fresh)
            self._filter.rearrange(kept)
            self._keys = keys
        self._blocks += 1
        for k, (key, (azimuth, elevation, activity)) in enumerate(sources.items()):
            period = self._period * (_SELDOM if activity < _QUIET else 1)
            if (self._blocks + k) % period == 0 or key not in known:
                level = math.cos(elevation)
                way = level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)
                self._models.refresh(k, way)

    def _look_back(self, earlier: dict[int, np.ndarray]) -> None:
        """Fill in the spectra of new streams from before their births."""
        history, replay = self._streams.history, self._filter.twin()
        outputs = np.zeros((len(history), len(self._keys) - 1, self._n_bins), np.complex64)
        for heard, out in zip(history, outputs, strict=True):
            if heard:
                self._split(replay, *heard, out)
        for speaker, spectra in earlier.items():
            k = self._keys.index(speaker)
            spectra[:] = outputs[:, k - 1]
            self._filter.sources[k], self._filter.history[k] = replay.sources[k], replay.history[k]

    def _settings(self, direct: float, prior: float, memory: float) -> tuple[float, ...]:
        step = self._stride * FRAME_TIME
        return direct, prior / step, self._parameters.loading, min(step / memory, 1.0)
