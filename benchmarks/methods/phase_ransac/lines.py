"""Table 3.1 of Traa's thesis: synthetic wrapped lines among outliers."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.phase_lines import Points
from bss_tracking_ros.methods.phase_ransac.line_mixture import LineMixture, fit_lines
from bss_tracking_ros.methods.phase_ransac.wrapped_lines import TOLERANCE, LineFinder

OUTLIERS = (0.0, 0.2, 0.4, 0.6, 0.8)
THESIS = (
    (96.18, 96.58, 96.98, 96.47, 95.72),
    (93.90, 92.81, 92.63, 93.18, 85.39),
    (90.70, 90.11, 88.09, 84.00, 61.98),
    (86.96, 84.84, 82.48, 72.61, 33.70),
    (83.03, 79.62, 72.51, 53.41, 20.14),
)
STEEPEST = 6 * math.pi  # three turns, as the linear variable goes from 0 to 1
NOISE, NOISES = 0.2, (0.1, 0.2, 0.3)  # rad; the thesis says only that it is moderate
POINTS, SAMPLES = 1000, 50  # the samples are for each line


def draw(
    n_lines: int, outliers: float, noise: float, rng: np.random.Generator
) -> tuple[Floats, Points]:
    """The lines' directions, and points about them whose phases have a deviation of `noise`."""
    while True:
        angles = np.sort(rng.uniform(-math.pi / 2, math.pi / 2, n_lines))
        if (np.diff(angles) >= math.pi / 32).all():
            break
    linear = 1 - rng.random(POINTS)
    phases = STEEPEST * np.sin(rng.choice(angles, POINTS)) * linear + rng.normal(0, noise, POINTS)
    stray = round(outliers * POINTS)
    phases[:stray] = rng.uniform(-math.pi, math.pi, stray)
    columns = linear, np.ones(POINTS), wrap(phases)[None]
    return angles, Points(*(column.astype(np.float32) for column in columns))


def accuracy(slopes: Floats, angles: Floats) -> float:
    """Equation 3.13. A line that is missing scores nothing."""

    def likelihood(found: Floats) -> float:
        return np.exp(-np.abs(found[:, None] - angles) / 0.2).sum(axis=1).prod()

    found = np.arcsin(np.clip(slopes[:, 0] / STEEPEST, -1, 1))
    return 100 * likelihood(found) / likelihood(angles) * (len(found) == len(angles))


def trial(n_lines: int, outliers: float, noise: float, rng: np.random.Generator) -> list[float]:
    """The accuracy of Algorithm 8 as printed, with the refit, and with Algorithm 7 after that."""
    angles, points = draw(n_lines, outliers, noise, rng)
    finder = LineFinder(np.ones((1, 1)), STEEPEST, wanted=1)
    candidates = finder.candidates(points, SAMPLES * n_lines, rng)
    plain = finder.find(points, candidates, n_lines)[0]
    refitted, taken = finder.find(points, candidates, n_lines, refits=3)
    start = LineMixture(refitted, np.full((len(taken), 1), TOLERANCE**2 / 2), taken.mean(1) / 2)
    mixture = fit_lines(points, np.zeros(POINTS, int), start, 10)
    return [accuracy(slopes, angles) for slopes in (plain, refitted, mixture.slopes)]


def cell(n_lines: int, column: int, noise: float, trials: int, seed: int) -> Floats:
    rng = np.random.default_rng([seed, n_lines, column])
    return np.mean([trial(n_lines, OUTLIERS[column], noise, rng) for _ in range(trials)], axis=0)


def show(trials: int, seed: int, starmap: Callable) -> None:
    tables, cells = {}, list(itertools.product(range(1, 6), range(5)))
    for noise in NOISES:
        means = starmap(cell, [(*each, noise, trials, seed) for each in cells])
        tables[noise] = np.reshape(means, (5, 5, 3))
    print("Refitted / with EM (the thesis's), by the share of outliers\n")
    print("| Lines | " + " | ".join(f"{share:.0%}" for share in OUTLIERS) + " |")
    print("| --- " * 6 + "|")
    for n_lines, rows in enumerate(zip(tables[NOISE], THESIS, strict=True), 1):
        pairs = (f"{a:.1f} / {b:.1f} ({c:.1f})" for (_, a, b), c in zip(*rows, strict=True))
        print(f"| {n_lines} | " + " | ".join(pairs) + " |")
    print("\n| Noise, rad | Worst cell: as printed | Refitted | With EM |\n" + "| --- " * 4 + "|")
    for noise, table in tables.items():
        worst = (table - np.array(THESIS)[:, :, None]).min(axis=(0, 1))
        print("| {:g} | {:+.1f} | {:+.1f} | {:+.1f} |".format(noise, *worst), flush=True)
