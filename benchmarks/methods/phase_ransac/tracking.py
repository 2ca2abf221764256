"""Figures 4.8 and 4.9 of Traa's thesis: two talkers circle an array in opposite directions."""

import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.support.voices import monologue
from bss_tracking_ros import MicrophoneArray, Pipeline, load_method
from bss_tracking_ros.core.directions import unit_vectors, wrap
from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.core.types import BLOCK, RATE, Floats, Tracks
from bss_tracking_ros.evaluation.render import render
from bss_tracking_ros.evaluation.scene import PlacedArray, Scene, Talker, Timeline

ROOM, MIDDLE, RADIUS, T60S = (9.0, 8.5, 4.0), np.array([4.4, 4.2, 1.2]), 3.35, (0.0, 0.2)
LENGTH, SPEED, CROSSING = 500 * BLOCK, np.radians(10), 8.0  # samples, rad/s, and when, in seconds
ELEVATIONS, NEAR = np.radians([10, 20]), np.radians(15)
TRACKERS = "wrapped-kalman", "sphere-particles", "phase-particles"
FIXED, DEFAULT = {"tracking.speakers": 2}, {"localization.algorithm": "steered-response"}
ROWS = {
    f"`{name}`{remark}": {"tracking.algorithm": name} | changes
    for remark, changes in (("", {}), (", fixed count", FIXED), (", default localizer", DEFAULT))
    for name in TRACKERS
} | {
    "`wrapped-kalman`, fixed count, no gate": FIXED | {"tracking.gate_deg": 180},
    "`wrapped-kalman`, fixed count, no jitter": FIXED | {"tracking.jitter_deg": 0},
}


def ring(count: int, radius: float) -> MicrophoneArray:
    return MicrophoneArray(
        radius * unit_vectors(np.arange(count) * 2 * np.pi / count, np.zeros(count))
    )


def azimuths(times: Floats) -> Floats:
    """(2, n_times). The talkers cross where azimuths wrap."""
    return np.pi + np.outer((1, -1), SPEED * (times - CROSSING))


def mixture(array: MicrophoneArray, voices: list[list[Path]], t60: float, seed: int) -> Floats:
    rng, times = np.random.default_rng(seed), np.linspace(0, LENGTH / RATE, 81)
    talkers = tuple(
        Talker(
            monologue(voices[index], LENGTH, rng),
            Timeline(times, MIDDLE + RADIUS * unit_vectors(azimuth, elevation + 0 * times)),
        )
        for index, azimuth, elevation in zip(
            rng.permutation(len(voices)), azimuths(times), ELEVATIONS, strict=False
        )
    )
    placed = PlacedArray("array", array, MIDDLE, Timeline.still(0))
    scene = Scene(ROOM, t60, LENGTH / RATE, talkers, (placed,), seed=seed, sensor_snr_db=30)
    return render(scene).mixture


def scores(found: list[Tracks]) -> list[float]:
    """The share of the time with a track, its error, and whether both ids outlast the crossing."""
    rows = [(each.span.end_time, t.id, t.azimuth) for each in found for t in each.tracks]
    times, ids, azimuth = np.array(rows).T
    errors = np.abs(wrap(azimuth - azimuths(times)))
    followed, error, kept = [], [], []
    for own in errors:
        near = own < NEAR
        followed.append(len(set(times[near])) / len(found))
        error.append(np.mean([own[times == at].min() for at in set(times[near])]))
        before, after = (set(ids[near & (abs(times - CROSSING - by) < 1)]) for by in (-3, 3))
        kept.append(bool(before & after))
    return [np.mean(followed), np.degrees(np.mean(error)), all(kept)]


def take(voices: list[list[Path]], t60: float, seed: int) -> list[list[float]]:
    array = ring(3, 0.03 / 3**0.5)
    blocks = Framer(RATE, len(array)).process(mixture(array, voices, t60, seed), True)
    votes, rows = {}, []
    for changes in ROWS.values():
        method = load_method("phase-ransac", changes)
        if (name := changes.get("localization.algorithm")) not in votes:
            votes[name] = list(map(method.build("localization", array).process, blocks))
        rows.append(scores(list(map(method.build("tracking", array).process, votes[name]))))
    return rows


def show(voices: list[list[Path]], takes: int, seed: int, starmap: Callable) -> None:
    means = [
        np.mean(starmap(take, [(voices, t60, 1000 * seed + n) for n in range(takes)]), axis=0)
        for t60 in T60S
    ]
    print("\n| Followed, error, ids kept | " + " | ".join(f"T60 {t:g} s" for t in T60S) + " |")
    print("| --- " * (len(T60S) + 1) + "|")
    for name, *columns in zip(ROWS, *means, strict=True):
        cells = ("{:.2f}, {:.1f}°, {:.2f}".format(*column) for column in columns)
        print(f"| {name} | " + " | ".join(cells) + " |", flush=True)


def show_speed(voices: list[list[Path]]) -> None:
    """Of all four stages, after compilation. The methods take turns."""
    methods = {f"`{name}`": load_method("phase-ransac", ROWS[f"`{name}`"]) for name in TRACKERS}
    methods["The default method"], spent = load_method(), defaultdict(list)
    for array in (ring(4, 0.032), ring(8, 0.05)):
        audio = mixture(array, voices, 0.2, 0)
        for _ in range(6):
            for name, method in methods.items():
                pipeline, start = Pipeline(array, method), time.process_time()
                pipeline.process(audio)
                spent[name, len(array)].append((time.process_time() - start) * RATE / LENGTH)
    print("\n| Share of real time | 4 microphones | 8 microphones |\n" + "| --- " * 3 + "|")
    for name in methods:
        rounds = (np.percentile(spent[name, count][1:], (50, 0, 100)) for count in (4, 8))
        cells = ("{:.3f} ({:.3f} to {:.3f})".format(*own) for own in rounds)
        print(f"| {name} | " + " | ".join(cells) + " |")
