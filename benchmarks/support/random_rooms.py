"""Render random rooms, arrays and paths, with their truth, to check the method on unseen scenes.

    python -m benchmarks.support.random_rooms SPEECH OUT [--count 36] [--seed 0] [--clatter FILE]

SPEECH is a folder of dry 16 kHz utterances named as LibriSpeech names them, SPEAKER-*.flac. Each
scene is a folder of mixture.flac, array.yaml, truth.csv, talker_<k>.flac and maybe heading.csv.
With --clatter, a part of that 16 kHz recording sounds in every room, as loud as a talker.
"""

import argparse
from pathlib import Path

import numpy as np
import soundfile as sf
import yaml
from scipy.signal import lfilter

from bss_tracking_ros.core.types import RATE, Floats
from bss_tracking_ros.evaluation.room import STEP, Room, diffuse_noise

SECONDS = 20
TIMES = np.arange(SECONDS * RATE // STEP + 1) * STEP / RATE
ROWS = np.arange(0.01, SECONDS, 0.02)


def circle(count: int, radius: float) -> Floats:
    angle = 2 * np.pi * np.arange(count) / count
    return radius * np.stack([np.cos(angle), np.sin(angle), 0 * angle], axis=1)


ARRAYS = {
    "circle4": circle(4, 0.032),
    "circle6": circle(6, 0.0463),
    "cube8": 0.08 * (2.0 * np.indices((2, 2, 2)).reshape(3, -1).T - 1),
    "square4": circle(4, 0.0467),
    "circle8": circle(8, 0.1),
    "pair": np.array([[0, 0.04, 0], [0, -0.04, 0]]),
    "triangle": circle(3, 0.04),
}
KINDS = ["seated", "walkers", "three", "crossing", "fan", "turning", "alone", "come_and_go", "live"]


def speech(files: list[Path], start: float, stop: float, rng: np.random.Generator) -> Floats:
    """One speaker's utterances with pauses between them, at unit power."""
    signal, at = np.zeros(SECONDS * RATE), int(start * RATE)
    for index in rng.permutation(len(files)):
        utterance = sf.read(files[index])[0]
        if at + len(utterance) < min(max(stop, start + 8), SECONDS) * RATE:
            signal[at : at + len(utterance)] = utterance / utterance.std()
            at += len(utterance) + int(rng.uniform(0.1, 1.2) * RATE)
    return signal


def azimuths(kind: str, line: bool, rng: np.random.Generator) -> Floats:
    """Each talker's azimuth in degrees, (n_talkers, n_steps)."""
    ramp = TIMES / SECONDS
    if line:
        return np.array([side * rng.uniform(25, 45) + rng.uniform(-30, 30) * (ramp - 0.5)
                         for side in (-1, 1)])  # fmt: skip
    start = rng.uniform(-180, 180)
    if kind == "crossing":
        return start + np.outer([1, -1], rng.uniform(110, 170) * (ramp - rng.uniform(0.4, 0.6)))
    if kind == "alone":
        return start + rng.choice([-1, 1]) * rng.uniform(200, 350) * ramp[None]
    count = {"three": 3, "come_and_go": 4}.get(kind, 2)
    apart = np.cumsum(rng.uniform(60, min(360 / count, 150), count))[:, None]
    if kind == "walkers":
        return start + apart + rng.uniform(-260, 260) * np.abs(ramp - rng.uniform(0.3, 0.7))
    common = rng.uniform(-110, 110) if kind == "three" else 0
    own = rng.uniform(-25, 25, (count, 1)) * (kind != "seated")
    return start + apart + (common + own) * ramp


def on_sphere(azimuth_deg: Floats, distance: float, height: float) -> Floats:
    angle = np.radians(azimuth_deg)
    return np.stack([distance * np.cos(angle), distance * np.sin(angle), height + 0 * angle], -1)


def truth_rows(talker: int, offset: Floats, yaw: Floats, dry: Floats) -> list[str]:
    azimuth = np.interp(ROWS, TIMES, np.unwrap(np.arctan2(offset[:, 1], offset[:, 0])) - yaw)
    elevation = np.degrees(np.arcsin(offset[0, 2] / np.linalg.norm(offset[0])))
    loud = (dry.reshape(len(ROWS), -1) ** 2).mean(axis=1) > 0.02
    speaking = np.convolve(loud, np.ones(5), "same") > 0
    return [
        f"{time:.2f},{talker},{(np.degrees(angle) + 180) % 360 - 180:.1f},{elevation:.1f},{on:d}"
        for time, angle, on in zip(ROWS, azimuth, speaking, strict=True)
    ]


def render(
    out: Path,
    kind: str,
    array: str,
    voices: list[list[Path]],
    seed: list[int],
    clatter: Floats | None,
) -> None:
    rng = np.random.default_rng(seed)
    size = (rng.uniform(5, 8), rng.uniform(4.6, 6.5), rng.uniform(2.6, 3.3))
    room = Room(size, rng.uniform(0.5, 0.7) if kind == "live" else rng.uniform(0.2, 0.45))
    centre = np.array([*(np.array(size[:2]) / 2 + rng.uniform(-0.35, 0.35, 2)), 1.1])
    nominal = ARRAYS[array]
    yaw = np.zeros_like(TIMES)
    if kind == "turning" and array != "pair":
        yaw = np.radians(rng.uniform(50, 80) * (1 - np.cos(TIMES * rng.uniform(0.5, 0.9))))
    built = nominal + rng.normal(0, 0.0004, nominal.shape)
    turned = np.exp(1j * yaw)[:, None] * (built[:, 0] + 1j * built[:, 1])
    microphones = centre + np.stack([turned.real, turned.imag, built[:, 2] + 0 * turned.real], -1)

    out.mkdir(parents=True, exist_ok=True)
    mixture, images = np.zeros((SECONDS * RATE, len(nominal))), []
    rows = ["time,talker,azimuth_deg,elevation_deg,speaking"]
    paths = azimuths(kind, array == "pair", rng)
    for talker, voice in enumerate(rng.choice(len(voices), len(paths), replace=False)):
        start = rng.uniform(0.5, 1.2) + talker * (3 if kind == "come_and_go" else 1.1)
        stop = start + 10 if kind == "come_and_go" else SECONDS
        dry = speech(voices[voice], start, stop, rng)
        height = 0.05 if array == "pair" else rng.uniform(0.15, 0.6)
        sway = 0.7 * np.sin(rng.uniform(1, 2) * TIMES + rng.uniform(0, 6))
        offset = on_sphere(paths[talker] + sway, rng.uniform(1.0, 1.8), height)
        heard, early = room.render(dry, centre + offset, microphones)
        gain = 10 ** (rng.uniform(-2, 2) / 20)
        mixture += gain * heard
        images.append(gain * early)
        rows += truth_rows(talker, offset, yaw, dry)

    level = mixture.std()
    if kind == "fan":
        hum = lfilter([1], [1, -0.9], rng.standard_normal(len(mixture)))
        place = centre + on_sphere(paths[0, 0] - 70 + 0 * TIMES, 1.5, -0.5)
        fan = room.render(hum, place, microphones)[0]
        mixture += fan * level / fan.std() * 10 ** (-rng.uniform(4, 10) / 20)
    if clatter is not None:
        part = np.resize(np.roll(clatter, rng.integers(len(clatter))), len(mixture))
        around = np.arange(-75, 76) if array == "pair" else np.arange(360)
        room_at = -np.cos(np.radians(around[:, None] - paths.ravel())).max(axis=1)
        place = centre + on_sphere(around[room_at.argmax()] + 0 * TIMES, 1.7, -0.1)
        dishes = room.render(part, place, microphones)[0]
        mixture += dishes * level / dishes.std() / len(paths) ** 0.5
    mixture += diffuse_noise(built, len(mixture), rng) * level * 10 ** (-rng.uniform(15, 30) / 20)
    mixture *= 10 ** (rng.uniform(-0.7, 0.7, len(nominal)) / 20)

    scale = 0.5 / np.abs(mixture).max()
    sf.write(out / "mixture.flac", scale * mixture, RATE)
    for talker, image in enumerate(images):
        sf.write(out / f"talker_{talker}.flac", scale * image, RATE)
    description = {"name": array, "microphones": nominal.round(4).tolist()}
    (out / "array.yaml").write_text(yaml.safe_dump(description))
    (out / "truth.csv").write_text("\n".join(rows) + "\n")
    if yaw.any():
        table = np.stack([TIMES, np.degrees(yaw)], axis=1)
        np.savetxt(out / "heading.csv", table, "%.2f", ",", header="time,yaw_deg", comments="")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--count", type=int, default=36)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--clatter", type=Path)
    args = parser.parse_args()
    clatter = sf.read(args.clatter)[0] if args.clatter else None
    voices: dict[str, list[Path]] = {}
    for file in sorted(args.speech.glob("*.flac")):
        voices.setdefault(file.name.split("-")[0], []).append(file)
    if len(voices) < 4:
        parser.error(f"{args.speech} holds {len(voices)} speakers; a scene needs up to 4")
    for index in range(args.count):
        kind, array = KINDS[index % len(KINDS)], list(ARRAYS)[(index + args.seed) % len(ARRAYS)]
        name = f"{index:02}_{kind[:8]}_{array}"
        render(args.out / name, kind, array, list(voices.values()), [args.seed, index], clatter)
        print(name, flush=True)


if __name__ == "__main__":
    main()
