"""Cut each speaker's stream into utterances, by their track's activity."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from bss_tracking_ros.core.types import TALKING, Span, SpeakerAudio, Track, Tracks, Utterance
from bss_tracking_ros.speech.parameters import UtteranceParameters

# Seconds around the activity, which rises a syllable late, and later still for a new track.
_LEAD, _FIRST_LEAD, _TAIL = 0.4, 0.7, 0.25
_USUAL_DELAY = 0.05  # seconds by which a stream is behind its track
_CUT_WINDOW = 0.1  # seconds whose level marks a quiet moment
_CUT_SHARE = 0.25  # the last part of an overlong utterance, in which it is cut


class _Speaker:
    """One stream's recent audio, and the utterance in progress."""

    def __init__(self, track: Track, parameters: UtteranceParameters, late: float) -> None:
        self._parameters, self._late = parameters, late
        self._track = track
        self._pieces: deque[SpeakerAudio] = deque()
        self._start: int | None = None
        self._sent = self._last_word = 0  # samples
        self._spoken, self._lead = 0.0, _FIRST_LEAD

    def listen(self, track: Track, span: Span) -> None:
        if track.activity >= TALKING:
            if self._start is None:
                self._start, self._spoken = (
                    span.first_sample - round((self._lead + self._late) * span.rate),
                    0.0,
                )
            self._track, self._last_word = track, span.end_sample - round(self._late * span.rate)
            self._spoken += span.n_samples / span.rate
        self._lead = _LEAD

    def add(self, piece: SpeakerAudio) -> Utterance | None:
        self._pieces.append(piece)
        own, rate, end = self._parameters, piece.span.rate, piece.span.end_sample
        if self._start is None:
            while self._pieces[0].span.end_sample < end - _FIRST_LEAD * rate:
                self._pieces.popleft()
            return None
        start = max(self._start, self._sent, self._pieces[0].span.first_sample)
        over = piece.span.last or end - self._last_word >= own.pause * rate
        end = min(end, self._last_word + round(_TAIL * rate))
        if over:
            self._start = None
            enough = self._spoken >= own.min_speech and end > start
            return self._cut(Span(start, end - start, rate, last=True)) if enough else None
        if end - start >= own.max_length * rate:
            samples = self._samples(start, start + round(own.max_length * rate))
            return self._cut(Span(start, _quiet_moment(samples, rate), rate))
        return None

    def _cut(self, span: Span) -> Utterance:
        samples = self._samples(span.first_sample, span.end_sample)
        self._sent = span.end_sample
        while self._pieces[0].span.end_sample < self._sent:
            self._pieces.popleft()
        return Utterance(span, self._track, samples)

    def _samples(self, start: int, end: int) -> np.ndarray:
        first = self._pieces[0].span.first_sample
        return np.concatenate([piece.samples for piece in self._pieces])[
            start - first : end - first
        ]


def _quiet_moment(samples: np.ndarray, rate: int) -> int:
    window, skipped = round(_CUT_WINDOW * rate), round((1 - _CUT_SHARE) * len(samples))
    energy = np.cumsum(samples[skipped:].astype(float) ** 2)
    return skipped + int(np.argmin(energy[window:] - energy[:-window])) + window // 2


class Utterances:
    """Takes what the separator took and gave for each block."""

    def __init__(self, parameters: UtteranceParameters) -> None:
        self._parameters = parameters
        self._speakers: dict[int, _Speaker] = {}

    def process(self, tracks: Tracks, audio: Iterable[SpeakerAudio]) -> list[Utterance]:
        """The utterances that this block completes."""
        live = {track.id: track for track in tracks.tracks}
        utterances, audio = [], list(audio)
        for speaker in live.keys() & self._speakers.keys() - {piece.id for piece in audio}:
            self._speakers[speaker].listen(live[speaker], tracks.span)
        for piece in audio:
            if track := live.get(piece.id):
                if piece.id not in self._speakers:
                    # A method whose audio is later than usual is as late to hear a start or an end.
                    late = tracks.span.end_time - piece.span.end_time - _USUAL_DELAY
                    self._speakers[piece.id] = _Speaker(track, self._parameters, max(late, 0))
                # After a gap, the piece that closes the old stream is not this block's.
                if not piece.span.last or piece.span.end_sample == tracks.span.end_sample:
                    self._speakers[piece.id].listen(track, tracks.span)
            if piece.id in self._speakers:
                utterances.append(self._speakers[piece.id].add(piece))
                if piece.span.last:
                    del self._speakers[piece.id]
        return [utterance for utterance in utterances if utterance]
