"""Each of the tracker's kernels against a plain NumPy twin."""

import numpy as np
import pytest
from scipy import stats
from twins import close

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.tracking import association, births

rng = np.random.default_rng(0)
AZIMUTH, ELEVATION = rng.uniform(-7, 7, 60), rng.uniform(0, 1, 60)
SPREAD, WEIGHT = rng.uniform(0.02, 0.7, 60), rng.uniform(0, 1, 60)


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
    cells, unaliased = before.copy(), WEIGHT > 0.5
    births.accumulate(AZIMUTH, ELEVATION, SPREAD, WEIGHT, unaliased, 0.8, cells)

    apart = wrap(np.linspace(0, 2 * np.pi, births.CELLS, endpoint=False) - AZIMUTH[:, None])
    radius = np.clip(2 * SPREAD, births.NARROWEST, births.WIDEST)[:, None]
    heights = WEIGHT[:, None] * np.maximum(1 - (apart / radius) ** 2, 0)
    fresh = np.array([np.ones(60), unaliased, ELEVATION, SPREAD]) @ heights
    close(cells, 0.8 * before + fresh / (1 + fresh[0] / births.BLOCK_LIMIT))
