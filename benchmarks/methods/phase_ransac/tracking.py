"""Figures 4.8 and 4.9 of Traa's thesis: two talkers circle an array in opposite directions."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from benchmarks.support.geometry import ring
from benchmarks.support.tables import median_and_range, print_header, print_row
from benchmarks.support.timing import real_time_factors
from benchmarks.support.voices import Voices, monologue
from bss_tracking_ros import MicrophoneArray, load_method
from bss_tracking_ros.core.directions import unit_vectors, wrap
from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.core.types import RATE, Floats, Tracks
from bss_tracking_ros.dsp.stft import Analysis
from bss_tracking_ros.evaluation.render import render
from bss_tracking_ros.evaluation.scene import PlacedArray, Scene, Talker, Timeline

ROOM = (9.0, 8.5, 4.0)  # metres
MIDDLE = np.array([4.4, 4.2, 1.2])  # the array's position
RADIUS = 3.35  # metres from the array to the talkers
ELEVATIONS = np.radians([10, 20])
SPEED = np.radians(10)  # per second
T60S = (0.0, 0.2)  # seconds
GATE = np.radians(15)  # within this a track is on a talker

TRACKERS = "wrapped-kalman", "sphere-particles", "phase-particles"
_FIXED_COUNT = {"tracking.speakers": 2}
_VARIANTS: dict[str, Mapping[str, object]] = {
    "": {},
    ", fixed count": _FIXED_COUNT,
    ", default localizer": {"localization.algorithm": "steered-response"},
}
_CHANGES = {
    f"`{name}`{remark}": {"tracking.algorithm": name, **changes}
    for remark, changes in _VARIANTS.items()
    for name in TRACKERS
} | {
    "`wrapped-kalman`, fixed count, no gate": _FIXED_COUNT | {"tracking.gate_deg": 180},
    "`wrapped-kalman`, fixed count, no jitter": _FIXED_COUNT | {"tracking.jitter_deg": 0},
}
METHODS = {title: load_method("phase-ransac", changes) for title, changes in _CHANGES.items()}


class Score(NamedTuple):
    followed: float  # the share of the time in which a talker has a track
    error_deg: float
    ids_kept: bool  # whether both talkers have the same id before and after the crossing


def azimuths(times: Floats, seconds: int) -> Floats:
    """The talkers' azimuths (2, n_times). They cross half-way through, where azimuths wrap."""
    return np.pi + np.outer((1, -1), SPEED * (times - seconds / 2))


def mixture(array: MicrophoneArray, voices: Voices, t60: float, seconds: int, seed: int) -> Floats:
    rng, times = np.random.default_rng(seed), np.linspace(0, seconds, 81)
    talkers = tuple(
        Talker(
            monologue(voices[index], seconds * RATE, rng),
            Timeline(times, MIDDLE + RADIUS * unit_vectors(azimuth, elevation + 0 * times)),
        )
        for index, azimuth, elevation in zip(
            rng.permutation(len(voices)), azimuths(times, seconds), ELEVATIONS, strict=False
        )
    )
    placed = PlacedArray("array", array, MIDDLE, Timeline.still(0))
    return render(
        Scene(ROOM, t60, seconds, talkers, (placed,), seed=seed, sensor_snr_db=30)
    ).mixture


def score(tracks: list[Tracks], seconds: int) -> Score:
    """Ids are compared between two stretches, 1/8 to 1/4 of the scene from the crossing."""
    rows = [(block.span.end_time, t.id, t.azimuth) for block in tracks for t in block.tracks]
    times, ids, azimuth = np.reshape(rows, (-1, 3)).T
    from_crossing = times / seconds - 0.5
    followed, error, kept = [], [], []
    for errors in np.abs(wrap(azimuth - azimuths(times, seconds))):
        near = errors < GATE
        followed.append(len(set(times[near])) / len(tracks))
        error.append(np.mean([errors[times == time].min() for time in set(times[near])] or [GATE]))
        before, after = (
            set(ids[near & (abs(from_crossing - side * 3 / 16) < 1 / 16)]) for side in (-1, 1)
        )
        kept.append(bool(before & after))
    return Score(float(np.mean(followed)), np.degrees(np.mean(error)), all(kept))


def take(voices: Voices, titles: list[str], t60: float, seconds: int, seed: int) -> list[Score]:
    """The score of each of these `METHODS` in one rendering. Each localizer runs only once."""
    array = ring(3, 0.03 / 3**0.5)
    blocks = Framer(RATE, len(array)).process(mixture(array, voices, t60, seconds, seed), True)
    spectral, measurements, scores = list(map(Analysis().process, blocks)), {}, []
    for method in (METHODS[title] for title in titles):
        if (name := method.stages["localization"].algorithm) not in measurements:
            measurements[name] = list(map(method.build("localization", array).process, spectral))
        tracks = list(map(method.build("tracking", array).process, measurements[name]))
        scores.append(score(tracks, seconds))
    return scores


def show(
    voices: Voices, seconds: int, takes: int, seed: int, n_rows: int | None, starmap: Callable
) -> None:
    titles, seeds = list(METHODS)[:n_rows], range(1000 * seed, 1000 * seed + takes)
    means = [
        np.mean(starmap(take, [(voices, titles, t60, seconds, n) for n in seeds]), axis=0)
        for t60 in T60S
    ]
    print_header("Followed, error, ids kept", *(f"T60 {t60:g} s" for t60 in T60S))
    for title, *columns in zip(titles, *means, strict=True):
        print_row(title, *("{:.2f}, {:.1f}°, {:.2f}".format(*column) for column in columns))


def show_speed(voices: Voices, seconds: int, rounds: int) -> None:
    """Print the CPU time of all four stages with each tracker, beside the default method's."""
    methods = {f"`{name}`": METHODS[f"`{name}`"] for name in TRACKERS}
    methods["The default method"] = load_method()
    columns = [
        real_time_factors(methods, array, mixture(array, voices, 0.2, seconds, 0), rounds)
        for array in (ring(4, 0.032), ring(8, 0.05))
    ]
    print_header("Share of real time", "4 microphones", "8 microphones")
    for title in methods:
        print_row(title, *(median_and_range(factors[title]) for factors in columns))
