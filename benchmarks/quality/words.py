"""Whisper's word error rate on a talker's stream. It needs the extra `whisper`."""

import re
from functools import cache

import numpy as np

from bss_tracking_ros.core.types import Floats, Span, Track, Utterance
from bss_tracking_ros.speech.parameters import WhisperParameters
from bss_tracking_ros.speech.whisper import Whisper

LONGEST = 30  # seconds that Whisper takes at once


def word_error_rate(reference: str, hypothesis: str) -> float:
    """Substitutions, deletions and insertions per word of `reference`, capped at 1.

    Case and punctuation do not count.
    """
    said, recognised = (re.findall(r"[a-z']+", text.lower()) for text in (reference, hypothesis))
    distances = list(range(len(recognised) + 1))  # one row of Levenshtein's table
    for row, word in enumerate(said, 1):
        above, distances = distances, [row]
        for column, candidate in enumerate(recognised):
            substitution = above[column] + (word != candidate)
            distances.append(min(substitution, above[column + 1] + 1, distances[-1] + 1))
    return min(distances[-1] / max(len(said), 1), 1.0)


def transcribe(samples: Floats, model: str) -> str:
    """The words in `samples` (n_samples,) at 16 kHz, by the product's own recognizer."""
    track = Track(1, 0, 0.0, 0.0, 1.0)
    utterance = Utterance(Span(0, len(samples)), track, samples.astype(np.float32))
    transcript = _whisper(model).transcribe(utterance)
    return transcript.text if transcript else ""


@cache
def _whisper(model: str) -> Whisper:
    return Whisper(WhisperParameters(model=model))
