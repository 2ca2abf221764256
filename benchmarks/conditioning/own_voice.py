"""Render rooms in which the robot talks over a person, and score them with and without cancelling.

    python -m benchmarks.conditioning.own_voice SPEECH [--count 14] [--seed 0]

SPEECH is a folder of dry 16 kHz utterances named as LibriSpeech names them, SPEAKER-*.flac.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile as sf
import soxr
from scipy.signal import butter, fftconvolve, lfilter

from benchmarks.support.random_rooms import ARRAYS, on_sphere
from bss_tracking_ros import MicrophoneArray, Pipeline, Result, load_method
from bss_tracking_ros.core.types import BLOCK, RATE, Floats
from bss_tracking_ros.evaluation.room import Room, diffuse_noise

LENGTH = 500 * BLOCK  # 16 s
GATE = 20.0  # degrees within which a track is on the person
KINDS = [
    "plain", "loud", "distorted", "person_first", "both_at_once", "head_turns", "muted", "hiss",
    "late", "jumping", "drifting", "unmuted", "live_room", "topic",
]  # fmt: skip


@dataclass(frozen=True)
class Scene:
    array: MicrophoneArray
    audio: Floats  # the microphones, then the playback
    person: Floats  # the first 50 ms of their image at the first microphone
    echo: Floats  # at the first microphone
    speaking: np.ndarray  # for each block
    azimuth: float  # the person's, in degrees
    level: float  # of the echo over the person, in dB


def utterances(files: list[Path], start: float, rng: np.random.Generator) -> list[Floats]:
    """One speaker's utterances at unit power, each in its place in a signal of its own."""
    signals, at = [], int(start * RATE)
    for index in rng.permutation(len(files)):
        if at < LENGTH - RATE:
            words = sf.read(files[index])[0][: int(rng.uniform(3, 5) * RATE)][: LENGTH - at]
            words *= np.minimum(np.arange(len(words))[::-1] / 400, 1) / words.std()
            signals.append(np.pad(words, (at, LENGTH - at - len(words))))
            at += len(words) + int(rng.uniform(0.6, 1.5) * RATE)
    return signals


def through(signal: Floats, responses: Floats) -> Floats:
    return fftconvolve(signal[None], responses, axes=1)[:, :LENGTH].T


def loudspeaker(kind: str, played: list[Floats], rng: np.random.Generator) -> Floats:
    """The sound that leaves the loudspeaker: late, on its own clock, distorted and band-limited."""
    delays = np.zeros(len(played), int)
    if kind in ("late", "jumping", "drifting", "topic"):
        delays += rng.integers(RATE // 2, size=len(played) if kind in ("jumping", "topic") else 1)
    sound = sum(np.pad(own, (delay, 0))[:LENGTH] for own, delay in zip(played, delays, strict=True))
    if kind in ("drifting", "topic"):
        sound = soxr.resample(np.pad(sound, (0, 99)), 1, 1 + rng.choice([-5e-5, 5e-5]))[:LENGTH]
    if kind in ("distorted", "topic"):
        sound = 7 * np.tanh(sound / 7) + 0.01 * sound**2  # about 25 dB below the voice
    silent = {"muted": LENGTH, "hiss": LENGTH, "unmuted": LENGTH // 2}.get(kind, 0)
    sound[:silent] = 0
    return lfilter(*butter(2, rng.uniform(100, 300), "high", fs=RATE), sound)


def render(kind: str, array: str, voices: list[list[Path]], seed: list[int]) -> Scene:
    rng = np.random.default_rng(seed)
    size = (rng.uniform(5, 8), rng.uniform(4.6, 6.5), rng.uniform(2.6, 3.3))
    room = Room(size, rng.uniform(0.6, 0.7) if kind == "live_room" else rng.uniform(0.2, 0.5))
    centre = np.array([*(np.array(size[:2]) / 2 + rng.uniform(-0.35, 0.35, 2)), 1.1])
    built = ARRAYS[array] + rng.normal(0, 0.0004, ARRAYS[array].shape)
    azimuth = rng.uniform(25, 50) if array == "pair" else rng.uniform(-180, 180)
    apart = -rng.uniform(60, 90) if array == "pair" else rng.uniform(50, 310)
    first, second = (voices[v] for v in rng.choice(len(voices), 2, replace=False))
    starts = {"person_first": (0.5, 3), "both_at_once": (0, 0)}.get(kind, (rng.uniform(2, 4), 0.5))

    dry = sum(utterances(first, starts[0], rng))
    height = 0.05 if array == "pair" else rng.uniform(0.15, 0.6)
    place = centre + on_sphere(np.array(azimuth), rng.uniform(1, 1.8), height)
    responses = room.responses(place, centre + built)
    heard = through(dry, responses)
    early = through(dry, responses[:1, : np.abs(responses[0]).argmax() + RATE // 20])[:, 0]

    played = utterances(second, starts[1], rng)
    sound = loudspeaker(kind, played, rng)
    place = centre + on_sphere(np.array(azimuth + apart), rng.uniform(0.15, 0.4), -0.1)
    echo = through(sound, room.responses(place, centre + built))
    if kind == "head_turns":  # the loudspeaker goes 40° around the array in 0.3 s
        for step in range(1, 7):
            turned = complex(*(place - centre)[:2]) * np.exp(0.117j * step)
            now = centre + np.array([turned.real, turned.imag, -0.1])
            fade = np.clip((np.arange(LENGTH) - 7.5 * RATE) / 800 - step, 0, 1)[:, None]
            echo += fade * (through(sound, room.responses(now, centre + built)) - echo)
    level = 25.0 if kind == "loud" else rng.uniform(0, 20)
    if echo.any():
        echo *= 10 ** (level / 20) * heard.std() / echo.std()
    else:
        level = -np.inf
    noise = diffuse_noise(built, LENGTH, rng) * heard.std() * 10 ** (-rng.uniform(20, 30) / 20)
    playback = 1e-3 * rng.standard_normal(LENGTH) if kind == "hiss" else sum(played)
    audio = np.column_stack([heard + echo + noise, playback]).astype(np.float32)
    speaking = np.convolve((dry.reshape(-1, BLOCK) ** 2).mean(axis=1) > 0.02, np.ones(3), "same")
    own = MicrophoneArray(ARRAYS[array], playback_channel=len(built))
    return Scene(own, audio, early, echo[:, 0], speaking > 0, azimuth, level)


def score(scene: Scene, results: list[Result]) -> tuple[int, float, float, float]:
    """Tracks that are not the person's; the person's recall and precision; their SI-SDR gain."""
    on: dict[int, list[bool]] = {}
    recent = np.convolve(scene.speaking, np.ones(33), "same") > 0
    found = justified = active = 0
    for result, speaking, lately in zip(results, scene.speaking, recent, strict=False):
        near = [
            t
            for t in result.tracks
            if abs((np.degrees(t.azimuth) - scene.azimuth + 180) % 360 - 180) <= GATE
        ]
        for track in result.tracks:
            on.setdefault(track.id, []).append(track in near)
        found += bool(speaking and near)
        justified += bool(lately and any(track.activity >= 0.5 for track in near))
        active += sum(track.activity >= 0.5 for track in result.tracks)
    own = {speaker for speaker, rows in on.items() if np.mean(rows) > 0.5}
    stream = np.zeros(LENGTH)
    for piece in (piece for result in results for piece in result.audio if piece.id in own):
        stream[piece.span.first_sample : piece.span.end_sample] += piece.samples
    gain = sdr(stream, scene.person) - sdr(scene.audio[:, 0], scene.person) if own else 0.0
    return len(on) - len(own), found / scene.speaking.sum(), justified / max(active, 1), gain


def sdr(estimate: Floats, reference: Floats) -> float:
    target = reference * (estimate @ reference) / (reference @ reference)
    return 10 * np.log10(np.sum(target**2) / np.sum((estimate - target) ** 2))


def run(scene: Scene, cancel: bool) -> list[Result]:
    pipeline = Pipeline(scene.array, load_method(parameters={"conditioning.cancel_echo": cancel}))
    return pipeline.process(scene.audio) + pipeline.finish()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path)
    parser.add_argument("--count", type=int, default=len(KINDS))
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    voices: dict[str, list[Path]] = {}
    for file in sorted(args.speech.glob("*.flac")):
        voices.setdefault(file.name.split("-")[0], []).append(file)
    if len(voices) < 2:
        parser.error(f"{args.speech} holds {len(voices)} speakers; a scene needs 2")

    def show(name: str, figures: Floats) -> None:
        print(f"{name:30}" + "".join(f"{on:12.2f}{off:6.2f}" for on, off in figures.T), flush=True)

    columns = "robot tracks", "recall", "precision", "SI-SDR gain"
    print(" " * 30 + "".join(f"{column:>18}" for column in columns))
    print(f"{'scene, array, echo level':30}" + f"{'on':>12}{'off':>6}" * len(columns))
    rows = []
    for index in range(args.count):
        kind = KINDS[index % len(KINDS)]
        array = list(ARRAYS)[(index + index // len(KINDS) + args.seed) % len(ARRAYS)]
        scene = render(kind, array, list(voices.values()), [args.seed, index])
        rows.append(np.array([score(scene, run(scene, cancel)) for cancel in (True, False)]))
        show(f"{kind:13}{array:9}{scene.level:4.0f} dB", rows[-1])
    show("mean", np.mean(rows, axis=0))


if __name__ == "__main__":
    main()
