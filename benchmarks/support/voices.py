"""Dry speech from a folder of 16 kHz utterances, named SPEAKER-*.flac as in LibriSpeech."""

from pathlib import Path

import numpy as np
import soundfile as sf

from bss_tracking_ros.core.types import RATE, Floats
from bss_tracking_ros.evaluation.speech_level import FRAME, NOMINAL, active_power, speaking


def by_speaker(folder: Path, at_least: int) -> list[list[Path]]:
    """Each speaker's files. It ends the program if there are too few speakers."""
    files: dict[str, list[Path]] = {}
    for path in sorted(folder.rglob("*.flac")):
        files.setdefault(path.name.split("-")[0], []).append(path)
    if len(files) < at_least:
        raise SystemExit(
            f"{folder} has {len(files)} speakers' files, SPEAKER-*.flac; it needs {at_least}"
        )
    return list(files.values())


def monologue(files: list[Path], n_samples: int, rng: np.random.Generator) -> Floats:
    """Utterances one after the other, with a breath between them, from the first sample on."""
    pieces: list[Floats] = []
    while sum(map(len, pieces)) < n_samples:
        for index in rng.permutation(len(files)):
            utterance, rate = sf.read(files[index], dtype="float32")
            if rate != RATE or utterance.ndim != 1:
                raise SystemExit(f"{files[index]} is not mono at {RATE} Hz")
            first, last = np.flatnonzero(speaking(utterance, RATE))[[0, -1]] * round(FRAME * RATE)
            level = NOMINAL / active_power(utterance, RATE) ** 0.5
            pieces += [level * utterance[first:last], np.zeros(int(rng.uniform(0.1, 0.3) * RATE))]
    return np.concatenate(pieces)[:n_samples]
