"""Find the sound of a scene and of a result, and score each talker's stream."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.evaluation.sound_files import read_mono
from bss_tracking_ros.evaluation.tables import label
from bss_tracking_ros.io.audio_file import AudioFile

FIGURES = ("sdr", "sir", "stoi")
# The most samples times pairs of a talker and a signal; BSS Eval then takes 4 GB.
_MAX_WORK = 30_000_000
# A WAV file of no more bytes than this holds a header and nothing worth a score.
_HEADER_BYTES = 128


class NotScored(Exception):
    """The audio cannot be scored, though the tracks can. The message says why."""


def score_audio(
    scene: Path,
    result: Path,
    array: MicrophoneArray | None,
    followers: Mapping[str, list[str]],
    notes: list[str],
) -> dict[str, Any]:
    """Score each talker's stream, which is the sum of the streams of their tracks.

    `followers` lists each talker's track ids. Remarks for the user are appended to `notes`.
    """
    talkers, speakers = _sound_files(scene, "talker_"), _sound_files(result, "speaker_")
    mixture = _sound_files(scene, "mixture").get("")
    if not followers or not talkers:
        raise NotScored("the truth has no talker_<k>.flac" if followers else "there are no talkers")
    if missing := [name for name in followers if name not in talkers]:
        raise NotScored(f"the truth has no talker_{missing[0]}.flac")
    if mixture is None:
        raise NotScored("the truth has no mixture.flac or mixture.wav")
    wanted = [track for tracks in followers.values() for track in tracks]
    if wanted and not speakers:
        raise NotScored("the result has no speaker_<id>.wav")
    notes += [
        f"speaker_{t}.wav is missing, and counts as silent." for t in wanted if t not in speakers
    ]
    streams = {t: speakers[t] for t in wanted if t in speakers and not _is_empty(speakers[t])}
    try:
        from bss_tracking_ros.evaluation.audio_metrics import score_streams
    except (ImportError, TypeError) as error:
        # Beside torch, fast_bss_eval needs packaging, and raises a TypeError without it.
        raise NotScored(
            "they need the 'evaluate' extra: pip install fast_bss_eval pystoi packaging"
            f" ({error.__context__ or error})"
        ) from None

    duration = AudioFile(mixture, array).duration
    files = (mixture, *(talkers[name] for name in followers), *streams.values())
    rate, *higher = sorted({AudioFile(file).rate for file in files})
    if higher:
        notes.append(f"The files' rates differ; all are scored at the lowest, {rate} Hz.")
    if duration > (longest := _MAX_WORK // (rate * len(followers) * (len(followers) + 1))):
        raise NotScored(f"with {len(followers)} talkers at {rate} Hz the limit is {longest} s")
    microphone = read_mono(mixture, rate, array.used_channels[0] if array else 0)

    def summed(paths: list[Path]) -> Floats:
        total = np.zeros(len(microphone))
        for path in paths:
            sound = read_mono(path, rate, 0, end=duration)[: len(total)]
            total[: len(sound)] += sound
        return total

    references = np.array([summed([talkers[name]]) for name in followers])
    estimates = np.array(
        [summed([streams[t] for t in ids if t in streams]) for ids in followers.values()]
    )
    rows = {
        name: _row(asdict(stream), asdict(unprocessed))
        for name, (stream, unprocessed) in zip(
            followers, score_streams(references, estimates, microphone, rate), strict=True
        )
    }
    notes += _undefined(rows, references, estimates, microphone)
    return {"rate": rate, "talkers": rows, "mean": _mean_gains(rows)}


def _sound_files(folder: Path, prefix: str) -> dict[str, Path]:
    """The sound files whose names start with `prefix`, by the rest of their names."""
    return {
        label(path.stem[len(prefix) :]): path
        for path in sorted(folder.glob("*"), reverse=True)
        if path.name.lower().startswith(prefix) and path.suffix.lower() in (".flac", ".wav")
    }


def _is_empty(path: Path) -> bool:
    return path.suffix.lower() == ".wav" and path.is_file() and path.stat().st_size <= _HEADER_BYTES


def _row(stream: dict[str, Any], microphone: dict[str, Any]) -> dict[str, float | None]:
    row: dict[str, float | None] = {}
    for name in FIGURES:
        after, before = stream[name], microphone[name]
        gain = None if after is None or before is None else after - before
        row |= {name: after, f"{name}_microphone": before, f"{name}_gain": gain}
    return row


def _mean_gains(rows: Mapping[str, Mapping[str, float | None]]) -> dict[str, float | None]:
    """The mean gains over the talkers.

    A talker without a stream counts as gaining nothing: leaving them out would reward losing them.
    """
    means = {}
    for name in FIGURES:
        scored = [row for row in rows.values() if row[f"{name}_microphone"] is not None]
        gains = [row[f"{name}_gain"] or 0.0 for row in scored]
        means[f"{name}_gain"] = sum(gains) / len(gains) if gains else None
    return means


def _undefined(
    rows: Mapping[str, Mapping[str, float | None]],
    references: Floats,
    estimates: Floats,
    microphone: Floats,
) -> list[str]:
    """Notes that say why figures are missing."""
    notes = [] if microphone.any() else ["The reference microphone is silent, so nothing gains."]
    if sum(signal.any() for signal in references) == 1:
        notes.append("SIR is undefined with one talker: nobody interferes.")
    for (name, row), reference, estimate in zip(rows.items(), references, estimates, strict=True):
        if not reference.any():
            notes.append(f"Talker {name} is silent in the truth's audio, and is left out.")
        elif not estimate.any():
            notes.append(f"Talker {name} has no stream, or a silent one; the mean counts no gain.")
        elif row["stoi"] is None:
            notes.append(f"Talker {name} says too little for STOI, which needs 0.4 s.")
    return notes
