"""When each sound reached each microphone, and how alike they hear the room, with no geometry."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import irfft
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from bss_tracking_ros.core.array import SPEED_OF_SOUND
from bss_tracking_ros.core.types import RATE, Floats
from bss_tracking_ros.doctor.channels import LONGEST_LAG
from bss_tracking_ros.doctor.excerpt import Spectra, outer, spectra, unit

_WINDOW = 512
_FRAMES = 6  # to a sound: 0.1 s
_LOWEST_BIN = 8  # 250 Hz
_FINE = 4  # steps of a correlation to a sample
_LEAST_WEIGHT = 25.0  # bins of onset in a sound
_LEAST_CLARITY = 0.45
_MOST_SOUNDS = 160
ENOUGH = 8  # sounds to judge a geometry by


@dataclass(frozen=True)
class Arrivals:
    """What the microphones heard."""

    leads: Floats  # (n_sounds, n_microphones) in metres of travel, about their mean; in time order
    frequency: Floats  # (n_bins,) in Hz
    ambience: Spectra  # (n_bins, n_microphones, n_microphones): the coherence between the sounds

    @cached_property
    def fading(self) -> slice | None:
        """The bins over which the ambience's coherence falls to a half, as a room's does.

        None where it is low from the start, as that of the microphones' own noise is, where it
        never falls, and where it only turns, as that of a single wave does.
        """
        first, second = np.triu_indices(self.ambience.shape[1], 1)
        mean = self.ambience[3:, first, second].real.mean(axis=1)
        mean = uniform_filter1d(mean, 3)
        top = int(mean[:12].argmax())
        below = np.flatnonzero(mean[top:] < 0.5)
        if mean[top] < 0.85 or not len(below):
            return None
        stop = 3 + top + int(below[0])
        if np.abs(self.ambience[stop, first, second]).mean() > 0.85:
            return None
        return slice(max(3, stop // 3), stop)

    def of(self, microphones: list[int]) -> "Arrivals":
        """What some of the microphones heard."""
        leads = self.leads[:, microphones]
        ambience = self.ambience[:, microphones][:, :, microphones]
        return Arrivals(leads - leads.mean(1, keepdims=True), self.frequency, ambience)


def measure_arrivals(samples: Floats, bandwidth: float) -> Arrivals:
    """Time the clearest onsets in `samples` (n_samples, n_microphones), ahead of their echoes."""
    frames = spectra(samples, _WINDOW, int(bandwidth * _WINDOW / RATE))
    frames /= np.abs(frames).mean(axis=(0, 2))[:, None] + np.float32(1e-20)
    frequency = np.arange(len(frames)) * RATE / _WINDOW
    power = np.square(np.abs(frames)).mean(axis=1) + np.float32(1e-20)
    smooth = lfilter([0.4], [1, -0.6], power, axis=1)
    before = np.concatenate([np.repeat(power[:, :1], 2, axis=1), smooth], axis=1)[:, :-2]
    floor = np.percentile(smooth, 15, axis=1, keepdims=True)
    weight = np.clip(1 - (5 * floor + 2 * before) / power, 0, 1).astype(np.float32)
    weight[:_LOWEST_BIN] = 0

    count = frames.shape[2] // _FRAMES
    grouped = weight[:, : count * _FRAMES].reshape(len(frames), count, _FRAMES)
    total = grouped.sum(axis=(0, 2))
    chosen = np.sort(np.argsort(-total)[: min(_MOST_SOUNDS, np.sum(total > _LEAST_WEIGHT))])
    delays: Floats = np.zeros((0, samples.shape[1]))
    if len(chosen):
        at = chosen[:, None] * _FRAMES + np.arange(_FRAMES)
        sounds = unit(frames[:, :, at]) * np.sqrt(grouped[:, None, chosen] / total[chosen, None])
        delays, clarity = _align(np.ascontiguousarray(sounds.transpose(1, 2, 3, 0)), frequency)
        clear = clarity > max(_LEAST_CLARITY, 0.7 * float(np.percentile(clarity, 80)))
        delays = delays[clear]
    leads = SPEED_OF_SOUND * (delays.mean(axis=1, keepdims=True) - delays)

    # What dies away is reverberation, which comes from all around. A fan or a hiss does not.
    tails = (power < before) * np.clip(1 - 3 * floor / smooth, 0.05, 1)
    frames *= (tails / np.sqrt(np.maximum(power, before))).astype(np.float32)[:, None]
    product = outer(frames)
    own = np.sqrt(np.einsum("fii->fi", product).real) + np.float32(1e-15)
    ambience = product / own[:, None] / own[:, :, None]
    return Arrivals(leads, frequency, ambience)


def _align(sounds: Spectra, frequency: Floats) -> tuple[Floats, Floats]:
    """Delays (n_sounds, n_microphones) in seconds, and how well they align each sound, up to 1.

    `sounds` is (n_microphones, n_sounds, n_frames, n_bins). Each microphone in turn is aligned with
    the sum of the others, so that all of them settle on one talker where several speak.
    """
    count = len(sounds)
    delays, aligned = np.zeros(sounds.shape[:2]), np.zeros_like(sounds)
    aligned[0] = sounds[0]
    beam = sounds[0].copy()
    for index in [*range(1, count), *range(count), *range(count)]:
        beam -= aligned[index]
        delays[index] = _peak((sounds[index] * beam.conj()).sum(axis=1))
        turn = np.exp(2j * np.pi * delays[index, :, None] * frequency).astype(np.complex64)
        aligned[index] = sounds[index] * turn[:, None]
        beam += aligned[index]
    return delays.T, (np.square(np.abs(beam)).sum(axis=(1, 2)) - count) / (count * (count - 1))


def _peak(cross: Spectra) -> Floats:
    """The delay in seconds that each cross-spectrum (n_sounds, n_bins) shows."""
    reach = int(LONGEST_LAG * RATE * _FINE)
    correlation = irfft(cross, _WINDOW * _FINE)[:, np.arange(-reach - 1, reach + 2)]
    best = correlation[:, 1:-1].argmax(axis=1)
    left, middle, right = (correlation[np.arange(len(best)), best + step] for step in range(3))
    between = 0.5 * (left - right) / np.minimum(left - 2 * middle + right, -1e-20)
    return (best - reach + np.clip(between, -1, 1)) / (RATE * _FINE)


def gaps(leads: Floats) -> Floats:
    """How far apart the sounds' directions are, (n_sounds, n_sounds): about radians, up to 2."""
    size = np.percentile(np.linalg.norm(leads, axis=1), 80) + 1e-3
    return np.linalg.norm(leads[:, None] - leads, axis=2) / size
