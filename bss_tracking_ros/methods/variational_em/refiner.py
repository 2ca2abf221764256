"""Hold the default separator's steps back, and replace their audio segment by segment."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import ArrayGroup, members_of
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.types import Block, Floats, Span, Step, Track
from bss_tracking_ros.methods.guided_wiener.separation import separator as spatial_wiener
from bss_tracking_ros.methods.variational_em.parameters import Parameters
from bss_tracking_ros.methods.variational_em.segment import Trajectory, separate

_OVERLAP = 0.1  # the share of a segment in which it fades into the next
_STREAM_DELAY = 0.2  # seconds beyond the lookback after which no piece can come for a sample
_MAX_COUPLED_MICROPHONES = 4  # time grows with their cube, and memory with their square


def first_pass(
    array: MicrophoneArray, parameters: Parameters, rate: int
) -> spatial_wiener.SpatialWiener:
    """The separator whose streams are refined."""
    defaults = spatial_wiener.Parameters(lookback=parameters.lookback)
    return spatial_wiener.SpatialWiener(array, defaults, rate)


class _PendingStep(NamedTuple):
    """A step of the first pass that waits for the segments that cover it."""

    step: Step
    clean: Block  # the step's block after conditioning
    corrections: list[Floats]  # what to add to each piece of the step's audio


class Refiner:
    """Refines the first pass's audio. Each step returns once, in order, with its tracks and pieces.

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
        if parameters.filters == "coupled" and len(array) > _MAX_COUPLED_MICROPHONES:
            raise InputError(
                f"separation.filters 'coupled' takes at most {_MAX_COUPLED_MICROPHONES}"
                f" microphones, and {array.name!r} has {len(array)}; set it to 'independent'"
            )
        self._array, self._parameters, self._rate = array, parameters, rate
        self._progress = progress
        self._length = round(parameters.segment * rate)
        self._overlap = round(_OVERLAP * self._length)
        # The samples that must follow a segment: its late pieces, and enough for a last segment.
        late_pieces = round((parameters.lookback + _STREAM_DELAY) * rate)
        self._lookahead = max(late_pieces, self._length // 3)
        self._pending: deque[_PendingStep] = deque()
        self._start = 0  # the first sample of the next segment
        self._fades_in = False  # whether the next segment overlaps the one before it

    def process(self, step: Step, clean: Block) -> list[Step]:
        """Take in a step and its block after conditioning, and return the steps that are final."""
        corrections = [np.zeros_like(piece.samples) for piece in step.audio]
        self._pending.append(_PendingStep(step, clean, corrections))
        done = []
        needed = self._length + self._lookahead
        while self._pending and clean.span.end_sample >= self._segment_start() + needed:
            done += self._refine(self._start + self._length, last=False)
        return done + self.finish() if clean.span.last else done

    def finish(self) -> list[Step]:
        """Refine and return all steps that are still pending."""
        done = []
        while self._pending:
            end = self._pending[-1].clean.span.end_sample
            full_end = self._segment_start() + self._length
            last = end < full_end + self._lookahead
            done += self._refine(end if last else full_end, last)
        return done

    def _segment_start(self) -> int:
        """Where the next segment starts, which is after a gap if it would start in one."""
        first = self._pending[0].clean.span.first_sample
        if first >= self._start + self._overlap * self._fades_in:
            self._start, self._fades_in = first, False
        return self._start

    def _refine(self, end: int, last: bool) -> list[Step]:
        """Refine the next segment up to sample `end`, and return the steps that it completes."""
        span = Span(self._start, end - self._start, self._rate)
        fade, weights = np.linspace(0, 1, self._overlap), np.ones(span.n_samples, np.float32)
        if self._fades_in:
            weights[: self._overlap] = fade[: len(weights)]
        if not last:
            weights[-self._overlap :] = fade[::-1]
        next_start = end if last else end - self._overlap
        corrections = self._corrections(span, next_start - self._start)
        for pending in self._pending:
            for piece, correction in zip(pending.step.audio, pending.corrections, strict=True):
                if piece.id in corrections:
                    in_segment, in_part = _overlap_slices(span, piece.span)
                    correction[in_part] += weights[in_segment] * corrections[piece.id][in_segment]
        self._start, self._fades_in = next_start, not last
        done = []
        while self._pending and self._pending[0].clean.span.end_sample <= self._start:
            done.append(_corrected(self._pending.popleft()))
        return done

    def _corrections(self, span: Span, advance: int) -> dict[int, Floats]:
        """What to add to each id's stream in `span`; nothing if a reference microphone changes.

        `advance` is the number of samples by which the segment moves the progress on.
        """
        samples = np.zeros((len(self._array), span.n_samples), np.float32)
        streams: dict[int, Floats] = {}
        timed_tracks: dict[int, list[tuple[float, Track]]] = {}
        dead: set[int] = set()
        dead_while_tracking = set()
        for step, clean, _ in self._pending:
            in_segment, in_part = _overlap_slices(span, clean.span)
            if in_segment.stop > in_segment.start:
                samples[:, in_segment] = clean.samples[in_part].T
                dead.update(clean.dead)
                time = (clean.span.end_sample - span.first_sample) / span.rate
                for track in step.tracks.tracks:
                    dead_while_tracking.add(clean.dead)
                    timed_tracks.setdefault(track.id, []).append((time, track))
            for piece in step.audio:
                in_segment, in_part = _overlap_slices(span, piece.span)
                if piece.samples[in_part].any():
                    stream = streams.setdefault(piece.id, np.zeros(span.n_samples, np.float32))
                    stream[in_segment] = piece.samples[in_part]
        live = self._live_microphones(dead)
        references = {
            self._references(self._live_microphones(each)) for each in (dead, *dead_while_tracking)
        }
        if not streams or not live or len(references) > 1:
            return {}
        unrefined = np.array(list(streams.values()))
        trajectories = [_trajectory(timed_tracks.get(id_, [])) for id_ in streams]
        array = self._array.only(live)
        refined = separate(
            samples[live],
            unrefined,
            trajectories,
            array,
            self._parameters,
            span.rate,
            lambda share: self._progress((span.first_sample + share * advance) / span.rate),
        )
        return dict(zip(streams, refined - unrefined, strict=True))

    def _live_microphones(self, dead: Iterable[int]) -> list[int]:
        """The microphones that can be used while these are `dead`."""
        return self._array.usable(sorted(set(range(len(self._array))).difference(dead)))

    def _references(self, live: list[int]) -> tuple[int, ...]:
        """Each array's reference microphone."""
        members = members_of(self._array.only(live)) if live else ()
        return tuple(live[member.first] for member in members)


def _corrected(pending: _PendingStep) -> Step:
    """The step with its corrections added to its audio."""
    pairs = zip(pending.step.audio, pending.corrections, strict=True)
    audio = tuple(replace(piece, samples=piece.samples + correction) for piece, correction in pairs)
    return replace(pending.step, audio=audio)


def _trajectory(timed_tracks: list[tuple[float, Track]]) -> Trajectory:
    """One speaker's trajectory, from pairs of seconds into the segment and their track."""
    return Trajectory(
        times=np.array([time for time, _ in timed_tracks]),
        azimuth=np.array([track.azimuth for _, track in timed_tracks]),
        elevation=np.array([track.elevation for _, track in timed_tracks]),
        activity=np.array([track.activity for _, track in timed_tracks]),
    )


def _overlap_slices(first: Span, second: Span) -> tuple[slice, slice]:
    """The samples that two spans have in common, as indexes into each."""
    start = max(first.first_sample, second.first_sample)
    end = max(min(first.end_sample, second.end_sample), start)
    return (
        slice(start - first.first_sample, end - first.first_sample),
        slice(start - second.first_sample, end - second.first_sample),
    )
