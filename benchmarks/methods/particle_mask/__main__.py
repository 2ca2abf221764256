"""`particle-mask` in the experiments of Pertilä's paper.

    python -m benchmarks.methods.particle_mask SPEECH [--only PART...] [--takes 2]

SPEECH is a folder of 16 kHz utterances, named SPEAKER-*.flac as in LibriSpeech. A take draws new
speech for every talker. It needs the extra `benchmark`.
"""

from collections.abc import Callable, Sequence
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np

from benchmarks.methods.particle_mask import measures
from benchmarks.methods.particle_mask.rooms import (
    ROOMS,
    WIDE_RATE,
    Room,
    Source,
    combinations,
    mixed,
    record,
)
from benchmarks.support import options
from benchmarks.support.geometry import ring
from benchmarks.support.tables import median_and_range, print_header, print_row
from benchmarks.support.timing import real_time_factors
from benchmarks.support.voices import Voices, by_speaker
from bss_tracking_ros import MicrophoneArray, Pipeline, load_method
from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.core.types import RATE, Floats
from bss_tracking_ros.dsp.stft import Analysis
from bss_tracking_ros.pipeline.chain import Chain


class Task(NamedTuple):
    room: str
    n_talkers: int
    one_moves: bool


class Setting(NamedTuple):
    """What the command line chose for all parts."""

    voices: Voices
    seconds: int  # of each talker's speech
    n_rows: int | None  # of each table; None for all
    n_mixtures: int | None  # of each task and take; None for every choice of talkers


PARTS = "tasks", "arrays", "speed"
METHOD = load_method("particle-mask", {"conditioning.rate": WIDE_RATE})
TASKS = [
    *(Task(room, 2, False) for room in ROOMS),
    Task("Meeting room", 2, True),
    *(Task(room, 3, False) for room in ROOMS),
    Task("Meeting room", 3, True),
    Task("Anechoic", 4, False),
    Task("Office", 4, False),
]
SCORED_MIXTURES = 3  # of each take and task. Only their streams are scored, as BSS Eval is slow.
SPACINGS = (0.025, 0.05, 0.1, 0.15)  # metres between neighbours on a circle of microphones
MICROPHONE_COUNTS = (3, 4, 5, 7, 10)


def trial(array: MicrophoneArray, sources: Sequence[Source], score_streams: bool) -> Floats:
    """One mixture's figures, in the order of the table's columns.

    They are the misses at 20° and at 10°, the error and the extra ids; then SDR and SIR for our
    tracks, the oracle's tracks and the ideal binary mask, which are NaN without `score_streams`.
    """
    mixture = mixed(sources)
    blocks = Framer(WIDE_RATE, len(array), to=WIDE_RATE).process(mixture, last=True)
    if score_streams:
        steps = list(map(Chain(array, METHOD).step, blocks))
        tracks = [step.tracks for step in steps]
        separator, references = METHOD.build("separation", array), measures.references(sources)
        spectral = map(Analysis().process, blocks)
        oracle = (separator.process(b, measures.oracle_tracks(b.span, sources)) for b in spectral)
        systems = [
            measures.streams((piece for pieces in system for piece in pieces), len(mixture))
            for system in ((step.audio for step in steps), oracle)
        ]
        systems.append(measures.ideal_binary_masks(references))
        separation = measures.separation(references, *systems).ravel()
    else:
        localizer, tracker = (METHOD.build(stage, array) for stage in ("localization", "tracking"))
        conditioned = map(METHOD.build("conditioning", array).process, blocks)
        tracks = [
            tracker.process(localizer.process(block))
            for block in map(Analysis().process, conditioned)
        ]
        separation = np.full(6, np.nan)
    extra_ids = max(len({t.id for block in tracks for t in block.tracks}) - len(sources), 0)
    misses, error = measures.tracking(tracks, sources, gate_deg=20)
    strict_misses, _ = measures.tracking(tracks, sources, gate_deg=10)
    return np.hstack([misses, strict_misses, error, extra_ids, separation])


def take(setting: Setting, room_name: str, seed: int) -> dict[Task, Floats]:
    """For each task in one room, the means of its trials' figures."""
    room, rng, means = ROOMS[room_name], np.random.default_rng(seed), {}
    sources = record(room, setting.voices, seed, setting.seconds)
    for task in (task for task in TASKS[: setting.n_rows] if task.room == room_name):
        chosen = combinations(sources, task.n_talkers, task.one_moves)[: setting.n_mixtures]
        scored = rng.permutation(len(chosen)) < SCORED_MIXTURES
        figures = [trial(room.array, *each) for each in zip(chosen, scored, strict=True)]
        means[task] = np.nanmean(figures, axis=0)
    return means


def show_tasks(setting: Setting, seeds: range, starmap: Callable) -> None:
    tasks = TASKS[: setting.n_rows]
    rooms = dict.fromkeys(task.room for task in tasks)
    takes = starmap(take, [(setting, room, seed) for room in rooms for seed in seeds], 1)
    print_header(
        "Talkers", "Room", "Misses", "… at 10°", "Error", "Extra ids", "Ours", "Oracle", "Ideal"
    )
    for task in tasks:
        means = np.mean([each[task] for each in takes if task in each], axis=0)
        cells = "{:.1f} % | {:.1f} % | {:.1f}° | {:.1f}" + " | {:.1f} / {:.1f}" * 3
        talkers = f"{task.n_talkers}{', one moves' * task.one_moves}"
        print_row(talkers, task.room, cells.format(*means))


def circular_array_sir(setting: Setting, count: int, spacing: float, seed: int) -> float:
    """The mean SIR of two talkers, 2 m from a circle of microphones (section 7.1)."""
    array = ring(count, spacing / (2 * np.sin(np.pi / count)))
    room = Room((5, 6, 3), 0.25, array, 2.0, 60, ROOMS["Office"].talkers[:4])
    sources, sirs = record(room, setting.voices, seed, setting.seconds), []
    for pair in combinations(sources, 2, False)[: setting.n_mixtures]:
        pipeline, mixture = Pipeline(array, METHOD, rate=WIDE_RATE), mixed(pair)
        results = pipeline.process(mixture) + pipeline.finish()
        streams = measures.streams((p for result in results for p in result.audio), len(mixture))
        ((_, sir),) = measures.separation(measures.references(pair), streams)
        sirs.append(sir)
    return float(np.mean(sirs))


def show_arrays(setting: Setting, seed: int, starmap: Callable) -> None:
    spacings, counts = SPACINGS[: setting.n_rows], MICROPHONE_COUNTS[: setting.n_rows]
    jobs = [(setting, count, spacing, seed) for spacing in spacings for count in counts]
    table = np.reshape(starmap(circular_array_sir, jobs, 1), (len(spacings), -1))
    print_header("SIR, dB", *(f"{count} microphones" for count in counts))
    for spacing, row in zip(spacings, table, strict=True):
        print_row(f"{100 * spacing:g} cm apart", *(f"{sir:.1f}" for sir in row))


def show_speed(setting: Setting, rounds: int) -> None:
    """Print the CPU time of all four stages, with four talkers in the office."""
    office, names, rates = ROOMS["Office"], ("particle-mask", "guided-wiener"), (RATE, WIDE_RATE)
    room = office._replace(talkers=office.talkers[:4])
    sources = record(room, setting.voices, 0, setting.seconds)
    mixture = np.tile(mixed(sources), (3, 1))
    methods = {
        (name, rate): load_method(name, {"conditioning.rate": rate})
        for name in names
        for rate in rates
    }
    factors = real_time_factors(methods, room.array, mixture, rounds, WIDE_RATE)
    print_header("Share of real time", "At 16 kHz", "At 48 kHz")
    for name in names:
        print_row(f"`{name}`", *(median_and_range(factors[name, rate]) for rate in rates))


def main() -> None:
    parser = options.paper_parser(__doc__, PARTS)
    options.add_count(parser, "--takes", 2, "renderings of each room")
    options.add_seconds(parser, 4, 1, "of each talker's speech")
    text = "mix just the first N choices of talkers in each case"
    parser.add_argument("--mixtures", type=options.at_least(1), metavar="N", help=text)
    arguments = parser.parse_args()
    voices, seed = by_speaker(arguments.speech, 6), arguments.seed
    setting = Setting(voices, arguments.seconds, arguments.rows, arguments.mixtures)
    with Pool() as pool:
        if "tasks" in arguments.only:
            show_tasks(setting, range(seed, seed + arguments.takes), pool.starmap)
        if "arrays" in arguments.only:
            show_arrays(setting, seed, pool.starmap)
    if "speed" in arguments.only:
        show_speed(setting, arguments.rounds)


if __name__ == "__main__":
    main()
