"""`particle-mask` in the experiments of Pertilä's paper.

    python -m benchmarks.methods.particle_mask SPEECH [--only PART ...] [--takes 2] [--seed 0]

SPEECH is a folder of 16 kHz utterances, named SPEAKER-*.flac as in LibriSpeech. A take draws new
speech for every talker. It needs the extra `benchmark`.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from benchmarks.methods.particle_mask import measures
from benchmarks.methods.particle_mask.rooms import ROOMS, WIDE, Room, Source, mixtures, record, ring
from benchmarks.support import options
from benchmarks.support.voices import by_speaker
from bss_tracking_ros import MicrophoneArray, Pipeline, load_method
from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.core.types import RATE, Floats
from bss_tracking_ros.pipeline.pipeline import Chain

PARTS = "tasks", "arrays", "speed"
METHOD = load_method("particle-mask", {"conditioning.rate": WIDE})
TASKS = [  # the room, the talkers, and whether one of them moves
    *((room, 2, False) for room in ROOMS),
    ("Meeting room", 2, True),
    *((room, 3, False) for room in ROOMS),
    ("Meeting room", 3, True),
    ("Anechoic", 4, False),
    ("Office", 4, False),
]
SCORED = 3  # mixtures of each take and task whose streams are scored, as BSS Eval is slow
SPACINGS, COUNTS = (0.025, 0.05, 0.1, 0.15), (3, 4, 5, 7, 10)
Voices = list[list[Path]]


def trial(array: MicrophoneArray, sources: Sequence[Source], scored: bool) -> Floats:
    """Misses, error, extra ids; then SDR and SIR: ours, the oracle track, the ideal mask."""
    mixture = sum(each.recording for each in sources)
    blocks = Framer(WIDE, len(array), to=WIDE).process(mixture, last=True)
    localizer, tracker = (METHOD.build(stage, array) for stage in ("localization", "tracking"))
    conditioned = map(METHOD.build("conditioning", array).process, blocks)
    if scored:
        steps = list(map(Chain(array, METHOD).step, blocks))
        found = [step.tracks for step in steps]
    else:
        found = [tracker.process(localizer.process(block)) for block in conditioned]
    extra = max(len({t.id for each in found for t in each.tracks}) - len(sources), 0)
    audio = np.full(6, np.nan)
    if scored:
        separator, own = METHOD.build("separation", array), measures.references(sources)
        oracle = (separator.process(b, measures.oracle_tracks(b.span, sources)) for b in blocks)
        streams = [
            measures.gathered((piece for pieces in each for piece in pieces), len(mixture))
            for each in ((step.audio for step in steps), oracle)
        ]
        audio = measures.separation(own, *streams, measures.ideal_binary_masks(own)).ravel()
    (misses, error), (within_ten, _) = (measures.tracking(found, sources, at) for at in (20, 10))
    return np.hstack([misses, within_ten, error, extra, audio])


def take(voices: Voices, room: Room, tasks: list[tuple[int, bool]], seed: int) -> Floats:
    """The mean figures of each task."""
    sources, rng, rows = record(room, voices, seed), np.random.default_rng(seed), []
    for task in tasks:
        chosen = list(mixtures(sources, *task))
        scored = rng.permutation(len(chosen)) < SCORED
        figures = [trial(room.array, *each) for each in zip(chosen, scored, strict=True)]
        rows.append(np.nanmean(figures, axis=0))
    return np.array(rows)


def show_tasks(voices: Voices, seeds: range, starmap: Callable) -> None:
    tasks = {room: [task[1:] for task in TASKS if task[0] == room] for room in ROOMS}
    jobs = [(voices, ROOMS[room], tasks[room], seed) for room in ROOMS for seed in seeds]
    takes = iter(starmap(take, jobs, 1))
    means = {room: np.mean([next(takes) for _ in seeds], axis=0) for room in ROOMS}
    print("| Talkers | Room | Misses | … at 10° | Error | Extra ids | Ours | Oracle | Ideal |")
    print("| --- " * 9 + "|")
    for room, count, moving in TASKS:
        row = means[room][tasks[room].index((count, moving))]
        cells = "{:.1f} % | {:.1f} % | {:.1f}° | {:.1f}" + " | {:.1f} / {:.1f}" * 3
        print(f"| {count}{', one moves' * moving} | {room} | {cells.format(*row)} |", flush=True)


def circle(voices: Voices, count: int, spacing: float, seed: int) -> float:
    """The SIR of two talkers, 2 m from a circle of microphones (7.1)."""
    array = ring(count, spacing / (2 * np.sin(np.pi / count)))
    room = Room((5, 6, 3), 0.25, array, 2.0, 60, ROOMS["Office"].talkers[:4])
    sources, figures = record(room, voices, seed), []
    for pair in mixtures(sources, 2, False):
        pipeline, mixture = Pipeline(array, METHOD, rate=WIDE), sum(s.recording for s in pair)
        results = pipeline.process(mixture) + pipeline.finish()
        streams = measures.gathered((p for each in results for p in each.audio), len(mixture))
        figures.append(measures.separation(measures.references(pair), streams)[0, 1])
    return float(np.mean(figures))


def show_arrays(voices: Voices, seed: int, starmap: Callable) -> None:
    jobs = [(voices, count, spacing, seed) for spacing in SPACINGS for count in COUNTS]
    table = np.reshape(starmap(circle, jobs, 1), (len(SPACINGS), -1))
    print("\n| SIR, dB | " + " | ".join(f"{count} microphones" for count in COUNTS) + " |")
    print("| --- " * (len(COUNTS) + 1) + "|")
    for spacing, row in zip(SPACINGS, table, strict=True):
        print(f"| {100 * spacing:g} cm apart | " + " | ".join(map("{:.1f}".format, row)) + " |")


def show_speed(voices: Voices) -> None:
    """Of all four stages with four talkers in the office, after compilation. They take turns."""
    room, spent = ROOMS["Office"], defaultdict(list)
    mixture = np.tile(sum(each.recording for each in record(room, voices, 0)[:4]), (3, 1))
    for _ in range(6):
        for name in ("particle-mask", "guided-wiener"):
            for rate in (RATE, WIDE):
                method = load_method(name, {"conditioning.rate": rate})
                pipeline, start = Pipeline(room.array, method, rate=WIDE), time.process_time()
                pipeline.process(mixture)
                spent[name, rate].append((time.process_time() - start) * WIDE / len(mixture))
    print("\n| Share of real time | At 16 kHz | At 48 kHz |\n" + "| --- " * 3 + "|")
    for name in ("particle-mask", "guided-wiener"):
        rounds = (np.percentile(spent[name, rate][1:], (50, 0, 100)) for rate in (RATE, WIDE))
        cells = ("{:.3f} ({:.3f} to {:.3f})".format(*own) for own in rounds)
        print(f"| `{name}` | " + " | ".join(cells) + " |")


def main() -> None:
    arguments = options.parse(__doc__, PARTS, "takes", 2)
    voices, seed = by_speaker(arguments.speech, 6), arguments.seed
    with Pool() as pool:
        if "tasks" in arguments.only:
            show_tasks(voices, range(seed, seed + arguments.takes), pool.starmap)
        if "arrays" in arguments.only:
            show_arrays(voices, seed, pool.starmap)
    if "speed" in arguments.only:
        show_speed(voices)


if __name__ == "__main__":
    main()
