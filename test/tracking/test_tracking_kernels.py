"""Each of the tracker's kernels against a plain NumPy twin."""

import numpy as np
import pytest
from scipy import stats
from twins import close, close_rows

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.tracking import association, births

rng = np.random.default_rng(0)
AZIMUTH, ELEVATION = rng.uniform(-7, 7, 60), rng.uniform(0, 1, 60)
SPREAD, WEIGHT = rng.uniform(0.02, 0.7, 60), rng.uniform(0, 1, 60)
FREQUENCY = rng.choice(np.float32([0, 500, 1500, 4000]), 60)


def test_flatten():
    spread, weight = np.float32([SPREAD * (np.arange(60) % 5 > 0), WEIGHT])
    elevation, flat = np.linspace(-np.pi / 2, np.pi / 2, 60), np.full((2, 60), np.nan)
    association.flatten(FREQUENCY, spread, weight, elevation, flat)

    level = np.maximum(np.cos(elevation), 0.05)
    known = np.where(spread > 0, spread, association.UNKNOWN_SPREAD)
    share = np.where(FREQUENCY > 0, level**2, level) * np.minimum(association.SHARP / known, 1)
    np.testing.assert_allclose(flat, [known / level, weight * share], 1e-5)


def test_associate():
    predicted = np.array([[3.1, 0.01, 0.5], [-1.0, 0.001, 2.0]])
    sums, unexplained = np.empty((2, 4)), np.empty(60)
    association.associate(AZIMUTH, ELEVATION, SPREAD, WEIGHT, predicted, 0.3, sums, unexplained)

    error = wrap(AZIMUTH - predicted[:, :1])
    scale = np.sqrt(SPREAD**2 + predicted[:, 1:2])
    density = np.vstack([stats.t(4, 0, scale).pdf(error), np.full(60, 1 / (2 * np.pi))])
    shares = prior = np.append(predicted[:, 2], 0.3)
    for _ in range(association.ROUNDS):
        owned = WEIGHT * shares[:, None] * density / (shares @ density)
        shares = prior + owned.sum(axis=1)
    precision = owned[:2] / (1 + (error / scale) ** 2 / 4) / SPREAD**2
    means = [np.average(x + 0 * error, 1, precision) for x in (error, ELEVATION)]
    assert pytest.approx(np.array([owned[:2].sum(1), precision.sum(1), *means])) == sums.T
    close(unexplained, owned[2])


def test_accumulate():
    before = np.random.default_rng(1).random((4, births.CELLS))
    cells, unaliased = before.copy(), FREQUENCY < 1500
    births.accumulate(AZIMUTH, ELEVATION, SPREAD, WEIGHT, FREQUENCY, 1500.0, 0.8, cells)

    apart = wrap(np.linspace(0, 2 * np.pi, births.CELLS, endpoint=False) - AZIMUTH[:, None])
    radius = np.clip(2 * SPREAD, births.NARROWEST, births.WIDEST)[:, None]
    heights = WEIGHT[:, None] * np.maximum(1 - (apart / radius) ** 2, 0)
    fresh = np.array([np.ones(60), unaliased, ELEVATION, SPREAD]) @ heights
    close(cells, 0.8 * before + fresh / (1 + fresh[0] / births.BLOCK_LIMIT))


@pytest.mark.parametrize("edge", [0, -1])
def test_find_peaks(edge):
    cells = np.random.default_rng(1).random((4, births.CELLS)) * [[1], [0.2], [1], [1]]
    cells[:2, [0, -1]] = [[2], [1]]
    cells[:2, edge] = 3, 1  # its neighbour across the seam is no peak
    cells[:2, 50:52] = [[2], [1]]  # of a plateau, only the last cell is
    azimuths, peaks = np.linspace(-3, 3, births.CELLS), np.full((births.CELLS, 6), np.nan)
    count = births.find_peaks(cells, 0.2, azimuths, peaks)

    weight, (unaliased, elevation, spread) = cells[0], cells[1:] / cells[0]
    clutter = np.full(births.CELLS, weight.mean())
    tops = (weight >= np.roll(weight, 1)) & (weight > np.roll(weight, -1))
    chosen = tops & (weight - clutter > 0.2) & (unaliased >= births.UNALIASED_SHARE)
    fields = births.Candidate(azimuths, elevation, spread, weight - clutter, clutter, unaliased)
    assert count == chosen.sum() > 10
    close_rows(peaks[:count].T, np.array(fields)[:, chosen])
