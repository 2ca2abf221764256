"""`informed-mvdr` in the four set-ups of Taseska and Habets, beside the paper's figures.

    python -m benchmarks.methods.informed_mvdr SPEECH [--takes 3] [--seed 0] [--scale 1]

SPEECH is a folder of 16 kHz utterances, named SPEAKER-*.flac as in LibriSpeech. `--scale`
multiplies every distance. It needs the extra `benchmark`.
"""

import argparse
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks.methods.informed_mvdr import measures
from benchmarks.methods.informed_mvdr.scenes import SET_UPS, Take, take
from benchmarks.support.voices import by_speaker
from bss_tracking_ros import Pipeline, load_method
from bss_tracking_ros.core.types import RATE
from bss_tracking_ros.pipeline.method import Method

# Tables I to IV, for set-ups 1 to 4.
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


def figures(one: Take, method: Method) -> dict[str, float]:
    heard = measures.Heard(one)
    found = measures.tracked(heard, method)
    filters = {
        "ours": measures.informed(heard, found, method),
        "oracle": measures.informed(heard, measures.ideally_tracked(heard), method),
        "delay and sum": measures.delay_and_sum(heard),
    }
    row = measures.association(heard, found) | measures.tracking(heard, found)
    for name, own in filters.items():
        row |= {f"{key}, {name}": value for key, value in measures.quality(heard, own).items()}
    return row


def out_of_step(one: Take, milliseconds: float, ppm: float) -> Take:
    """As if each array had a clock of its own."""
    sounds = np.concatenate([one.images, one.noise[None]])
    length = sounds.shape[1]
    for member, side in zip(one.group.members[1:], (1, -1), strict=True):
        own = sounds[:, :, member.columns]
        own = signal.resample(own, length + side * round(length * ppm / 1e6), axis=1)
        own = np.pad(own, ((0, 0), (0, RATE), (0, 0)))[:, :length]
        sounds[:, :, member.columns] = np.roll(own, side * round(milliseconds * RATE / 1000), 1)
    return replace(one, images=sounds[:-1], noise=sounds[-1])


def show_clocks(one: Take, method: Method) -> None:
    print("\n| Offset, ms | Drift, ppm | Followed | Error, m | IR, dB |\n" + "| --- " * 5 + "|")
    for clock in CLOCKS:
        heard = measures.Heard(out_of_step(one, *clock))
        found = measures.tracked(heard, method)
        row = measures.tracking(heard, found)
        row |= measures.quality(heard, measures.informed(heard, found, method))
        print("| ±{} | ±{} | {followed:.2f} | {error:.2f} | {IR:.1f} |".format(*clock, **row))


def show_speed(one: Take) -> None:
    """Of all four stages, after compilation. The methods take turns."""
    mixture, spent = one.mixture, defaultdict(list)
    for _ in range(6):
        for name in ("informed-mvdr", "guided-wiener"):
            pipeline, start = Pipeline(one.group, load_method(name)), time.process_time()
            pipeline.process(mixture)
            spent[name].append((time.process_time() - start) * RATE / len(mixture))
    print()
    for name, own in spent.items():
        low, middle, high = np.percentile(own[1:], (0, 50, 100))
        print(f"{name}: {middle:.3f} of real time ({low:.3f} to {high:.3f})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("speech", type=Path)
    parser.add_argument("--takes", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scale", type=float, default=1.0)
    arguments = parser.parse_args()
    voices, method = by_speaker(arguments.speech, 6), load_method("informed-mvdr")
    set_ups = {number: each.scaled(arguments.scale) for number, each in SET_UPS.items()}
    seeds = range(arguments.seed, arguments.seed + arguments.takes)
    columns = [
        [figures(take(set_up, voices, 100 * number + seed), method) for seed in seeds]
        for number, set_up in set_ups.items()
    ]
    print("| Ours (the paper's) | 1 | 2 | 3 | 4 |\n" + "| --- " * 5 + "|")
    for name in PAPER | columns[0][0]:
        digits = {"IR": 1, "NR": 1, "FPR": 3}.get(name.split(",")[0], 2)
        cells = [
            f"{np.mean([row[name] for row in rows]):.{digits}f}"
            + ("" if theirs is None else f" ({theirs:.{min(digits, 2)}f})")
            for rows, theirs in zip(columns, PAPER.get(name, [None] * 4), strict=True)
        ]
        print(f"| {name} | " + " | ".join(cells) + " |", flush=True)
    if arguments.scale == 1:
        three_talkers = take(set_ups[2], voices, 200 + arguments.seed)
        show_clocks(three_talkers, method)
        show_speed(three_talkers)


if __name__ == "__main__":
    main()
