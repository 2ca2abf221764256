"""`informed-mvdr` in the four set-ups of Taseska and Habets, beside the paper's figures.

    python -m benchmarks.methods.informed_mvdr SPEECH [--only PART...] [--takes 3] [--scale 1]

SPEECH is a folder of 16 kHz utterances, named SPEAKER-*.flac as in LibriSpeech. It needs the extra
`benchmark`.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import signal

from benchmarks.methods.informed_mvdr import measures
from benchmarks.methods.informed_mvdr.scenes import SET_UPS, Take, render_take
from benchmarks.support import options
from benchmarks.support.tables import median_and_range, print_header, print_row
from benchmarks.support.timing import real_time_factors
from benchmarks.support.voices import by_speaker
from bss_tracking_ros import load_method
from bss_tracking_ros.core.types import RATE
from bss_tracking_ros.pipeline.method import Method

PARTS = "set-ups", "clocks", "speed"
# Tables I to IV, for set-ups 1 to 4. IR and NR are interference and noise reduction in dB, and SD
# is speech distortion. STOI and PESQ are gains. FPR and FNR are the labels' false positive and
# false negative rates. The last two are seconds until the average and the last talker is detected.
PAPER = {
    "IR, ours": (15.0, 13.0, 12.8, 8.4),
    "IR, oracle": (16.0, 15.0, 14.9, 9.3),
    "IR, delay and sum": (1.5, 1.0, 1.0, 0.8),
    "NR, ours": (5.0, 5.8, 5.8, 5.6),
    "NR, oracle": (5.8, 5.8, 5.7, 4.8),
    "NR, delay and sum": (0.2, 0.2, 0.2, 0.2),
    "SD, ours": (0.04, 0.04, 0.05, 0.13),
    "SD, oracle": (0.03, 0.03, 0.04, 0.07),
    "SD, delay and sum": (0.01, 0.01, 0.01, 0.03),
    "STOI, ours": (0.19, 0.22, 0.19, 0.15),
    "STOI, oracle": (0.21, 0.25, 0.24, 0.20),
    "STOI, delay and sum": (0.03, 0.03, 0.03, 0.02),
    "PESQ, ours": (0.82, 0.60, 0.51, 0.31),
    "PESQ, oracle": (0.95, 0.81, 0.80, 0.51),
    "PESQ, delay and sum": (0.05, 0.05, 0.05, 0.03),
    "FPR": (0.01, 0, 0.01, 0.01),
    "FNR": (0.68, 0.85, 0.80, 0.82),
    "delay": (0.04, 0.2, None, None),
    "latest": (0.05, 0.32, None, None),
}
# Milliseconds by which the second array is late and the third early, and their drift in ppm.
CLOCKS = ((0, 0), (4, 0), (0, 100), (16, 0), (32, 0), (64, 0))


def figures(take: Take, method: Method) -> dict[str, float]:
    """Every row of the paper's tables, for one take."""
    truth = measures.GroundTruth(take)
    tracks = measures.tracked(truth, method)
    systems = {
        "ours": measures.informed(truth, tracks, method),
        "oracle": measures.informed(truth, measures.ideally_tracked(truth), method),
        "delay and sum": measures.delay_and_sum(truth),
    }
    row = measures.association(truth, tracks) | measures.tracking(truth, tracks)
    for name, filters in systems.items():
        row |= {f"{key}, {name}": value for key, value in measures.quality(truth, filters).items()}
    return row


def show_set_ups(takes: Mapping[int, list[dict[str, float]]]) -> None:
    """Print the means of each set-up's `figures`, with the paper's in brackets."""
    print_header("Ours (the paper's)", *map(str, takes))
    for name in PAPER | takes[1][0]:
        digits = {"IR": 1, "NR": 1, "FPR": 3}.get(name.split(",")[0], 2)
        cells = [
            f"{np.mean([row[name] for row in rows]):.{digits}f}"
            + ("" if published is None else f" ({published:.{min(digits, 2)}f})")
            for rows, published in zip(takes.values(), PAPER.get(name, [None] * 4), strict=False)
        ]
        print_row(name, *cells)


def unsynchronised(take: Take, milliseconds: float, ppm: float) -> Take:
    """The take as if each array had a separate clock, with this offset and drift."""
    sounds = np.concatenate([take.images, take.noise[None]])
    length = sounds.shape[1]
    for member, sign in zip(take.group.members[1:], (1, -1), strict=True):
        drifted = signal.resample(
            sounds[:, :, member.columns], length + sign * round(length * ppm / 1e6), axis=1
        )
        drifted = np.pad(drifted, ((0, 0), (0, RATE), (0, 0)))[:, :length]
        sounds[:, :, member.columns] = np.roll(drifted, sign * round(milliseconds * RATE / 1000), 1)
    return replace(take, images=sounds[:-1], noise=sounds[-1])


def show_clocks(take: Take, method: Method, n_rows: int | None) -> None:
    """Print what unsynchronised arrays cost. The paper has no such experiment."""
    print_header("Offset, ms", "Drift, ppm", "Followed", "Error, m", "IR, dB")
    for milliseconds, ppm in CLOCKS[:n_rows]:
        truth = measures.GroundTruth(unsynchronised(take, milliseconds, ppm))
        tracks = measures.tracked(truth, method)
        row = measures.tracking(truth, tracks)
        row |= measures.quality(truth, measures.informed(truth, tracks, method))
        cells = f"{row['followed']:.2f}", f"{row['error']:.2f}", f"{row['IR']:.1f}"
        print_row(f"±{milliseconds}", f"±{ppm}", *cells)


def show_speed(take: Take, rounds: int) -> None:
    """Print the CPU time of all four stages, beside the default method's."""
    methods = {name: load_method(name) for name in ("informed-mvdr", "guided-wiener")}
    print_header("Method", "Share of real time")
    for name, factors in real_time_factors(methods, take.group, take.mixture, rounds).items():
        print_row(f"`{name}`", median_and_range(factors))


def main() -> None:
    parser = options.paper_parser(__doc__, PARTS)
    options.add_count(parser, "--takes", 3, "renderings of each set-up")
    options.add_seconds(parser, 20, 2, "of speech in a take")
    text = "multiply every distance by this"
    parser.add_argument("--scale", type=options.at_least(0.1), default=1.0, help=text)
    arguments = parser.parse_args()
    voices, method = by_speaker(arguments.speech, 6), load_method("informed-mvdr")

    def take(number: int, seed: int) -> Take:
        set_up = SET_UPS[number].scaled(arguments.scale)
        return render_take(set_up, voices, 100 * number + seed, arguments.seconds)

    if "set-ups" in arguments.only:
        numbers = list(SET_UPS)[: arguments.rows]
        seeds = range(arguments.seed, arguments.seed + arguments.takes)
        show_set_ups({n: [figures(take(n, seed), method) for seed in seeds] for n in numbers})
    if {"clocks", "speed"} & set(arguments.only):
        three_talkers = take(2, arguments.seed)
        if "clocks" in arguments.only:
            show_clocks(three_talkers, method, arguments.rows)
        if "speed" in arguments.only:
            show_speed(three_talkers, arguments.rounds)


if __name__ == "__main__":
    main()
