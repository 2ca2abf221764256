"""Cancel the robot's own voice: find its delay, keep a filter for its path, and judge the rest."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import fft

from bss_tracking_ros.conditioning.echo_delay import LAGS, LONGEST, DelayFinder, lateness
from bss_tracking_ros.conditioning.echo_path import LEAD, PARTITIONS, EchoPath, spectrum_of
from bss_tracking_ros.conditioning.echo_residue import Residue, likeness
from bss_tracking_ros.core.types import BLOCK, RATE, Floats, at_rate
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.stft import N_BINS, taper

# Durations are in blocks.
_REPLAY = 8  # that a new filter learns from at once
_REACH = LAGS + PARTITIONS + 2  # after which playback has left no echo
_PAUSE = 8  # after which the playback may come back with another delay
_WAIT = LAGS + 4  # for the echo of a new utterance
_ALARM = 4  # for which uncancelled echo spoils the directions
_PATIENCE = 60  # of playback after which a filter that removes nothing is put aside
_LOUDEST = 1e24  # gain of an echo: beyond any two sample formats, and short of overflow
_ONSET = 30.0  # the rise in the playback's power that ends a pause
_GOOD = 0.25  # of the microphones' power: a filter that leaves less is right
_USEFUL = 0.8  # and one that leaves more does nothing
_BETTER = 0.45  # of the output's power, which another filter must undercut
_SUSPECT, _WRONG = 0.3, 0.4  # likeness of error and prediction that shows a changed path
_HARM = 1.5  # of the microphones' power: a filter that leaves more is not subtracted in full
_METER_KEEP = 0.97  # per block
_OVERFLOW = 1e30  # energy of a prediction, which only a damaged playback gives


class Cancelled(NamedTuple):
    """The microphones (n_microphones, n_samples), with the `trust` and `echo` of a `Block`."""

    channels: Floats
    trust: Floats | None = None
    echo: Floats | None = None


class EchoCanceller:
    """Has no filter, and changes no sample, until it has found the playback in a microphone."""

    def __init__(self, n_microphones: int, rate: int) -> None:
        self._rate = rate
        self._size, self._lead, self._longest = (at_rate(n, rate) for n in (BLOCK, LEAD, LONGEST))
        self._playback = np.zeros((_REACH + _REPLAY) * self._size + self._lead, np.float32)
        self._heard: deque[Floats] = deque(maxlen=_REPLAY)
        self._powers: deque[float] = deque(maxlen=_PAUSE + 2)
        self._windows = np.zeros((2, n_microphones, 2 * self._size), np.float32)  # output and echo
        self._finder, self._residue = DelayFinder(self._rate), Residue(self._size + 1)
        self._path: EchoPath | None = None
        self._proven: EchoPath | None = None  # the filter as it was when it last did well
        self._meter = np.zeros(2)  # the power before and after
        self._silent = _REACH
        self._waiting = self._alarm = self._useless = self._strikes = 0

    @property
    def reduction_db(self) -> float | None:
        """How much quieter the microphones have lately become; None without playback."""
        if self._silent >= _REACH:
            return None
        return 10 * math.log10(self._meter[0] / self._meter[1]) if self._meter.all() else 0.0

    @property
    def delay(self) -> float | None:
        """Seconds from the playback to its strongest echo; None without either."""
        return self._path.strongest() / self._rate if self._path and self._silent < _REACH else None

    def skip(self, n_samples: int) -> None:
        """Pass a gap in the input. What was played in it is unknown, but may still be heard."""
        self._playback[:] = 0
        self._windows[:] = 0
        self._heard.clear()
        self._finder = DelayFinder(self._rate)
        self._drift(n_samples / self._size)
        if self._silent < _REACH:
            self._alarm = _ALARM + math.ceil(self._path.delay / self._size) if self._path else _WAIT

    def doubt(self) -> None:
        """Learn the path anew, as for a microphone that has come back."""
        if self._path:
            self._path.doubt(1.0)
            self._alarm = 2 * _ALARM

    def process(self, channels: Floats, playback: Floats, live: list[int]) -> Cancelled:
        """Remove the echo of `playback` (n_samples,) from the `live` `channels`, in place."""
        self._drift(1)
        self._silent = 0 if playback.any() else self._silent + 1
        if self._silent >= _REACH:
            self._heard.clear()
            self._powers.extend([0.0] * (_PAUSE + 2))
            return Cancelled(channels)
        count = len(playback)
        heard, played = (
            np.zeros((len(channels), self._size), np.float32),
            np.zeros(self._size, np.float32),
        )
        heard[live, :count], played[:count] = channels[live], playback
        self._play(played)
        self._heard.append(heard)
        self._windows[..., : self._size] = self._windows[..., self._size :]
        self._windows[..., self._size :] = 0
        trust = residue = None
        if live:
            output, trust, residue = self._cancel(heard, live, count)
            channels[live] = output[live, :count]
        if self._waiting or self._alarm:
            trust = np.zeros(N_BINS, np.float32)
        self._waiting, self._alarm = max(self._waiting - 1, 0), max(self._alarm - 1, 0)
        return Cancelled(channels, trust, residue)

    def _cancel(self, heard: Floats, live: list[int], count: int) -> Cancelled:
        """Predict, subtract, look for a better filter if much is left, and learn."""
        echo = self._predict(self._path, live) if self._path else np.zeros_like(heard)
        if not _energy(echo) < _OVERFLOW:
            self._path = self._proven = None
            self._residue, echo = Residue(self._size + 1), np.zeros_like(heard)
        echo[:, count:] = 0
        output = self._windows[0, :, self._size :] = _subtract(heard, echo)
        before, after = self._power(heard), self._power(output)
        if after < _GOOD * before:
            self._waiting = self._useless = self._strikes = 0
        elif count == self._size and (better := self._search(live, after)):
            self._path, self._useless, self._strikes = better, 0, 0
            self._finder.forget()
            echo = self._predict(better, live)
            output = self._windows[0, :, self._size :] = _subtract(heard, echo)
            after = self._power(output)
        self._windows[1, :, self._size :] = echo
        self._meter += (1 - _METER_KEEP) * ((_energy(heard), _energy(output)) - self._meter)
        if not self._path:
            return Cancelled(output)
        residue, trust = self._learn(self._path, heard - echo, echo, live)
        self._review(self._path, before, after)
        return Cancelled(output, trust, residue)

    def _drift(self, blocks: float) -> None:
        for path in filter(None, (self._path, self._proven)):
            path.delay = min(max(path.delay + blocks * path.rate, 0), self._longest)

    def _play(self, playback: Floats) -> None:
        """Keep the playback. When an utterance starts, wait to see what becomes of its echo."""
        self._playback[: -self._lead - self._size] = self._playback[self._size : -self._lead]
        self._playback[-self._lead - self._size : -self._lead] = playback
        self._finder.play(self._playback[-self._lead - 2 * self._size : -self._lead])
        power = _energy(playback)
        rises = power > _ONSET * max(list(self._powers)[:_PAUSE], default=math.inf)
        if (
            rises and np.count_nonzero(playback) > self._size // 8
        ):  # not a converter's stray last bit
            self._waiting = _WAIT
        self._powers.append(power)

    def _predict(self, path: EchoPath, live: list[int], age: int = 0) -> Floats:
        """The echo in the block that came `age` blocks ago."""
        path.delay = min(max(path.delay, 0), self._longest)
        echo = path.predict(self._playback[: len(self._playback) - age * self._size])
        if len(live) < len(echo):
            echo[[m not in live for m in range(len(echo))]] = 0
        return echo

    def _gain(self, delay: float, live: list[int]) -> float:
        """The microphones' recent power over the playback's: the most that the echo can have."""
        end = len(self._playback) - self._lead - round(delay)
        played = self._power(self._playback[None, end - len(self._heard) * self._size : end])
        return sum(map(self._power, self._heard)) / len(live) / played if played else math.inf

    def _search(self, live: list[int], left: float) -> EchoPath | None:
        """Look for echo in the output, and for a filter that leaves less than `left` of it."""
        delay = self._finder.find(self._windows[0, live[0]])
        if delay is None:
            return None
        self._alarm, self._strikes = _ALARM, self._strikes + 1
        if moved := self._moved(delay, live, left):
            return moved
        if (self._path and self._strikes % _ALARM) or self._gain(delay, live) > _LOUDEST:
            return None
        fresh = self._fresh(delay, live)
        if (
            self._path
            and self._power(self._heard[-1] - self._predict(fresh, live)) > _BETTER * left
        ):
            return None
        return fresh

    def _moved(self, delay: int, live: list[int], left: float) -> EchoPath | None:
        """The proven filter at about `delay`, if it leaves less than `left`."""
        if not self._proven:
            return None
        path, heard = self._proven.copy(), self._heard[-1]
        path.delay = delay
        path.delay += lateness(spectrum_of(heard), spectrum_of(self._predict(path, live)))
        return path if self._power(heard - self._predict(path, live)) < _BETTER * left else None

    def _fresh(self, delay: float, live: list[int]) -> EchoPath:
        """A filter learnt from the blocks before this one."""
        *earlier, newest = self._heard
        path = EchoPath(len(newest), delay, self._gain(delay, live), self._rate)
        for index, heard in enumerate(earlier):
            echo = self._predict(path, live, len(earlier) - index)
            path.adapt(spectrum_of(heard - echo), spectrum_of(echo))
        return path

    def _learn(
        self, path: EchoPath, error: Floats, echo: Floats, live: list[int]
    ) -> tuple[Floats, Floats]:
        """Adapt the filter, and return the residue and the trust."""
        error_spectra, echo_spectra = spectrum_of(error), spectrum_of(echo)
        wrong = likeness(error_spectra, echo_spectra) / len(live)
        if wrong > _SUSPECT:
            self._alarm = _ALARM
        if wrong > _WRONG:
            path.doubt(min(wrong * self._power(error) / (self._power(echo) or math.inf), 1))
        path.adapt(error_spectra, echo_spectra)
        output, removed = fft.rfft(self._windows * taper(self._rate))
        misfit = path.misfit
        if self._strikes and self._alarm:  # the output is plainly echo, whatever the filter expects
            misfit = np.maximum(misfit, np.square(np.abs(output[live[0]])) / 2)
        return self._residue.process(output, removed, misfit)

    def _review(self, path: EchoPath, before: float, after: float) -> None:
        """Remember a filter that does well, and put aside one that has long done nothing."""
        if after < _GOOD * before and not self._alarm:
            self._proven = path.copy()
        self._useless = 0 if after < _USEFUL * before else self._useless + (self._silent == 0)
        if self._useless > _PATIENCE and not self._proven:
            self._path = None

    def _power(self, channels: Floats) -> float:
        """The energy of the slope, in which hum and rumble count for little."""
        return energies(channels, self._rate // RATE)[1]


def _subtract(channels: Floats, echo: Floats) -> Floats:
    """`channels` without `echo`, or without as much of it as they hold if that is far less."""
    output = channels - echo
    if _energy(output) > _HARM * _energy(channels):
        share = float(np.sum(channels * echo, dtype=float)) / _energy(echo)
        output = channels - np.float32(max(share, 0)) * echo
    return output


def _energy(samples: Floats) -> float:
    return energies(np.atleast_2d(samples), 1)[0]


@kernel
def energies(channels: Floats, step: int) -> tuple[float, float]:
    """The sums of the squares of `channels` (n_channels, n_samples), and of their steps."""
    level, slope = 0.0, 0.0
    for c in range(len(channels)):
        row = channels[c]
        for n in range(len(row)):
            level += np.float64(row[n]) ** 2
            slope += np.float64(row[n] - row[max(n - step, 0)]) ** 2
    return level, slope
