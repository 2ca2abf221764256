"""The kernels of `ica-phd`, against plain NumPy."""

import numpy as np
import pytest
from twins import BINS, close, join, noise, positive, split

from bss_tracking_ros.methods.ica_phd import state_coherence
from bss_tracking_ros.methods.ica_phd.infomax import natural_gradient


@pytest.mark.parametrize("n", [2, 3])
def test_natural_gradient(n):
    rng = np.random.default_rng(0)
    signals, weights = noise(rng, n, 20, BINS), positive(rng, n, 20, BINS)
    plain = np.eye(n)[..., None] + 0.2 * noise(rng, n, n, BINS)
    demixing = split(plain)
    natural_gradient(split(signals), weights, 3, 0.3, demixing)
    for rate in 0.3, 0.2, 0.1:
        y = np.einsum("ijf,jtf->itf", plain, signals)
        g = np.einsum("itf,jtf->ijf", y / np.abs(y), weights * y.conj()) / 20
        level = np.einsum("jjf->jf", g).real + 0.01 * np.linalg.norm(plain, axis=1)
        plain = plain / level[:, None]
        plain -= rate * np.einsum("ijf,jkf->ikf", (1 - np.eye(n))[..., None] * g / level, plain)
    close(join(demixing), plain, 1e-3)


def test_cohere():
    rng = np.random.default_rng(0)
    cosines, weight = rng.uniform(-1.01, 1.01, (5, BINS)).astype("f4"), positive(rng, BINS)
    table = positive(rng, 33)
    expected = np.interp(cosines, np.linspace(-1, 1, 33), table) @ weight
    close(state_coherence.cohere(cosines, weight, table), expected, 1e-3)
