"""Each kernel of the network that corrects the variances against a plain NumPy twin."""

import numpy as np
import pytest
from twins import BINS, close, close_rows, empty, positive

from bss_tracking_ros.methods.guided_wiener.separation import rows
from bss_tracking_ros.methods.guided_wiener.separation import variance_network as network
from bss_tracking_ros.methods.guided_wiener.separation.variance_network import (
    N_OWN,
    N_SHARED,
    N_WHOLE,
)

f32 = np.float32
SIZE = 6
EXPONENTS = np.arange(-40.0, 41)
SAMPLED = slice(0, network.SPEECH_BINS, network.STRIDE)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=[BINS, 1025])
def tables(request, rng):
    """`room` and `sources`, with fewer bins than speech has, and with more."""
    room = positive(rng, rows.ROOM_ROWS, request.param) ** 3
    sources = positive(rng, 3, rows.SOURCE_ROWS, request.param)
    room[rows.INVERSE] = 1 / room[rows.POWER]
    sources[:, rows.SPREAD] **= -8
    return room, sources


def log2_twin(values):
    return np.interp(values, 2**EXPONENTS, EXPONENTS)


def log_twin(ratios):
    return log2_twin(ratios).clip(-12, 8) / 4


def power_twin(exponents):
    return np.interp(np.clip(exponents, -network.MOST, network.MOST), EXPONENTS, 2**EXPONENTS)


def beside(values):
    return values[:-2] + values[2:]


def model_twin(source):
    spread = log2_twin(source[rows.SPREAD]) / (2 * SIZE)
    return np.array([source[rows.POSTERIOR], log_twin(source[rows.RELATIVE]), spread])


def shared_twin(room, noise, frequency):
    power = room[rows.POWER]
    past = room[rows.STEADY] + room[rows.ECHO], *room[[rows.BACKGROUND, rows.TAIL, rows.PREVIOUS]]
    level = power[SAMPLED].sum() * network.STRIDE / network.SPEECH_BINS / 16
    ratios = [*(past / power), np.pad(beside(power) / power[1:-1], 1, "edge"), level / power]
    return np.vstack([log_twin(ratios), model_twin(noise), frequency])


def own_twin(room, source, history):
    """The cues of the bins and of the frame, and the aged `source` and `history`."""
    power, posterior, aged = room[rows.POWER], source[rows.POSTERIOR], source.astype(float)
    sent = log_twin(source[[rows.SENT, rows.RECENT, rows.REVERBERANT, rows.USUAL]] / power)
    around = np.pad(beside(posterior * power) / beside(power), 1, "edge")
    cues = np.vstack([model_twin(source), sent, source[[rows.OWNED, rows.NEARBY]], around])
    keep = network.OWNED_KEEP
    aged[rows.OWNED] = keep * source[rows.OWNED] + (1 - keep) * posterior

    sure = (posterior * room[rows.NEW])[SAMPLED] ** 2
    fit = sure @ source[rows.DISTANCE, SAMPLED] / SIZE
    history = network.FIT_KEEP * history + np.array([fit, sure.sum()]) + 1e-3
    share = np.average(posterior[SAMPLED], weights=power[SAMPLED])
    return cues, np.array([share, np.log(history[0] / history[1])]), aged, history


def layer(weights, inputs):
    return weights[:, :-1] @ inputs + weights[:, -1:]


def test_rough_log(rng):
    ratios = f32([0, 1, np.inf, *2 ** rng.uniform(-15, 11, BINS)])
    close([network.rough_log(ratio) for ratio in ratios], log_twin(ratios))


def test_rough_power(rng):
    exponents = f32([-np.inf, 0, np.inf, *rng.uniform(-13, 13, BINS)])
    found = [network.rough_power(exponent) for exponent in exponents]
    np.testing.assert_allclose(found, power_twin(exponents), 1e-4)


def test_log_ratio(rng):
    (values, power), out = positive(rng, 2, BINS) ** 6, empty(BINS)
    network.log_ratio(values, 1 / power, out)
    close(out, log_twin(values / power))


def test_model_cues(tables):
    source = tables[1][0]
    cues = empty(3, source.shape[1])
    network.model_cues(source, SIZE, *cues)
    close_rows(cues, model_twin(source))


def test_shared_cues(rng, tables):
    room, sources = tables
    cues = empty(N_SHARED, room.shape[1])
    cues[-1] = frequency = positive(rng, room.shape[1])
    network.shared_cues(room, sources[0], SIZE, cues)
    close_rows(cues, shared_twin(room, sources[0], frequency))


def test_own_cues(tables):
    room, (_, source, _) = tables
    cues, whole, history = empty(N_OWN, room.shape[1]), empty(N_WHOLE), np.array([0.3, 0.1])
    expected = own_twin(room, source, history)
    network.own_cues(room, source, SIZE, history, cues, whole)
    for found, wanted in zip((cues, whole, source, history), expected, strict=True):
        close_rows(found, wanted)


def test_weighted_sum(rng):
    weights, cues, total = positive(rng, 13), positive(rng, 10, BINS), empty(BINS)
    network.weighted_sum(weights, cues, total)
    close(total, weights[:10] @ cues)


def test_correct(rng, tables):
    (room, sources), bins = tables, tables[0].shape[1]
    hidden = rng.normal(0, 0.4, (7, N_SHARED + N_OWN + N_WHOLE + 1)).astype(f32)
    output, history = rng.standard_normal((2, 8), f32), rng.uniform(0.1, 1, (3, 2))
    shared, own, whole = empty(N_SHARED, bins), empty(3, N_OWN, bins), empty(3, N_WHOLE)
    shared[-1] = positive(rng, bins)

    common = shared_twin(room, sources[0], shared[-1])
    speakers = [own_twin(room, sources[k], history[k]) for k in (1, 2)]
    cues, frames, aged, fits = map(np.array, zip(*speakers, strict=True))
    inputs = np.hstack([[common] * 2, cues, np.repeat(frames[..., None], bins, axis=2)])
    exponents, votes = layer(output, np.maximum(layer(hidden, inputs), 0)).swapaxes(0, 1)
    expected = np.array([sources[0], *aged])
    expected[:, rows.RELATIVE] *= power_twin([votes.mean(axis=0), *exponents])

    network.correct(room, sources, SIZE, hidden, output, history, shared, own, whole)
    np.testing.assert_allclose(sources, expected, 2e-4)
    for found, wanted in (
        (shared, common),
        (own[1:], cues),
        (whole[1:], frames),
        (history[1:], fits),
    ):
        close(found, wanted)
