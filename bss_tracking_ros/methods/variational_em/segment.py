"""Separate one segment of a recording again, given what the default separator made of it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import members_of
from bss_tracking_ros.core.types import RATE, Floats, at_rate
from bss_tracking_ros.methods.variational_em import blind, starts
from bss_tracking_ros.methods.variational_em.blockwise import blockwise
from bss_tracking_ros.methods.variational_em.cleaning import denoised, dereverberated
from bss_tracking_ros.methods.variational_em.inference import Start, VariationalEm
from bss_tracking_ros.methods.variational_em.parameters import Parameters

_BLOCK_TIME = 0.512  # seconds in a block of the baseline
_LEFT = 0.1  # of the power that no stream has, which dereverberation is to leave
_SETTLED = 0.5  # seconds over which a stream is matched with an array


class Sighting(NamedTuple):
    """A speaker's track: seconds into the segment, azimuths, elevations and activities."""

    times: Floats
    azimuth: Floats
    elevation: Floats
    activity: Floats


class Transform:
    """An STFT of whole signals, with a sine window and a hop of a quarter of it."""

    def __init__(self, window: float, rate: int) -> None:
        self._hop = at_rate(fft.next_fast_len(round(window * RATE / 4), real=True), rate)
        self._taper = np.sin(np.pi * np.arange(4 * self._hop, dtype=np.float32) / (4 * self._hop))
        self.frame_time = self._hop / rate
        self.frequencies = np.arange(2 * self._hop * RATE // rate + 1) / (4 * self.frame_time)

    def spectra(self, signals: Floats) -> np.ndarray:
        """Up to 8 kHz. Frame k is centred k - 1 hops into the `signals` (n, n_samples)."""
        hop = self._hop
        padded = np.pad(signals, ((0, 0), (3 * hop, 3 * hop + -signals.shape[1] % hop)))
        frames = np.lib.stride_tricks.sliding_window_view(padded, 4 * hop, axis=1)[:, ::hop]
        return np.array([fft.rfft(own * self._taper)[:, : len(self.frequencies)] for own in frames])

    def signals(self, spectra: np.ndarray, n_samples: int) -> Floats:
        """The inverse of `spectra`."""
        frames = fft.irfft(spectra, 4 * self._hop) * self._taper / 2
        hops, end = frames.reshape(*frames.shape[:2], 4, -1), frames.shape[1]
        total = np.sum([hops[:, 3 - n : end - n, n] for n in range(4)], axis=0)
        return total.reshape(len(spectra), -1)[:, :n_samples]


def separate(
    samples: Floats,
    streams: Floats,
    sightings: list[Sighting],
    array: MicrophoneArray,
    parameters: Parameters,
    rate: int,
    progress: Callable[[float], None] = lambda _: None,
) -> Floats:
    """Better `streams` (n_speakers, n_samples) of `samples` (n_microphones, n_samples).

    Above 8 kHz they stay as they are. `progress` gets the share of the work that is done.
    """
    transform = Transform(parameters.window, rate)
    mixture, given = transform.spectra(samples), transform.spectra(streams)
    level = np.sqrt((np.abs(mixture).astype(float) ** 2).mean(axis=(0, 1)))
    if not level.any():
        return streams
    level = np.maximum(level, 1e-6 * level.max()).astype(np.float32)
    mixture, given = mixture / level, given / level
    references = _references(mixture, given, array, transform.frame_time)
    if parameters.dereverberate:
        left = np.abs(mixture[0] - given.sum(axis=0)) ** 2
        wanted = (np.abs(given) ** 2).sum(axis=0) + _LEFT * left + 1e-4
        mixture = dereverberated(mixture, wanted, transform.frame_time)

    if parameters.start == "blind":
        start = _blind_start(mixture, sightings, array, transform, parameters.components)
        colouring = np.tile(np.eye(len(array)), (len(level), 1, 1))
    else:
        mixture, start, colouring = starts.from_streams(
            mixture, given, references, parameters.components, transform.frame_time
        )
    images = _images(mixture, start, parameters, transform.frame_time, progress)
    found = np.array(
        [
            np.einsum("fli,ilf->lf", colouring[:, reference], image)
            for reference, image in zip(references, images, strict=True)
        ]
    )
    found += parameters.blend * (given - found)
    if parameters.denoise:
        found = np.array(list(map(denoised, found, given.any(axis=2))))
    change = level * (found - given)
    return streams + transform.signals(change, streams.shape[1]).astype(np.float32)


def _images(
    mixture: np.ndarray,
    start: Start,
    own: Parameters,
    frame_time: float,
    progress: Callable[[float], None],
) -> np.ndarray:
    if own.filters == "block-wise":
        return blockwise(mixture, start, round(_BLOCK_TIME / frame_time), own.iterations, progress)
    return VariationalEm(mixture, start, own.filters == "coupled").run(own.iterations, progress)


def _references(
    mixture: np.ndarray, streams: np.ndarray, array: MicrophoneArray, frame_time: float
) -> np.ndarray:
    """The microphone (n_speakers, n_frames) that each stream is of: the first of some array."""
    firsts = np.array([member.columns.start for member in members_of(array)])
    heard = mixture[firsts] / (np.abs(mixture[firsts]) + 1e-9)
    likeness = np.einsum("alf,jlf->ajl", heard, streams.conj()).real
    return firsts[uniform_filter1d(likeness, round(_SETTLED / frame_time)).argmax(axis=0)]


def _blind_start(
    mixture: np.ndarray,
    sightings: list[Sighting],
    array: MicrophoneArray,
    transform: Transform,
    n_components: int,
) -> Start:
    """The tracks give only the number of talkers, their common elevation, and who is who."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    elevations = np.concatenate([seen.elevation for seen in sightings])
    elevation = float(np.median(elevations)) if len(elevations) else 0.0
    candidates = blind.Candidates(array, transform.frequencies, elevation)
    paths = candidates.localize(mixture, transform.frame_time, len(sightings))
    times = (np.arange(paths.shape[1]) - 1) * transform.frame_time
    nearness = [
        [
            np.cos(np.interp(seen.times, times, path) - seen.azimuth) @ seen.activity
            for path in paths
        ]
        for seen in sightings
    ]
    filters = candidates.filters(paths[linear_sum_assignment(nearness, maximize=True)[1]])
    return starts.from_masks(mixture, blind.soft_masks(mixture, filters), filters, n_components)
