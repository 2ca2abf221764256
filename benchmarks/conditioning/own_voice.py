"""Render rooms in which the robot talks over a person, and score them with and without cancelling.

    python -m benchmarks.conditioning.own_voice SPEECH [--count 14] [--seed 0]

SPEECH is a folder of dry 16 kHz utterances named as LibriSpeech names them, SPEAKER-*.flac.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soxr
from scipy.signal import butter, fftconvolve, lfilter

from benchmarks.support import options
from benchmarks.support.geometry import on_cylinder
from benchmarks.support.random_rooms import ARRAYS, POSITION_ERROR, SPEAKING_POWER, draw_room
from benchmarks.support.scores import speaker_audio
from benchmarks.support.voices import Voices, by_speaker, read_utterance
from bss_tracking_ros import MicrophoneArray, Pipeline, Result, load_method
from bss_tracking_ros.core.types import BLOCK, RATE, TALKING, Floats
from bss_tracking_ros.evaluation.room import diffuse_noise

LENGTH = 500 * BLOCK  # samples of a scene: 16 s
GATE = 20.0  # degrees within which a track is on the person
KINDS = [
    "plain", "loud", "distorted", "person_first", "both_at_once", "head_turns", "muted", "hiss",
    "late", "jumping", "drifting", "unmuted", "live_room", "topic",
]  # fmt: skip


@dataclass(frozen=True)
class Scene:
    array: MicrophoneArray
    audio: Floats  # (n_samples, n_microphones + 1), with the playback last
    person: Floats  # their direct sound and 50 ms of reflections, at the first microphone
    speaking: np.ndarray  # whether the person speaks, for each block
    azimuth: float  # the person's, in degrees
    echo_level: float  # of the echo over the person, in dB


def utterances(files: list[Path], start: float, rng: np.random.Generator) -> list[Floats]:
    """One speaker's utterances at unit power, each in its place in a separate signal."""
    signals, at = [], int(start * RATE)
    for index in rng.permutation(len(files)):
        if at < LENGTH - RATE:
            words = read_utterance(files[index])[: int(rng.uniform(3, 5) * RATE)][: LENGTH - at]
            words *= np.minimum(np.arange(len(words))[::-1] / 400, 1) / words.std()
            signals.append(np.pad(words, (at, LENGTH - at - len(words))))
            at += len(words) + int(rng.uniform(0.6, 1.5) * RATE)
    return signals


def convolved(signal: Floats, responses: Floats) -> Floats:
    """`signal` at each microphone, (n_samples, n_microphones)."""
    return fftconvolve(signal[None], responses, axes=1)[:, :LENGTH].T


def loudspeaker(kind: str, played: list[Floats], rng: np.random.Generator) -> Floats:
    """The sound that leaves the loudspeaker: late, drifting, distorted and band-limited."""
    delays = np.zeros(len(played), int)
    if kind in ("late", "jumping", "drifting", "topic"):
        delays += rng.integers(RATE // 2, size=len(played) if kind in ("jumping", "topic") else 1)
    delayed = zip(played, delays, strict=True)
    sound = np.sum([np.pad(utterance, (delay, 0))[:LENGTH] for utterance, delay in delayed], axis=0)
    if kind in ("drifting", "topic"):
        sound = soxr.resample(np.pad(sound, (0, 99)), 1, 1 + rng.choice([-5e-5, 5e-5]))[:LENGTH]
    if kind in ("distorted", "topic"):
        sound = 7 * np.tanh(sound / 7) + 0.01 * sound**2  # about 25 dB below the voice
    silent = {"muted": LENGTH, "hiss": LENGTH, "unmuted": LENGTH // 2}.get(kind, 0)
    sound[:silent] = 0
    return lfilter(*butter(2, rng.uniform(100, 300), "high", fs=RATE), sound)


def render(kind: str, array: str, voices: Voices, seed: list[int]) -> Scene:
    """`kind` is one of `KINDS`, and `array` one of `ARRAYS`."""
    rng = np.random.default_rng(seed)
    room, centre = draw_room((0.6, 0.7) if kind == "live_room" else (0.2, 0.5), rng)
    actual = ARRAYS[array] + rng.normal(0, POSITION_ERROR, ARRAYS[array].shape)
    azimuth = rng.uniform(25, 50) if array == "pair" else rng.uniform(-180, 180)
    loudspeaker_offset = -rng.uniform(60, 90) if array == "pair" else rng.uniform(50, 310)
    person_files, robot_files = (voices[v] for v in rng.choice(len(voices), 2, replace=False))
    starts = {"person_first": (0.5, 3), "both_at_once": (0, 0)}.get(kind, (rng.uniform(2, 4), 0.5))

    dry = np.sum(utterances(person_files, starts[0], rng), axis=0)
    height = 0.05 if array == "pair" else rng.uniform(0.15, 0.6)
    position = centre + on_cylinder(azimuth, rng.uniform(1, 1.8), height)
    responses = room.responses(position, centre + actual)
    image = convolved(dry, responses)
    early = convolved(dry, responses[:1, : np.abs(responses[0]).argmax() + RATE // 20])[:, 0]

    played = utterances(robot_files, starts[1], rng)
    sound = loudspeaker(kind, played, rng)
    position = centre + on_cylinder(azimuth + loudspeaker_offset, rng.uniform(0.15, 0.4), -0.1)
    echo = convolved(sound, room.responses(position, centre + actual))
    if kind == "head_turns":  # the loudspeaker goes 40° around the array in 0.3 s
        for step in range(1, 7):
            turned = complex(*(position - centre)[:2]) * np.exp(0.117j * step)
            moved = centre + np.array([turned.real, turned.imag, -0.1])
            fade = np.clip((np.arange(LENGTH) - 7.5 * RATE) / 800 - step, 0, 1)[:, None]
            echo += fade * (convolved(sound, room.responses(moved, centre + actual)) - echo)
    level = 25.0 if kind == "loud" else rng.uniform(0, 20)
    if echo.any():
        echo *= 10 ** (level / 20) * image.std() / echo.std()
    else:
        level = -np.inf
    noise = diffuse_noise(actual, LENGTH, rng) * image.std() * 10 ** (-rng.uniform(20, 30) / 20)
    playback = 1e-3 * rng.standard_normal(LENGTH) if kind == "hiss" else sum(played)
    audio = np.column_stack([image + echo + noise, playback]).astype(np.float32)
    loud = (dry.reshape(-1, BLOCK) ** 2).mean(axis=1) > SPEAKING_POWER
    speaking = np.convolve(loud, np.ones(3), "same") > 0
    with_playback = MicrophoneArray(ARRAYS[array], playback_channel=len(actual))
    return Scene(with_playback, audio, early, speaking, azimuth, level)


def score(scene: Scene, results: list[Result]) -> tuple[int, float, float, float]:
    """Tracks that are not the person's; the person's recall and precision; their SI-SDR gain."""
    on_person: dict[int, list[bool]] = {}  # for each id, in each of its blocks
    near_speech = np.convolve(scene.speaking, np.ones(33), "same") > 0  # within half a second
    n_tracked = n_justified = n_active = 0
    for result, speaking, lately in zip(results, scene.speaking, near_speech, strict=False):
        near = [
            track
            for track in result.tracks
            if abs((np.degrees(track.azimuth) - scene.azimuth + 180) % 360 - 180) <= GATE
        ]
        for track in result.tracks:
            on_person.setdefault(track.id, []).append(track in near)
        n_tracked += bool(speaking and near)
        n_justified += bool(lately and any(track.activity >= TALKING for track in near))
        n_active += sum(track.activity >= TALKING for track in result.tracks)
    person_ids = [track_id for track_id, blocks in on_person.items() if np.mean(blocks) > 0.5]
    gain = 0.0
    if person_ids:
        audio = speaker_audio(results, LENGTH)
        stream = np.sum([audio[track_id] for track_id in person_ids], axis=0)
        gain = si_sdr(stream, scene.person) - si_sdr(scene.audio[:, 0], scene.person)
    recall, precision = n_tracked / scene.speaking.sum(), n_justified / max(n_active, 1)
    return len(on_person) - len(person_ids), recall, precision, gain


def si_sdr(estimate: Floats, reference: Floats) -> float:
    """The scale-invariant signal-to-distortion ratio, in dB."""
    target = reference * (estimate @ reference) / (reference @ reference)
    return 10 * np.log10(np.sum(target**2) / np.sum((estimate - target) ** 2))


def run(scene: Scene, cancel: bool) -> list[Result]:
    pipeline = Pipeline(scene.array, load_method(parameters={"conditioning.cancel_echo": cancel}))
    return pipeline.process(scene.audio) + pipeline.finish()


def main() -> None:
    parser = options.speech_parser(__doc__)
    options.add_count(parser, "--count", len(KINDS), "rooms")
    arguments = parser.parse_args()
    voices = by_speaker(arguments.speech, 2)

    def show(name: str, figures: Floats) -> None:
        print(f"{name:30}" + "".join(f"{on:12.2f}{off:6.2f}" for on, off in figures.T), flush=True)

    columns = "robot tracks", "recall", "precision", "SI-SDR gain"
    print(" " * 30 + "".join(f"{column:>18}" for column in columns))
    print(f"{'scene, array, echo level':30}" + f"{'on':>12}{'off':>6}" * len(columns))
    rows = []
    for index in range(arguments.count):
        kind = KINDS[index % len(KINDS)]
        array = list(ARRAYS)[(index + index // len(KINDS) + arguments.seed) % len(ARRAYS)]
        scene = render(kind, array, voices, [arguments.seed, index])
        rows.append(np.array([score(scene, run(scene, cancel)) for cancel in (True, False)]))
        show(f"{kind:13}{array:9}{scene.echo_level:4.0f} dB", rows[-1])
    show("mean", np.mean(rows, axis=0))


if __name__ == "__main__":
    main()
