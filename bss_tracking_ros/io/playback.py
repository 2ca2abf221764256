"""What the robot's loudspeaker plays, lined up with the microphones' samples."""

import numpy as np
import soxr

from bss_tracking_ros.core.types import RATE, Floats, Span

_JOIN = 1 / 16  # seconds; audio that comes this soon after the queue's end continues it
_LONGEST = 120  # seconds that may wait to be played


class Playback:
    """A model of a player: audio starts when it comes, or else when what came before has ended.

    So a synthesizer may send a sentence at once, or piece by piece in real time. Positions count
    the microphones' samples at the rate `to`. The echo canceller finds the delay that is left.
    """

    def __init__(self, to: int = RATE) -> None:
        self._to = to
        self._samples: Floats = np.zeros(0, np.float32)
        self._first = 0  # the position of `_samples`
        self._end = -np.inf  # with what the resampler still holds
        self._rate, self._resampler = 0, None

    def add(self, samples: Floats, rate: int, position: int) -> None:
        """Queue `samples` (n_samples, n_channels), sent at `position`. Empty ones stop it."""
        if not len(samples):
            self.clear()
            return
        if position > self._end + _JOIN * self._to or rate != self._rate:
            start = max(position, self._first + len(self._samples))
            if len(self._samples) and start - self._first < _LONGEST * self._to:
                self._samples = np.pad(self._samples, (0, start - self._first - len(self._samples)))
            else:
                self._samples, self._first = self._samples[:0], position
            self._end, self._rate = self._first + len(self._samples), rate
            self._resampler = None if rate == self._to else soxr.ResampleStream(rate, self._to, 1)
        mono = np.nan_to_num(samples, posinf=0, neginf=0).mean(axis=1, dtype=np.float32)
        self._end += len(mono) * self._to / rate
        if self._resampler:
            mono = self._resampler.resample_chunk(mono)
        self._samples = np.concatenate([self._samples, mono])[: _LONGEST * self._to]

    def clear(self) -> None:
        """Forget what has not been played."""
        self._samples, self._first, self._end = self._samples[:0], 0, -np.inf

    def pending(self, span: Span) -> bool:
        """Whether it plays as `span` starts, and the rest of that span may be on its way."""
        return span.first_sample <= self._end and self._first + len(self._samples) < span.end_sample

    def take(self, span: Span) -> Floats:
        """What was played during `span`. Anything earlier is forgotten."""
        if self._resampler and self._first + len(self._samples) < span.end_sample:
            rest = self._resampler.resample_chunk(self._samples[:0], last=True)
            self._samples = np.concatenate([self._samples, rest])
            self._rate, self._resampler = 0, None
        played = np.zeros(span.n_samples, np.float32)
        part = self._samples[max(span.first_sample - self._first, 0) :]
        at = max(self._first - span.first_sample, 0)
        part = part[: max(span.n_samples - at, 0)]
        played[at : at + len(part)] = part
        done = min(max(span.end_sample - self._first, 0), len(self._samples))
        self._samples, self._first = self._samples[done:], self._first + done
        return played
