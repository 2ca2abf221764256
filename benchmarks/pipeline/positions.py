"""How well each method places talkers with several arrays, in random rooms.

    python -m benchmarks.pipeline.positions SPEECH [--rooms 12] [--seed 0]

Two to four arrays stand at table height, 0.6 to 4 m apart and turned at random. One to three
talkers sit or walk among them and talk at once, with pauses. SPEECH is a folder of
16 kHz utterances, named SPEAKER-*.flac as in LibriSpeech.
"""

import argparse
import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.support.voices import by_speaker, monologue
from bss_tracking_ros import Pipeline, load_array, load_method
from bss_tracking_ros.core.array_group import ArrayGroup
from bss_tracking_ros.core.types import RATE, Floats, Track
from bss_tracking_ros.evaluation.render import render
from bss_tracking_ros.evaluation.scene import PlacedArray, Scene, Talker, Timeline

METHODS = ("guided-wiener", "informed-mvdr")
_SECONDS, _GATE = 12.0, 0.7  # and the metres within which a track is on a talker


class Room(NamedTuple):
    """Places are in the group's frame."""

    group: ArrayGroup
    mixture: Floats
    paths: list[Timeline]
    speaking: Timeline


def random_room(voices: list[list[Path]], seed: int) -> Room:
    """T60 is 0.2 to 0.5 s, and diffuse noise is 20 dB down."""
    rng, times = np.random.default_rng(seed), np.linspace(0, _SECONDS, 4)
    size = np.array([*rng.uniform((4.5, 4), (7, 6)), 2.8])
    array = load_array(("respeaker_usb_4", "respeaker_6_hat")[seed % 2])
    while True:
        centres, walks = (
            rng.uniform(0.7, size[:2] - 0.7, shape)
            for shape in ((2 + seed % 3, 2), (1 + seed // 3 % 3, 1, 2))
        )
        steps = rng.uniform(-1.2, 1.2, (len(walks), len(times), 2)) * rng.integers(
            2, size=(len(walks), 1, 1)
        )
        walks = (walks + steps).clip(0.5, size[:2] - 0.5)
        fine = np.array([Timeline(times, walk)(np.linspace(0, _SECONDS, 50)) for walk in walks])
        if (
            all(0.6 < np.linalg.norm(a - b) < 4 for a, b in itertools.combinations(centres, 2))
            and np.linalg.norm(fine[:, :, None] - centres, axis=-1).min() > 0.5
            and all(_least(a - b) > 1 for a, b in itertools.combinations(fine, 2))
        ):
            break
    talkers = []
    for walk, index in zip(walks, rng.permutation(len(voices)), strict=False):
        signal = monologue(voices[index], int(_SECONDS * RATE), rng)
        pause = int(rng.uniform(4, 9) * RATE)
        signal[: int(rng.uniform(1, 3) * RATE)] = signal[pause : pause + RATE] = 0
        path = np.column_stack([walk, np.full(len(walk), rng.uniform(1.1, 1.7))])
        talkers.append(Talker(signal, Timeline(times, path)))
    arrays = [
        PlacedArray(str(n), array, np.append(at, 0.9), Timeline.still(rng.uniform(-3, 3)))
        for n, at in enumerate(centres)
    ]
    scene = Scene(
        tuple(size), rng.uniform(0.2, 0.5), _SECONDS, tuple(talkers), tuple(arrays), seed=seed,
        diffuse_snr_db=20, sensor_snr_db=45, gain_error_db=0.7, position_error=0.0004,
    )  # fmt: skip
    heard, (group, origin) = render(scene), scene.joined()
    paths = [Timeline(times, talker.path.values - origin) for talker in talkers]
    return Room(group, heard.mixture, paths, Timeline(heard.times, heard.speaking.T))


def score(room: Room, found: list[tuple[float, tuple[Track, ...]]]) -> dict[str, float]:
    """`inside` is the share of matches whose talker is within the covariance's 2-sigma ellipse."""
    times = np.array([time for time, _ in found])
    truth, speaking = np.stack([path(times) for path in room.paths], 1), room.speaking(times) > 0.5
    misses, inside, active, justified = [], [], 0, 0
    for (_, tracks), places, talks in zip(found, truth, speaking, strict=True):
        ways = np.array([track.position for track in tracks]).reshape(-1, 1, 3) - places
        distance = np.linalg.norm(ways[..., :2], axis=-1)
        active += sum(track.activity >= 0.5 for track in tracks)
        for n, k in zip(*linear_sum_assignment(distance.clip(0, _GATE)), strict=True):
            justified += distance[n, k] < _GATE and tracks[n].activity >= 0.5
            if distance[n, k] < _GATE and talks[k]:
                covariance = np.reshape(tracks[n].position_covariance, (3, 3))[:2, :2]
                inside.append(ways[n, k, :2] @ np.linalg.solve(covariance, ways[n, k, :2]) < 4)
                misses.append((distance[n, k], abs(ways[n, k, 2])))
    error, height = np.median(misses or [(_GATE, _GATE)], axis=0)
    ids = {track.id for _, tracks in found for track in tracks}
    return {
        "recall": len(misses) / speaking.sum(),
        "precision": justified / max(active, 1),
        "error, m": error,
        "height error, m": height,
        "inside": np.mean(inside or 0),
        "extra ids": max(len(ids) - len(room.paths), 0),
    }


def _least(ways: Floats) -> float:
    return float(np.linalg.norm(ways, axis=-1).min())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("speech", type=Path)
    parser.add_argument("--rooms", type=int, default=12)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    voices, rows = by_speaker(arguments.speech, 3), {name: [] for name in METHODS}
    for seed in range(arguments.seed, arguments.seed + arguments.rooms):
        room = random_room(voices, seed)
        for name, own in rows.items():
            results = Pipeline(room.group, load_method(name)).process(room.mixture)
            own.append(score(room, [(each.span.end_time, each.tracks) for each in results]))
    columns = list(rows[METHODS[0]][0])
    print("| Method | " + " | ".join(columns) + " | worst recall |\n" + "| --- " * 8 + "|")
    for name, own in rows.items():
        cells = [np.mean([row[column] for row in own]) for column in columns]
        cells.append(min(row["recall"] for row in own))
        print(f"| `{name}` | " + " | ".join(f"{cell:.2f}" for cell in cells) + " |")


if __name__ == "__main__":
    main()
