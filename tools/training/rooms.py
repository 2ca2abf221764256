"""Render the rooms that the default method's networks learn from.

    python -m tools.training.rooms SPEECH OUT [--count 300] [--first 0]

SPEECH is a folder of dry 16 kHz utterances, named SPEAKER-*.flac. Each room is one .npz file.
"""

import argparse
from pathlib import Path

import numpy as np
import soundfile as sf
import soxr
from scipy.signal import butter, lfilter, sosfilt

from benchmarks.support.voices import Voices, by_speaker
from bss_tracking_ros import InputError, MicrophoneArray
from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.core.types import RATE, Floats
from bss_tracking_ros.dsp.free_field import response_of
from bss_tracking_ros.dsp.stft import Analysis, SpectralBlock
from bss_tracking_ros.evaluation.diffuse import diffuse_field
from bss_tracking_ros.evaluation.render import render
from bss_tracking_ros.evaluation.scene import PlacedArray, Scene, Talker, Timeline

SECONDS = 10
TIMES = np.linspace(0, SECONDS, 21)
Random = np.random.Generator


def random_array(rng: Random) -> MicrophoneArray:
    kind = rng.choice(["small", "circle", "line", "solid"], p=[0.38, 0.34, 0.14, 0.14])
    if kind == "line":
        count = rng.choice([2, 2, 4])
        return MicrophoneArray(np.outer(np.arange(count), [0, rng.uniform(0.08, 0.3) / count, 0]))
    if kind == "solid":
        return MicrophoneArray(rng.uniform(0.08, 0.2) * np.indices((2, 2, 2)).reshape(3, -1).T)
    count = rng.choice([3, 4, 4, 4, 4] if kind == "small" else [6, 6, 6, 6, 7, 8, 8, 12])
    radius = rng.uniform(0.028, 0.055) if count < 7 else rng.uniform(0.04, 0.11)
    angle = 2 * np.pi * np.arange(count) / count
    return MicrophoneArray(radius * np.stack([np.cos(angle), np.sin(angle), 0 * angle], axis=1))


def coloured(signal: Floats, decibels: float, rng: Random) -> Floats:
    """`signal` through a smooth random filter, whose gain varies by about `decibels`."""
    spectrum = np.fft.rfft(signal, axis=0)
    curve = np.interp(
        np.linspace(0, 1, len(spectrum)) ** 0.5, np.linspace(0, 1, 7), rng.normal(0, decibels, 7)
    )
    return np.fft.irfft((spectrum.T * 10 ** (curve / 20)).T, len(signal), axis=0)


def speech(files: list[Path], start: float, rng: Random, stretch: float = 0.12) -> Floats:
    """One speaker, a little higher or lower than they are, with pauses."""
    signal, at = np.zeros(SECONDS * RATE), int(start * RATE)
    pace = rng.uniform(1 - stretch, 1 + stretch)
    while at < len(signal):
        words = soxr.resample(sf.read(files[rng.integers(len(files))])[0], RATE, RATE * pace)
        words = words[rng.integers(len(words) // 3) * rng.integers(2) :][: len(signal) - at]
        signal[at : at + len(words)] = words / words.std()
        at += len(words) + int(rng.uniform(0.1, 1.5) * RATE) + RATE * (len(signal) - at < 2 * RATE)
    return coloured(signal, 2.5, rng)


def clatter(rng: Random, length: float = 1, lowest: float = 500, highest: float = 7500) -> Floats:
    """Knocks that ring at a few frequencies from `lowest` to `highest` hertz."""
    signal, time = np.zeros((SECONDS + 1) * RATE), np.arange(RATE // 2) / RATE
    for at in rng.integers(SECONDS * RATE, size=rng.integers(8, 40)):
        knock = rng.standard_normal(len(time)) * np.exp(-time / length / rng.uniform(0.003, 0.04))
        for pitch in rng.uniform(lowest, highest, rng.integers(6)):
            ring = np.sin(2 * np.pi * pitch * time) * np.exp(-time / rng.uniform(0.01, 0.12))
            knock += rng.uniform(0, 0.5) * ring
        signal[at : at + len(time)] += rng.lognormal(0, 0.7) * coloured(knock, 5, rng)
    return signal[: SECONDS * RATE] / signal.std()


def rustle(rng: Random) -> Floats:
    """Bursts of hiss that swell and flutter, as of water, paper or a brush."""
    size = SECONDS * RATE
    envelope = np.zeros(size + RATE)
    for at in rng.integers(size, size=rng.integers(4, 25)):
        length = int(rng.uniform(0.05, 0.7) * RATE)
        shape = rng.lognormal(0, rng.uniform(0.2, 1), rng.integers(3, 3 + length // 200))
        shape = np.interp(np.linspace(-1, len(shape), length), range(len(shape)), shape, 0, 0)
        envelope[at : at + length] += rng.lognormal(0, 0.8) * shape
    high = butter(rng.integers(1, 4), rng.uniform(300, 4500), "high", fs=RATE, output="sos")
    hiss = envelope[:size] * coloured(sosfilt(high, rng.standard_normal(size)), 5, rng)
    return hiss / hiss.std()


def fan(rng: Random) -> Floats:
    hum = coloured(lfilter([1], [1, -0.9], rng.standard_normal(SECONDS * RATE)), 4, rng)
    return hum / hum.std()


def room(voices: Voices, rng: Random) -> dict[str, Floats]:
    """`mixture`, `microphones`, and each talker's `early` image and `azimuth` at `TIMES`."""
    array, size = random_array(rng), rng.uniform([4.5, 4, 2.4], [9, 7, 3.5])
    line = response_of(array).ambiguity.is_line
    count = rng.choice([1, 2, 2, 2, 2, 3] if line else [1, 1, 2, 2, 2, 2, 3, 3, 4])
    chosen = rng.choice(len(voices), count, replace=False)
    spread = rng.choice([1.5, 1.5, 5])
    sounds = [
        speech(voices[voice], rng.uniform(0.4, 1 + k), rng) * 10 ** (rng.normal(0, spread) / 20)
        for k, voice in enumerate(chosen)
    ]
    for other, chance, decibels in ((fan, 0.2, (3, 15)), (clatter, 0.15, (0, 12))):
        if rng.random() < chance:
            sounds.append(other(rng) * 10 ** (-rng.uniform(*decibels) / 20))

    centre = np.array([*(size[:2] / 2 + rng.uniform(-0.6, 0.6, 2)), rng.uniform(0.7, 1.3)])
    gaps = rng.uniform(0.25, 1, len(sounds) + 1)
    places = rng.permutation(np.cumsum(gaps)[:-1] / gaps.sum()) - 0.5
    places = places * 2.8 if line else places * 2 * np.pi + rng.uniform(-np.pi, np.pi)
    talkers, common = [], rng.normal(0, 0.15) * (rng.random() < 0.4 and not line)
    for k, (sound, place) in enumerate(zip(sounds, places, strict=True)):
        rate = (common + rng.normal(0, 0.06) * (rng.random() < 0.5)) * (k < count)
        angle, height = place + rate * (TIMES - SECONDS / 2), rng.uniform(0, 0.2 if line else 0.7)
        outward = np.stack([np.cos(angle), np.sin(angle), 0 * angle], axis=1)
        path = centre + rng.uniform(0.7, 2.2) * outward + [0, 0, height]
        talkers.append(Talker(0.02 * sound, Timeline(TIMES, path.clip(0.2, size - 0.2))))

    placed = PlacedArray("array", array, centre, Timeline.still(0.0))
    scene = Scene(
        tuple(size), rng.uniform(0.12, 0.5) if rng.random() < 0.7 else rng.uniform(0.5, 0.9),
        SECONDS, tuple(talkers), (placed,), seed=int(rng.integers(2**31)),
        sensor_snr_db=rng.uniform(25, 55), gain_error_db=rng.uniform(0.2, 1.5),
        position_error=rng.uniform(0.0002, 0.001),
    )  # fmt: skip
    rendering = render(scene)
    noise = diffuse_field(array.centred, SECONDS * RATE, RATE, rng, pink=True)
    noise = coloured(noise, rng.choice([1, 6]), rng)
    noise *= rendering.mixture.std() / noise.std() * 10 ** (-rng.uniform(6, 36) / 20)
    return {
        "mixture": (rendering.mixture + noise).astype(np.float32),
        "microphones": array.microphones,
        "early": rendering.early[:count, :, 0],
        "azimuth": np.array([placed.directions(t.path, TIMES)[0] for t in talkers[:count]]),
    }


def spectral_blocks(mixture: Floats) -> list[SpectralBlock]:
    """What a localizer and a separator take."""
    return list(map(Analysis().process, Framer(RATE, mixture.shape[1]).process(mixture)))


def rendered(folder: Path, out: Path) -> list[Path]:
    """The rooms in `folder`. The program ends if there is none, or `out` cannot be written."""
    if not out.parent.is_dir() or out.is_dir():
        raise SystemExit(f"{out} must be a file in a folder that exists")
    if not (paths := sorted(folder.glob("*.npz"))):
        raise SystemExit(
            f"{folder} holds no rooms; render them with python -m tools.training.rooms"
        )
    return paths


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first room's seed")
    args = parser.parse_args()
    voices = by_speaker(args.speech, at_least=4)
    args.out.mkdir(parents=True, exist_ok=True)
    for seed in range(args.first, args.first + args.count):
        try:
            sounds = room(voices, np.random.default_rng(seed))
        except InputError as error:
            print(f"room {seed} is left out: {error}")
        else:
            np.savez(args.out / f"{seed:04}.npz", **sounds)  # type: ignore[arg-type]


if __name__ == "__main__":
    main()
