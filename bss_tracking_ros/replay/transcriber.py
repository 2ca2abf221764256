"""Transcripts of a replay, an utterance at a time."""

from functools import lru_cache

from bss_tracking_ros.core.types import Step, Transcript
from bss_tracking_ros.speech.parameters import UtteranceParameters, WhisperParameters
from bss_tracking_ros.speech.utterances import Utterances
from bss_tracking_ros.speech.whisper import Whisper

_whisper = lru_cache(maxsize=1)(Whisper)  # one model serves all of a process's recordings


class Transcriber:
    """Runs Whisper on each utterance as it ends. `transcripts` has all results so far."""

    def __init__(self, whisper: WhisperParameters) -> None:
        self._whisper, self._utterances = _whisper(whisper), Utterances(UtteranceParameters())
        self.transcripts: list[Transcript] = []

    def add(self, step: Step) -> list[Transcript]:
        """The transcripts of the utterances that this step ends."""
        ended = self._utterances.process(step.tracks, step.audio)
        new = [transcript for transcript in map(self._whisper.transcribe, ended) if transcript]
        self.transcripts += new
        return new
