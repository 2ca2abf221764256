"""Dry speech from a folder of 16 kHz utterances, named SPEAKER-*.flac as in LibriSpeech."""

import csv
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np
import soundfile as sf

from bss_tracking_ros.core.types import RATE, Floats
from bss_tracking_ros.evaluation.speech_level import FRAME, NOMINAL, active_power, speaking

Voices = list[list[Path]]  # for each speaker, the files of their utterances


def by_speaker(folder: Path, at_least: int, only: Collection[str] | None = None) -> Voices:
    """Each speaker's files, in the same order whether `folder` is flat or nested.

    `only` lists the ids of the utterances to take, such as `121-121726-0001`. The program ends if
    one of them is missing, or if there are fewer than `at_least` speakers.
    """
    files = sorted(folder.rglob("*.flac"), key=lambda path: (path.name, path))
    if only is not None:
        by_id = {path.stem: path for path in files if path.stem in only}
        if missing := [name for name in only if name not in by_id]:
            raise SystemExit(
                f"{folder} lacks {len(missing)} of the {len(only)} utterances, such as"
                f" {missing[0]}.flac. They are part of LibriSpeech test-clean:"
                " https://www.openslr.org/12"
            )
        files = list(by_id.values())
    speakers: dict[str, list[Path]] = {}
    for path in files:
        speakers.setdefault(path.name.split("-")[0], []).append(path)
    if len(speakers) < at_least:
        raise SystemExit(
            f"{folder} has {len(speakers)} speakers' files, SPEAKER-*.flac; it needs {at_least}"
        )
    return list(speakers.values())


def read_utterance(path: Path, dtype: str = "float64") -> Floats:
    """The samples (n_samples,). The program ends unless the file is mono speech at 16 kHz."""
    try:
        samples, rate = sf.read(path, dtype=dtype)
    except sf.LibsndfileError as error:
        raise SystemExit(f"cannot read {path}: {error.error_string}") from None
    if rate != RATE or samples.ndim != 1:
        raise SystemExit(f"{path} is not mono at {RATE} Hz")
    if not samples.any():
        raise SystemExit(f"{path} is silent")
    return samples


def transcripts(folder: Path, utterances: Iterable[str]) -> dict[str, str]:
    """The words of these utterances, by id. The program ends if any are missing.

    They come from LibriSpeech's `*.trans.txt`, or from an `index.tsv` in `folder` that has the
    columns `file` and `text`.
    """
    words = {}
    for path in folder.rglob("*.trans.txt"):
        for line in path.read_text("utf-8").splitlines():
            name, _, words[name] = line.partition(" ")
    if (folder / "index.tsv").exists():
        with (folder / "index.tsv").open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE):
                if row.get("file") and row.get("text"):
                    words[Path(row["file"]).stem] = row["text"]
    try:
        return {name: words[name] for name in utterances}
    except KeyError as error:
        raise SystemExit(
            f"{folder} has no transcript of {error.args[0]}, in a *.trans.txt or in index.tsv"
        ) from None


def monologue(files: list[Path], n_samples: int, rng: np.random.Generator) -> Floats:
    """Utterances one after the other, with a breath between them, from the first sample on."""
    pieces: list[Floats] = []
    while sum(map(len, pieces)) < n_samples:
        for index in rng.permutation(len(files)):
            utterance = read_utterance(files[index], "float32")
            first, last = np.flatnonzero(speaking(utterance, RATE))[[0, -1]] * round(FRAME * RATE)
            gain = NOMINAL / active_power(utterance, RATE) ** 0.5
            pieces += [gain * utterance[first:last], np.zeros(int(rng.uniform(0.1, 0.3) * RATE))]
    return np.concatenate(pieces)[:n_samples]
