"""Table 3.1 of Traa's thesis: synthetic wrapped lines among outliers."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from benchmarks.support.tables import print_header, print_row
from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.phase_lines import Points
from bss_tracking_ros.methods.phase_ransac.line_mixture import LineMixture, fit_lines
from bss_tracking_ros.methods.phase_ransac.wrapped_lines import TOLERANCE, LineFinder

OUTLIERS = (0.0, 0.2, 0.4, 0.6, 0.8)  # shares of the points
THESIS = (  # accuracies in percent, for 1 to 5 lines and each share of outliers
    (96.18, 96.58, 96.98, 96.47, 95.72),
    (93.90, 92.81, 92.63, 93.18, 85.39),
    (90.70, 90.11, 88.09, 84.00, 61.98),
    (86.96, 84.84, 82.48, 72.61, 33.70),
    (83.03, 79.62, 72.51, 53.41, 20.14),
)
STEEPEST = 6 * math.pi  # three turns, as the linear variable goes from 0 to 1
NOISE = 0.2  # rad of deviation in a phase; the thesis says only that it is moderate
NOISES = (0.1, NOISE, 0.3)  # those of the second table, which shows how much that choice matters
POINTS = 1000  # in a trial
DRAWS_PER_LINE = 50  # RANSAC's candidates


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
    n_outliers = round(outliers * POINTS)
    phases[:n_outliers] = rng.uniform(-math.pi, math.pi, n_outliers)
    columns = linear, np.ones(POINTS), wrap(phases)[None]
    return angles, Points(*(column.astype(np.float32) for column in columns))


def accuracy(slopes: Floats, angles: Floats) -> float:
    """Equation 3.13. A line that is missing scores nothing."""

    def likelihood(estimates: Floats) -> float:
        return np.exp(-np.abs(estimates[:, None] - angles) / 0.2).sum(axis=1).prod()

    estimates = np.arcsin(np.clip(slopes[:, 0] / STEEPEST, -1, 1))
    return 100 * likelihood(estimates) / likelihood(angles) * (len(estimates) == len(angles))


def trial(n_lines: int, outliers: float, noise: float, rng: np.random.Generator) -> list[float]:
    """The accuracy of Algorithm 8 as printed, with the refit, and with Algorithm 7 after that."""
    angles, points = draw(n_lines, outliers, noise, rng)
    finder = LineFinder(np.ones((1, 1)), STEEPEST, wanted_wavenumber=1)
    candidates = finder.candidates(points, DRAWS_PER_LINE * n_lines, rng)
    plain = finder.find(points, candidates, n_lines)[0]
    refitted, inliers = finder.find(points, candidates, n_lines, refits=3)
    variances = np.full((len(inliers), 1), TOLERANCE**2 / 2)
    start = LineMixture(refitted, variances, inliers.mean(1) / 2)
    mixture = fit_lines(points, np.zeros(POINTS, int), start, 10)
    return [accuracy(slopes, angles) for slopes in (plain, refitted, mixture.slopes)]


def cell(n_lines: int, column: int, noise: float, trials: int, seed: int) -> Floats:
    """The means of `trial`, for the share `OUTLIERS[column]`."""
    rng = np.random.default_rng([seed, n_lines, column])
    return np.mean([trial(n_lines, OUTLIERS[column], noise, rng) for _ in range(trials)], axis=0)


def show(trials: int, seed: int, n_rows: int | None, starmap: Callable) -> None:
    thesis, tables = np.array(THESIS[:n_rows]), {}
    cells = list(itertools.product(range(1, len(thesis) + 1), range(len(OUTLIERS))))
    for noise in NOISES:
        means = starmap(cell, [(*each, noise, trials, seed) for each in cells])
        tables[noise] = np.reshape(means, (*thesis.shape, -1))
    print("\nRefitted / with EM (the thesis's), by the share of outliers")
    print_header("Lines", *(f"{share:.0%}" for share in OUTLIERS))
    for n_lines, rows in enumerate(zip(tables[NOISE], thesis, strict=True), 1):
        texts = (
            f"{refitted:.1f} / {with_em:.1f} ({published:.1f})"
            for (_, refitted, with_em), published in zip(*rows, strict=True)
        )
        print_row(n_lines, *texts)
    print_header("Noise, rad", "Worst cell: as printed", "Refitted", "With EM")
    for noise, table in tables.items():
        worst = (table - thesis[:, :, None]).min(axis=(0, 1))
        print_row(f"{noise:g}", *(f"{difference:+.1f}" for difference in worst))
