"""The default separator: a spatial mixture guided by the tracks, and a Wiener filter."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.core import hermitian
from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.directions import unit_vector
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.core.stft import HOP, WINDOW, Analysis, frequencies
from bss_tracking_ros.core.types import Block, Floats, SpeakerAudio, Track, Tracks
from bss_tracking_ros.separation.mixture_filter import MixtureFilter
from bss_tracking_ros.separation.spatial_model import SpatialModel
from bss_tracking_ros.separation.streams import Streams

_BACKGROUND_LAG = WINDOW // HOP  # frames: the nearest window that shares no sample with this one
_BACKGROUND_KEEP = np.float32(0.4)  # per frame
_ECHO_AS_NOISE = np.float32(2)  # times the echo that is left, which the noise may always take
_NOISE_PRIOR = 0.5  # seconds of sound that the noise's diffuse prior is worth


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
        0.02, "Uncorrelated power in every model; raise it for unequal microphones.", (0.001, 1)
    )
    smoothing: float = parameter(
        0.027, "The time constant of the speakers' spectra, in seconds.", (0.001, 1)
    )
    floor: float = parameter(
        0.01, "The least share of a bin's power that each source gets.", (0.0001, 1)
    )


class SpatialWiener:
    """Each speaker as the reference microphone hears them, without the others and the noise."""

    def __init__(self, array: MicrophoneArray, parameters: Parameters, rate: int) -> None:
        self._array, self._parameters = array, parameters
        self._output = MixtureFilter.mvdr if parameters.output == "mvdr" else MixtureFilter.wiener
        n_bins = len(bins := frequencies(rate))
        self._analysis = Analysis(len(array), n_bins)
        self._diffuse = hermitian.pack(array.diffuse_coherence(bins))
        self._noise = self._new_model(0.0, parameters.noise_memory, _NOISE_PRIOR)
        self._models: dict[int, SpatialModel] = {}
        self._filter = self._new_filter()
        self._streams: Streams[tuple[Floats, Floats]] = Streams(parameters.lookback)
        self._powers = deque([np.zeros(n_bins, np.float32)] * _BACKGROUND_LAG, _BACKGROUND_LAG)

    def process(self, block: Block, tracks: Tracks) -> list[SpeakerAudio]:
        """The last piece of each stream that has ended, then a piece for each live track."""
        pieces = self._streams.end(block.span, tracks.tracks, not self._analysis.continues(block))
        self._follow(tracks.tracks)
        earlier = self._start_streams(block, tracks.tracks)

        spectra = self._analysis.process(block, drain=block.span.last)
        outputs = np.empty((len(self._models), len(spectra), spectra.shape[-1]), np.complex64)
        for frame, spectrum in enumerate(spectra):
            background = self._powers[0]
            if block.echo is not None:
                background = background + _ECHO_AS_NOISE * block.echo
            self._filter.observe(spectrum, background)
            for index in range(len(outputs)):
                self._output(self._filter, index + 1, outputs[index, frame])
            if block.echo is not None:
                outputs[:, frame] *= self._filter.power / (self._filter.power + block.echo)
            self._filter.learn()
            self._streams.history.append((spectrum, background))
            power = self._filter.power
            self._powers.append(power + _BACKGROUND_KEEP * (self._powers[-1] - power))

        now = dict(zip(self._models, outputs, strict=True))
        return pieces + self._streams.write(block.span, now, earlier)

    def _follow(self, tracks: tuple[Track, ...]) -> None:
        """Keep one model for each track, steered to it. Once a block is as good as every frame."""
        if [track.id for track in tracks] != list(self._models):
            own = self._parameters
            variances = dict(zip((None, *self._models), self._filter.variances, strict=True))
            self._models = {
                track.id: self._models.get(track.id)
                or self._new_model(own.direct_share, own.speaker_memory, own.prior)
                for track in tracks
            }
            self._filter = self._new_filter()
            for row, speaker in zip(self._filter.variances, (None, *self._models), strict=True):
                row[:] = variances.get(speaker, 0)
        for track in tracks:
            self._models[track.id].steer(unit_vector(track.azimuth, track.elevation))
        for model in self._filter.models:
            model.refresh()

    def _start_streams(self, block: Block, tracks: tuple[Track, ...]) -> dict[int, np.ndarray]:
        """Open a stream for each new track, and return its spectra from before its birth."""
        if not (earlier := self._streams.start(block.span, tracks)):
            return {}
        born = {k: track for k, track in enumerate(tracks, 1) if track.id in earlier}
        replay = self._new_filter()
        for frame, (spectrum, background) in enumerate(self._streams.history):
            replay.observe(spectrum, background)
            for k, track in born.items():
                self._output(replay, k, earlier[track.id][frame])
        for k in born:
            self._filter.variances[k] = replay.variances[k]
        return earlier

    def _new_model(self, direct: float, memory: float, prior: float) -> SpatialModel:
        loading = self._parameters.loading
        return SpatialModel(self._array.centred, self._diffuse, direct, memory, prior, loading)

    def _new_filter(self) -> MixtureFilter:
        models, own = [self._noise, *self._models.values()], self._parameters
        return MixtureFilter(models, len(self._array), own.smoothing, own.floor)
