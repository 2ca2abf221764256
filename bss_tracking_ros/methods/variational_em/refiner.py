"""Hold the default separator's steps back, and replace their audio segment by segment."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import ArrayGroup, members_of
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.types import Block, Floats, Span, Step
from bss_tracking_ros.methods.guided_wiener.separation import separator as spatial_wiener
from bss_tracking_ros.methods.variational_em.parameters import Parameters
from bss_tracking_ros.methods.variational_em.segment import Sighting, separate

_OVERLAP = 0.1  # of a segment, in which it fades into the next
_STREAM_DELAY = 0.2  # seconds beyond the lookback after which no piece can come for a sample
_MOST_COUPLED = 4  # microphones; time grows with their cube, and memory with their square


def first_pass(
    array: MicrophoneArray, parameters: Parameters, rate: int
) -> spatial_wiener.SpatialWiener:
    """The separator whose streams are refined."""
    own = spatial_wiener.Parameters(lookback=parameters.lookback)
    return spatial_wiener.SpatialWiener(array, own, rate)


class _Held(NamedTuple):
    step: Step
    clean: Block
    changes: list[Floats]  # to each piece of the step's audio


class Refiner:
    """Every step comes back once and in order, with the same tracks and pieces.

    `progress` gets the seconds of the input that the work has reached, at each iteration.
    """

    def __init__(
        self,
        array: MicrophoneArray,
        parameters: Parameters,
        rate: int,
        progress: Callable[[float], None],
    ) -> None:
        if parameters.start == "blind" and isinstance(array, ArrayGroup):
            raise InputError(
                f"separation.start 'blind' takes one array, and {array.name!r} holds several"
            )
        if parameters.filters == "coupled" and len(array) > _MOST_COUPLED:
            raise InputError(
                f"separation.filters 'coupled' takes at most {_MOST_COUPLED} microphones, and"
                f" {array.name!r} has {len(array)}; set it to 'independent'"
            )
        self._array, self._parameters, self._rate = array, parameters, rate
        self._progress = progress
        self._length = round(parameters.segment * rate)
        self._overlap = round(_OVERLAP * self._length)
        # So much must follow a segment: its late pieces, and enough for a last one.
        self._ahead = max(round((parameters.lookback + _STREAM_DELAY) * rate), self._length // 3)
        self._held: deque[_Held] = deque()
        self._start = 0  # of the next segment
        self._fades_in = False

    def process(self, step: Step, clean: Block) -> list[Step]:
        """The steps that are now final. `clean` is this one's block after conditioning."""
        self._held.append(_Held(step, clean, [np.zeros_like(own.samples) for own in step.audio]))
        done = []
        while self._held and clean.span.end_sample >= self._next() + self._length + self._ahead:
            done += self._refine(self._start + self._length, last=False)
        return done + self.finish() if clean.span.last else done

    def finish(self) -> list[Step]:
        """All that are still held."""
        done = []
        while self._held:
            end, usual = self._held[-1].clean.span.end_sample, self._next() + self._length
            last = end < usual + self._ahead
            done += self._refine(end if last else usual, last)
        return done

    def _next(self) -> int:
        """Where the next segment starts, which is after a gap if it would start in one."""
        first = self._held[0].clean.span.first_sample
        if first >= self._start + self._overlap * self._fades_in:
            self._start, self._fades_in = first, False
        return self._start

    def _refine(self, end: int, last: bool) -> list[Step]:
        span = Span(self._start, end - self._start, self._rate)
        fade, weights = np.linspace(0, 1, self._overlap), np.ones(span.n_samples, np.float32)
        if self._fades_in:
            weights[: self._overlap] = fade[: len(weights)]
        if not last:
            weights[-self._overlap :] = fade[::-1]
        following = end if last else end - self._overlap
        changes = self._changes(span, following - self._start)
        for held in self._held:
            for piece, change in zip(held.step.audio, held.changes, strict=True):
                if piece.id in changes:
                    here, there = _shared(span, piece.span)
                    change[there] += weights[here] * changes[piece.id][here]
        self._start, self._fades_in = following, not last
        done = []
        while self._held and self._held[0].clean.span.end_sample <= self._start:
            step, _, own = self._held.popleft()
            pairs = zip(step.audio, own, strict=True)
            audio = tuple(replace(piece, samples=piece.samples + change) for piece, change in pairs)
            done.append(replace(step, audio=audio))
        return done

    def _changes(self, span: Span, advance: int) -> dict[int, Floats]:
        """By id, what to add to the streams. Nothing, if their reference microphone changes."""
        samples = np.zeros((len(self._array), span.n_samples), np.float32)
        streams: dict[int, Floats] = {}
        rows: dict[int, list[tuple[float, ...]]] = {}
        dead: set[int] = set()
        dead_while_tracking = set()
        for step, clean, _ in self._held:
            here, there = _shared(span, clean.span)
            if here.stop > here.start:
                samples[:, here] = clean.samples[there].T
                dead.update(clean.dead)
                time = (clean.span.end_sample - span.first_sample) / span.rate
                for t in step.tracks.tracks:
                    dead_while_tracking.add(clean.dead)
                    rows.setdefault(t.id, []).append((time, t.azimuth, t.elevation, t.activity))
            for piece in step.audio:
                here, there = _shared(span, piece.span)
                if piece.samples[there].any():
                    stream = streams.setdefault(piece.id, np.zeros(span.n_samples, np.float32))
                    stream[here] = piece.samples[there]
        live = self._live(dead)
        references = {self._firsts(self._live(each)) for each in (dead, *dead_while_tracking)}
        if not streams or not live or len(references) > 1:
            return {}
        given = np.array(list(streams.values()))
        sightings = [Sighting(*np.reshape(rows.get(each, []), (-1, 4)).T) for each in streams]
        array = self._array.only(live)
        better = separate(
            samples[live],
            given,
            sightings,
            array,
            self._parameters,
            span.rate,
            lambda share: self._progress((span.first_sample + share * advance) / span.rate),
        )
        return dict(zip(streams, better - given, strict=True))

    def _live(self, dead: Iterable[int]) -> list[int]:
        return self._array.usable(sorted(set(range(len(self._array))).difference(dead)))

    def _firsts(self, live: list[int]) -> tuple[int, ...]:
        """Each array's reference microphone."""
        members = members_of(self._array.only(live)) if live else ()
        return tuple(live[member.first] for member in members)


def _shared(first: Span, second: Span) -> tuple[slice, slice]:
    """The samples that two spans have in common, as indexes into each."""
    start = max(first.first_sample, second.first_sample)
    end = max(min(first.end_sample, second.end_sample), start)
    return (
        slice(start - first.first_sample, end - first.first_sample),
        slice(start - second.first_sample, end - second.first_sample),
    )
