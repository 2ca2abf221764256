"""What each channel carries, judged against the others and without the geometry.

Microphones of one array hear the same sound within a few milliseconds, and their levels rise and
fall together. The largest group of channels that do both is taken as the microphones.
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np
from scipy.fft import irfft
from scipy.ndimage import uniform_filter1d
from scipy.sparse.csgraph import connected_components

from bss_tracking_ros.core.types import RATE, Floats
from bss_tracking_ros.doctor.excerpt import Excerpt, Spectra, outer, spectra, unit

LONGEST_LAG = 0.006  # seconds that sound takes across the widest array
_WINDOW = 512
_LONG_WINDOW = 8192  # shows a device's latency, up to a quarter of a second
_SHORTEST = 1.0  # seconds; less shows silence and copies alone
_SIGNIFICANT = 6.0  # standard deviations of a correlation's peak over its other lags
_COPY = 0.985  # the likeness of two channels' phases, pauses included
_DRIFT = 5.0  # dB by which two microphones' levels may move against each other
_STEADY, _LIVELY = 3.0, 5.0  # dB between a channel's quiet and loud moments
_FAINT = 30.0  # dB below the microphones
_MIXED = 0.003  # the power that a mix leaves unexplained, against that of a microphone


class Kind(Enum):
    MICROPHONE = "microphone"
    UNKNOWN = "cannot tell"
    DEAD = "silent"
    NOISE = "noise only"
    NOISY = "noisy"
    COPY = "copy"
    PROCESSED = "processed"
    PLAYBACK = "playback"
    UNRELATED = "other sound"


@dataclass
class Channel:
    """Levels are in dB of full scale. `evidence` says why it is not a microphone."""

    number: int
    level: float
    floor: float
    offset: float
    clipped: float
    invalid: float
    kind: Kind = Kind.UNKNOWN
    evidence: str = ""
    original: int | None = None  # the channel that this one copies
    inverted: bool = False
    gain: float = 0.0  # dB over the median microphone

    @property
    def usable(self) -> bool:
        """Whether it is a microphone, for all that is known."""
        return self.kind in (Kind.MICROPHONE, Kind.UNKNOWN)


@dataclass(frozen=True)
class _Pairs:
    """Each of these is (n_channels, n_channels)."""

    peak: Floats  # of the whitened cross-correlation, with its sign
    significance: Floats
    lag: Floats  # seconds by which the row follows the column
    drift: Floats  # dB


def examine_channels(excerpt: Excerpt, longest_lag: float = LONGEST_LAG) -> list[Channel]:
    """Judge every channel. `longest_lag` bounds the seconds between neighbouring microphones."""
    samples = excerpt.samples
    frames = spectra(samples, _WINDOW, int(excerpt.bandwidth * _WINDOW / RATE))
    level = _decibels(np.square(samples).sum(axis=0, dtype=float) / max(len(samples), 1))
    floor = np.percentile(_decibels(_power(frames[1:]) / (_WINDOW**2 * 3 / 16)), 10, axis=1)
    measured = zip(level, floor, excerpt.offset, excerpt.clipped, excerpt.invalid, strict=True)
    channels = [Channel(number, *values) for number, values in enumerate(measured)]
    for channel in channels:
        if channel.level < max(-160, level.max() - 80):
            channel.kind, channel.evidence = Kind.DEAD, "it carries no signal"
    _mark_copies(channels, frames)
    live = [channel for channel in channels if channel.usable]
    if len(live) > 1 and len(samples) >= _SHORTEST * RATE:
        numbers = [channel.number for channel in live]
        _compare(live, samples[:, numbers], frames[:, numbers], longest_lag)
    for channel in channels:
        if channel.original is not None and not channels[channel.original].usable:
            original = channels[channel.original]
            channel.kind, channel.evidence = original.kind, original.evidence
    return channels


def _mark_copies(channels: list[Channel], frames: Spectra) -> None:
    phases = unit(frames[8::3])
    product = outer(phases).real.mean(axis=0)
    own = np.sqrt(product.diagonal()) + 1e-20
    likeness = np.abs(product) / own / own[:, None]
    for channel in channels:
        for earlier in channels[: channel.number]:
            if (
                channel.usable
                and earlier.usable
                and likeness[channel.number, earlier.number] > _COPY
            ):
                channel.kind, channel.original = Kind.COPY, earlier.number
                channel.evidence = f"it has the signal of channel {earlier.number}"


def _compare(live: list[Channel], samples: Floats, frames: Spectra, longest_lag: float) -> None:
    envelope = _envelope(frames)
    swing = np.subtract(*np.percentile(envelope, [97, 5], axis=1))
    pairs = _measure_pairs(samples, envelope)
    related = pairs.significance > _SIGNIFICANT
    alike = related & (np.abs(pairs.lag) <= longest_lag) & (pairs.drift < _DRIFT)
    labels = connected_components(alike, directed=False)[1]
    size = np.bincount(labels)[labels]
    if size.max() == 1 and swing.max() < _LIVELY:
        return
    # Where no group is largest, a microphone is what varies, though not down to digital silence.
    anchor = max(range(len(live)), key=lambda i: (size[i], swing[i] > _LIVELY, -swing[i]))
    group = np.flatnonzero(labels == labels[anchor])
    usual = float(np.median([live[i].level for i in group]))
    usual_swing = float(np.median(swing[group]))
    # Noise makes a channel's phases unlike the others'. A changed gain does not.
    usual_peak = np.median(np.abs(pairs.peak * (1 - np.eye(len(live))))[group][:, group].max(1))
    for index, channel in enumerate(live):
        channel.gain = channel.level - usual
        if index in group:
            channel.kind = Kind.MICROPHONE
            continue
        nearest = group[pairs.significance[index, group].argmax()]
        lag, peak = pairs.lag[index, nearest], abs(pairs.peak[index, nearest])
        heard = related[index, nearest]
        if channel.gain < -_FAINT and (not heard or swing[index] < _STEADY):
            verdict = Kind.DEAD, f"it is {-channel.gain:.0f} dB below the microphones"
        elif swing[index] < _STEADY and peak < 0.1:
            verdict = Kind.NOISE, "its level is steady, and it does not hear what the others do"
        elif not heard:
            verdict = Kind.UNRELATED, "its sound is not what the microphones hear"
        elif lag > longest_lag:
            verdict = Kind.PROCESSED, f"it comes {1000 * lag:.0f} ms after the microphones"
        elif lag < -longest_lag:
            verdict = Kind.PLAYBACK, f"it comes {-1000 * lag:.0f} ms before the microphones"
        elif _misses_sound(envelope[index], envelope[nearest]):
            verdict = Kind.PLAYBACK, "the microphones hear it, but it does not hear the room"
        elif swing[index] < usual_swing and peak < 0.6 * usual_peak:
            verdict = Kind.NOISY, "its own noise covers quiet sounds"
        else:
            text = f"its level moves by {pairs.drift[index, nearest]:.0f} dB against the others'"
            if swing[index] < usual_swing:
                text += ", which noise of its own could cause too"
            verdict = Kind.PROCESSED, text
        channel.kind, channel.evidence = verdict
        if len(group) == 1 and channel.kind not in (Kind.DEAD, Kind.NOISE):
            channel.evidence += f" (or channel {live[anchor].number} is the odd one)"
    microphones = [live[index] for index in group]
    if len(group) > 1:
        _mark_inverted(microphones, frames[:, group], pairs.peak[np.ix_(group, group)])
    if len(group) > 2:
        _mark_mixes(microphones, frames[::4, group], np.median(envelope[group], axis=0))


def _envelope(frames: Spectra) -> Floats:
    """Levels in dB over 0.2 s, (n_channels, n_frames).

    Each band counts alike, so that a room's resonance at one microphone does not rule its level.
    """
    edges = [6, 16, 28, 44, 68, 104]  # 190 Hz to 3.2 kHz
    power = np.add.reduceat(np.square(np.abs(frames[: edges[-1]])), edges[:-1]).astype(float)
    smooth = uniform_filter1d(power, 12, axis=2)
    return _decibels(np.maximum(smooth, 1e-7 * smooth.mean(axis=2, keepdims=True))).mean(axis=0)


def _measure_pairs(samples: Floats, envelope: Floats) -> _Pairs:
    phases = unit(spectra(samples, _LONG_WINDOW, _LONG_WINDOW // 5))
    phases[: 100 * _LONG_WINDOW // RATE] = 0
    count = samples.shape[1]
    peak, significance, lag, drift = np.zeros((4, count, count))
    for row in range(count):
        cross = (phases @ phases[:, row, :, None].conj())[..., 0].conj() / phases.shape[2]
        correlation = irfft(cross.T, _LONG_WINDOW) * _LONG_WINDOW / (2 * len(phases))
        best = np.abs(correlation).argmax(axis=1)
        peak[row] = correlation[np.arange(count), best]
        noise = 1.48 * np.median(np.abs(correlation[:, : _LONG_WINDOW // 8]), axis=1)
        significance[row] = np.abs(peak[row]) / (noise + 1e-12)
        lag[row] = ((best + _LONG_WINDOW // 2) % _LONG_WINDOW - _LONG_WINDOW // 2) / RATE
        drift[row] = np.subtract(*np.percentile(envelope - envelope[row], [95, 5], axis=1))
    return _Pairs(peak, np.minimum(significance, significance.T), lag, drift)


def _misses_sound(own: Floats, microphone: Floats) -> bool:
    """Whether the channel stays far down at times when the microphone is loud."""
    loud = microphone > np.percentile(microphone, 60)
    return bool(np.subtract(*np.percentile((own - microphone)[loud], [90, 10])) > 20)


def _mark_inverted(microphones: list[Channel], frames: Spectra, peak: Floats) -> None:
    """Long waves reach near microphones in phase; far ones must show it in their peak too."""
    likeness = outer(unit(frames[3:12])).real.mean(axis=0)
    agreed = np.where(likeness * peak > 0, likeness, 0.0)
    side = np.linalg.eigh(agreed)[1][:, -1] > 0
    if side.all() or not side.any() or agreed[np.ix_(side, ~side)].min() > -0.3:
        return
    fewer = side if 2 * side.sum() < len(side) + (not side[0]) else ~side
    for channel, inverted in zip(microphones, fewer, strict=True):
        channel.inverted = bool(inverted)


def _mark_mixes(microphones: list[Channel], frames: Spectra, envelope: Floats) -> None:
    """A beam that is formed from the other channels has no noise of its own, even in pauses."""
    quiet = frames[len(frames) // 3 :][..., envelope <= np.percentile(envelope, 30)]
    if quiet.shape[2] < 3 * len(microphones):
        return
    quiet = quiet / (np.linalg.norm(quiet, axis=1, keepdims=True) + np.float32(1e-20))
    power, vectors = np.linalg.eigh(outer(quiet).astype(complex))
    if np.median(power[:, 0] / (power[:, 1] + 1e-12)) < _MIXED and np.median(power[:, 1]) > 1e-3:
        share = np.abs(vectors[:, :, 0]).mean(axis=0) * np.abs(quiet).mean(axis=(0, 2))
        mix = microphones[share.argmax()]
        mix.kind, mix.evidence = Kind.PROCESSED, "it is a mix of the other channels"


def _power(frames: Spectra) -> Floats:
    return np.square(np.abs(frames)).sum(axis=0, dtype=float)


def _decibels(power: Floats) -> Floats:
    return 10 * np.log10(power + 1e-30)
