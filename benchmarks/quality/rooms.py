"""Render one random room, run each system on it, and score the results."""

import csv
import re
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.quality import words
from benchmarks.support import commands, random_rooms, scores
from benchmarks.support.voices import Voices
from bss_tracking_ros.core.types import RATE, Floats
from bss_tracking_ros.evaluation.sound_files import read_mono
from bss_tracking_ros.evaluation.tables import read_tracks, read_truth

Figures = dict[str, float]
RIVAL = "rival"
MICROPHONE = "first microphone"


@dataclass(frozen=True)
class Experiment:
    """What is the same for every room."""

    folder: Path  # it gets rooms/ROOM and results/SYSTEM/ROOM
    voices: Voices
    seconds: int
    methods: Sequence[str]
    rival: str | None  # a command with {scene} and {out}
    whisper: str | None  # the model, if word error rates are wanted
    transcripts: Mapping[str, str]  # by the utterance's id

    def run(self, plan: random_rooms.Plan) -> dict[str, Figures]:
        """The figures of each method, of the `RIVAL`, and the word errors of the `MICROPHONE`."""
        scene = self._rendered(plan)
        truth = read_truth(scene / "truth.csv")
        references = np.array([read_mono(scene / f"talker_{k}.flac", RATE) for k in truth])
        microphone = read_mono(scene / "mixture.flac", RATE, channel=0)
        figures = {}
        for system in [*self.methods, *[RIVAL] * bool(self.rival)]:
            result = self._result(system, scene)
            tracking = scores.score_tracks(truth.values(), read_tracks(result / "tracks.csv"))
            audio = {track: _stream(result, track) for track in tracking.talker_of_track}
            streams = scores.talker_streams(audio, tracking.talker_of_track, references.shape)
            row = tracking._asdict() | scores.score_audio(references, streams, microphone)._asdict()
            del row["talker_of_track"]
            if self.whisper:
                row["wer"] = self._wer(scene, [words.transcribe(s, self.whisper) for s in streams])
            figures[system] = row
        if self.whisper:
            text = words.transcribe(microphone, self.whisper)
            figures[MICROPHONE] = {"wer": self._wer(scene, [text] * len(truth))}
        return figures

    def _rendered(self, plan: random_rooms.Plan) -> Path:
        """A room gets its name only when it is complete, so an interrupted run can be resumed."""
        scene = self.folder / "rooms" / plan.name
        if not scene.exists():
            scene.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=self.folder) as work:
                draft = Path(work, plan.name)
                random_rooms.render(
                    draft, plan.kind, plan.array, self.voices, plan.seed, seconds=self.seconds
                )
                draft.rename(scene)
        return scene

    def _result(self, system: str, scene: Path) -> Path:
        """Run a system. An earlier run's files go first, so that they cannot be scored."""
        result = self.folder / "results" / re.sub(r"[^\w-]", "_", system) / scene.name
        if result.exists():
            shutil.rmtree(result)
        result.mkdir(parents=True)
        if system == RIVAL and self.rival:
            commands.run_rival(self.rival, scene, result)
        else:
            commands.separate(commands.scene_arguments(scene, result, system))
        return result

    def _wer(self, scene: Path, hypotheses: Sequence[str]) -> float:
        """The mean word error rate over the talkers, from what was recognised for each."""
        said = [""] * len(hypotheses)
        with (scene / "utterances.csv").open(newline="") as file:
            for row in csv.DictReader(file):
                said[int(row["talker"])] += " " + self.transcripts[row["utterance"]]
        return float(np.mean(list(map(words.word_error_rate, said, hypotheses))))


def _stream(result: Path, track: str) -> Floats:
    """A missing file counts as silent, as it does for `bss-tracking evaluate`."""
    path = result / f"speaker_{track}.wav"
    return read_mono(path, RATE, channel=0) if path.exists() else np.zeros(0)
