"""The variances' features, each by its name, and the network on them, against plain NumPy."""

import numpy as np
import pytest
from twins import BINS, buffer_of, close, close_fields, copied, empty, positive

from bss_tracking_ros.methods.guided_wiener.separation import variance_features, variance_network
from bss_tracking_ros.methods.guided_wiener.separation.state import (
    INPUT_ROWS,
    SPEECH_BINS,
    SourceState,
    input_state,
    source_state,
)
from bss_tracking_ros.methods.guided_wiener.separation.variance_features import (
    BIN_FEATURES,
    FRAME_FEATURES,
    SPEAKER_FEATURES,
    STRIDE,
    Features,
    Memory,
)
from bss_tracking_ros.methods.guided_wiener.separation.variance_network import MAX_EXPONENT

f32 = np.float32
SIZE = 6
EXPONENTS = np.arange(-40.0, 41)
SAMPLED = slice(0, SPEECH_BINS, STRIDE)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=[BINS, 1025])
def state(request, rng):
    """The filter's state and the features' memory, with fewer bins than speech has, and more."""
    powers = input_state.py_func(positive(rng, INPUT_ROWS, request.param) ** 3)
    sources = source_state.py_func(positive(rng, len(SourceState._fields), 3, request.param))
    powers.inverse_power[:] = 1 / powers.power
    sources.concentration[:] **= -8
    return powers, sources, Memory(positive(rng, 3, request.param), *rng.uniform(0.1, 1, (2, 3)))


def log2_twin(values):
    return np.interp(values, 2**EXPONENTS, EXPONENTS)


def log_twin(ratios):
    return log2_twin(ratios).clip(-12, 8) / 4


def power_twin(exponents):
    return np.interp(np.clip(exponents, -MAX_EXPONENT, MAX_EXPONENT), EXPONENTS, 2**EXPONENTS)


def beside(values):
    return values[:-2] + values[2:]


def mixture_twin(sources, k):
    return {
        "posterior": sources.posterior[k],
        "variance": log_twin(sources.relative_variance[k]),
        "concentration": log2_twin(sources.concentration[k]) / (2 * SIZE),
    }


def bin_twin(powers, sources):
    power = powers.power
    levels = {
        "noise_floor": powers.noise_floor + powers.echo,
        "background": powers.background,
        "slow_background": powers.slow_background,
        "previous_power": powers.previous_power,
        "frame_power": power[SAMPLED].sum() * STRIDE / SPEECH_BINS / 16,
    }
    return {
        **{name: log_twin(level / power) for name, level in levels.items()},
        "neighbour_power": log_twin(np.pad(beside(power) / power[1:-1], 1, "edge")),
        **{f"noise_{name}": values for name, values in mixture_twin(sources, 0).items()},
    }


def speaker_twin(powers, sources, memory, k):
    """The features of source `k` by name. It ages `memory`."""
    power, posterior = powers.power, sources.posterior[k]
    certainty = (posterior * powers.onset_share)[SAMPLED] ** 2
    keep, misfit = variance_features.MISFIT_KEEP, certainty @ sources.distance[k, SAMPLED] / SIZE
    memory.misfit[k] = keep * memory.misfit[k] + misfit + 1e-3
    memory.misfit_weight[k] = keep * memory.misfit_weight[k] + certainty.sum() + 1e-3
    features = mixture_twin(sources, k) | {
        "last_output": log_twin(sources.output_power[k] / power),
        "recent_output": log_twin(sources.recent_output[k] / power),
        "earlier_output": log_twin(sources.earlier_output[k] / power),
        "long_term_output": log_twin(sources.long_term_output[k] / power),
        "past_posterior": memory.past_posterior[k].copy(),
        "local_posterior": sources.local_posterior[k],
        "neighbour_posterior": np.pad(beside(posterior * power) / beside(power), 1, "edge"),
        "frame_share": np.average(posterior[SAMPLED], weights=power[SAMPLED]),
        "model_misfit": np.log(memory.misfit[k] / memory.misfit_weight[k]),
    }
    keep = variance_features.POSTERIOR_KEEP
    memory.past_posterior[k] = keep * memory.past_posterior[k] + (1 - keep) * posterior
    return features


def close_by_name(names, actual, expected):
    for name, values in zip(names, actual, strict=True):
        close(values, expected[name])


def test_rough_log(rng):
    ratios = f32([0, 1, np.inf, *2 ** rng.uniform(-15, 11, BINS)])
    close([variance_features.rough_log(ratio) for ratio in ratios], log_twin(ratios))


def test_rough_power(rng):
    exponents = f32([-np.inf, 0, np.inf, *rng.uniform(-13, 13, BINS)])
    actual = [variance_network.rough_power(exponent) for exponent in exponents]
    np.testing.assert_allclose(actual, power_twin(exponents), 1e-4)


def test_log_ratio(rng):
    (values, power), out = positive(rng, 2, BINS) ** 6, empty(BINS)
    variance_features.log_ratio(values, 1 / power, out)
    close(out, log_twin(values / power))


def test_mixture_features(state):
    _, sources, _ = state
    actual, expected = empty(3, sources.posterior.shape[1]), mixture_twin(sources, 1)
    variance_features.mixture_features(sources, 1, SIZE, *actual)
    close_by_name(expected, actual, expected)


def test_bin_features(state):
    powers, sources, _ = state
    actual = empty(len(BIN_FEATURES), len(powers.power))
    variance_features.bin_features(powers, sources, SIZE, actual)
    close_by_name(BIN_FEATURES, actual, bin_twin(powers, sources) | {"frequency": np.nan})


def test_speaker_and_frame_features(state):
    powers, sources, memory = state
    expected = speaker_twin(powers, sources, aged := copied(memory), 2)
    actual = empty(len(SPEAKER_FEATURES), len(powers.power))
    variance_features.speaker_features(powers, sources, 2, SIZE, memory.past_posterior[2], actual)
    of_frame = variance_features.frame_features(powers, sources, 2, SIZE, memory)
    close_by_name(SPEAKER_FEATURES + FRAME_FEATURES, [*actual, *of_frame], expected)
    close_fields(memory, aged)


def test_fill_features(state):
    powers, sources, memory = state
    aged, n_bins = copied(memory), len(powers.power)
    expected = [speaker_twin(powers, sources, aged, k) for k in (1, 2)]
    features = Features(empty(10, n_bins), empty(2, 10, n_bins), empty(2, 2))
    variance_features.fill_features(buffer_of(powers), buffer_of(sources), SIZE, memory, features)
    close_by_name(BIN_FEATURES, features.of_bins, bin_twin(powers, sources) | {"frequency": np.nan})
    for of_speaker, of_frame, wanted in zip(*features[1:], expected, strict=True):
        close_by_name(SPEAKER_FEATURES + FRAME_FEATURES, [*of_speaker, *of_frame], wanted)
    close_fields(memory, aged)


@pytest.mark.parametrize("count", [3, 10, 13])
def test_weighted_sum(rng, count):
    weights, rows, total = positive(rng, 15), positive(rng, count, BINS), empty(BINS)
    variance_network.weighted_sum(weights, rows, total)
    close(total, weights[:count] @ rows)


@pytest.mark.parametrize("counts", [(10, 10, 2), (4, 12, 3)])
def test_scale_variances(rng, counts):
    of_bins, of_speakers = positive(rng, counts[0], BINS), positive(rng, 2, counts[1], BINS)
    of_frames, variances = positive(rng, 2, counts[2]), positive(rng, 3, BINS)
    shapes = (7, sum(counts)), 7, (2, 7), 2
    hidden, hidden_bias, output, output_bias = (rng.normal(0, 0.6, s).astype(f32) for s in shapes)

    inputs = np.hstack([[of_bins] * 2, of_speakers, np.repeat(of_frames[..., None], BINS, axis=2)])
    activations = np.maximum(hidden @ inputs + hidden_bias[:, None], 0)
    exponents, votes = (output @ activations + output_bias[:, None]).swapaxes(0, 1)
    expected = variances * power_twin([votes.mean(axis=0), *exponents])

    weights = hidden, hidden_bias, output, output_bias
    variance_network.scale_variances(of_bins, of_speakers, of_frames, *weights, variances)
    np.testing.assert_allclose(variances, expected, 2e-4)
