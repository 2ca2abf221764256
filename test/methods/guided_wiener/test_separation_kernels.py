"""Each of the separator's kernels against a plain NumPy twin."""

import numpy as np
import pytest
from scenes import HEXAGON
from scipy.ndimage import uniform_filter1d
from twins import (
    BINS,
    buffer_of,
    close,
    close_fields,
    copied,
    covariances,
    empty,
    join,
    noise,
    pack,
    positive,
    split,
    unpack,
)

from bss_tracking_ros.dsp.free_field import FreeField
from bss_tracking_ros.dsp.stft import FREQUENCIES
from bss_tracking_ros.methods.guided_wiener.separation import (
    input_powers,
    mixture,
    spatial_model,
    wiener_kernels,
)
from bss_tracking_ros.methods.guided_wiener.separation.spatial_model import ModelSettings
from bss_tracking_ros.methods.guided_wiener.separation.state import (
    INPUT_ROWS,
    SILENT,
    SPEECH_BINS,
    SourceState,
    input_state,
    source_state,
)

f32 = np.float32


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def powers(rng):
    return input_state.py_func(positive(rng, INPUT_ROWS, BINS))


@pytest.fixture
def sources(rng):
    return source_state.py_func(positive(rng, len(SourceState._fields), 3, BINS))


def factor_twin(matrices):
    """Cholesky's, with the reciprocals on the diagonal."""
    lower, eye = np.linalg.cholesky(matrices), np.eye(matrices.shape[1])
    return np.where(eye, 1 / (lower + 1 - eye), lower)


def smoothed(keep, before, now):
    return keep * before + (1 - keep) * now


def normalize_twin(x, before):
    power = np.mean(abs(x) ** 2, axis=0)
    before = copied(before)
    after = before._replace(power=power, inverse_power=1 / power, previous_power=before.power)
    return after, x / np.sqrt(power)


def background_twin(before):
    before = copied(before)
    power, line = before.power, before.delay_line
    background = line[-1] + input_powers.ECHO_AS_NOISE * before.echo
    return before._replace(
        background=background,
        slow_background=smoothed(
            input_powers.SLOW_BACKGROUND_KEEP, before.slow_background, line[-1]
        ),
        background_share=background / (background + power),
        onset_share=power / (background + power),
        delay_line=np.array([smoothed(input_powers.BACKGROUND_KEEP, line[0], power), *line[:-1]]),
    )


def floor_twin(before):
    level = smoothed(input_powers.SMOOTHED_KEEP, before.smoothed_power, before.power)
    risen = input_powers.FLOOR_RISE * before.noise_floor
    floor = np.clip(risen, input_powers.FLOOR_DEPTH * level, level)
    return copied(before)._replace(smoothed_power=level, noise_floor=floor)


def likelihood_twin(matrices, z):
    """The distance, the concentration, and the root of the density."""
    distance = np.einsum("if,fij,jf->f", z.conj(), np.linalg.inv(matrices), z).real
    distance, determinant = np.maximum(distance, mixture.MIN_DISTANCE), np.linalg.det(matrices).real
    return np.array([distance, determinant**-0.5, (determinant * distance ** len(z)) ** -0.5])


def sharpen_twin(background_share, exponent, roots):
    likelihoods = np.maximum(roots / roots.max(axis=0), mixture.MIN_LIKELIHOOD) ** exponent
    likelihoods[0] *= np.sqrt(background_share + mixture.MIN_LIKELIHOOD)
    return likelihoods


def posteriors_twin(likelihoods):
    """The posteriors, and their local means."""
    posteriors, width = likelihoods / likelihoods.sum(axis=0), 2 * mixture.NEIGHBOURS + 1
    for _ in range(mixture.PRIOR_ROUNDS):
        local = uniform_filter1d(posteriors, width, mode="nearest")
        share = local[:, mixture.NEIGHBOURS : SPEECH_BINS : width].mean(1, keepdims=True)
        posteriors = likelihoods * (mixture.MIN_PRIOR + share + local)
        posteriors /= posteriors.sum(axis=0)
    return posteriors, local


def variances_twin(powers, keep, floor, before):
    earlier = powers.background * powers.inverse_power
    variances = smoothed(keep, before.variance, before.posterior * powers.power)
    relative = np.maximum(variances * powers.inverse_power, floor)
    relative[0] = np.minimum(relative[0], floor + earlier) + mixture.REVERBERATION * earlier
    return copied(before)._replace(variance=variances, relative_variance=relative)


def output_twin(output, before, k):
    after, power, recent = copied(before), before.output_power[k], before.recent_output[k]
    earlier, long_term = before.earlier_output[k], before.long_term_output[k]
    after.output_power[k] = abs(output) ** 2
    after.recent_output[k] = smoothed(wiener_kernels.RECENT_KEEP, recent, power)
    after.earlier_output[k] = smoothed(wiener_kernels.EARLIER_KEEP, earlier, recent)
    after.long_term_output[k] = smoothed(wiener_kernels.LONG_TERM_KEEP, long_term, power)
    return after


def outer(vectors):
    return np.einsum("if,jf->fij", vectors, vectors.conj())


def blend_twin(learnt, mass, wave, diffuse, direct, prior, loading):
    expected = direct * outer(wave) + (1 - direct) * diffuse
    return (learnt + prior * expected) / (mass + prior)[:, None, None] + loading * np.eye(len(wave))


def test_the_named_views_cover_their_buffers_once_and_in_order(powers, sources):
    np.testing.assert_array_equal(np.vstack(input_state(buffer_of(powers))), buffer_of(powers))
    np.testing.assert_array_equal(source_state(buffer_of(sources)), buffer_of(sources))


def test_normalize(rng, powers):
    x, unit = noise(rng, 3, BINS), empty(2, 3, BINS)
    expected, z = normalize_twin(x, powers)
    input_powers.normalize(split(x), powers, unit)
    close_fields(powers, expected, 1e-5)
    close(join(unit), z)


def test_update_background(powers):
    expected = background_twin(powers)
    input_powers.update_background(powers)
    close_fields(powers, expected, 1e-5)


def test_update_noise_floor(powers):
    powers.noise_floor[:3] = 0, 1e30, 0.01
    expected = floor_twin(powers)
    input_powers.update_noise_floor(powers)
    close_fields(powers, expected, 1e-5)


def test_digital_silence_is_neither_background_nor_onset(powers):
    unit = empty(2, 3, BINS)
    input_powers.normalize(np.zeros_like(unit), powers, unit)
    input_powers.update_background(powers)
    input_powers.update_noise_floor(powers)
    close(powers.power, np.full(BINS, SILENT))
    assert all(np.isfinite(array).all() for array in powers)
    assert not np.any([powers.background_share, powers.onset_share])
    assert not unit.any()


@pytest.mark.parametrize("size", [2, 5, 16])
def test_angular_likelihood(rng, size):
    matrices, z = covariances(rng, size), np.exp(1j * rng.uniform(0, 7, (size, BINS)))
    z[:, 0] = 0
    whitened = np.linalg.solve(np.linalg.cholesky(matrices), z.T[..., None])[..., 0].T
    actual = empty(3, BINS)
    mixture.angular_likelihood(pack(factor_twin(matrices)), split(whitened), *actual)
    np.testing.assert_allclose(actual, likelihood_twin(matrices, z), 1e-4)


@pytest.mark.parametrize("exponent", [2, 3, 4])
def test_sharpen(rng, exponent):
    background_share, likelihood = positive(rng, BINS), positive(rng, 3, BINS)
    likelihood[1, 0] = background_share[1] = 0
    expected = sharpen_twin(background_share, exponent, likelihood.astype(float))
    mixture.sharpen(background_share, exponent, likelihood)
    np.testing.assert_allclose(likelihood, expected, 1e-5)


def test_local_mean(rng):
    values, mean = positive(rng, BINS), empty(BINS)
    mixture.local_mean(values, empty(BINS + 20), empty(BINS + 20), mean)
    close(mean, uniform_filter1d(values, 21, mode="nearest"))


@pytest.mark.parametrize("bins", [BINS, 1025])
def test_update_posteriors(rng, bins):
    likelihoods, actual = positive(rng, 3, bins) ** 4, empty(2, 3, bins)
    mixture.update_posteriors(likelihoods, *actual)
    close(actual, np.array(posteriors_twin(likelihoods)))


def test_update_variances(powers, sources):
    powers.inverse_power[:], sources.relative_variance[:] = 1 / powers.power, np.nan
    expected = variances_twin(powers, 0.6, 0.4, sources)
    mixture.update_variances(powers, f32(0.6), f32(0.4), sources)
    close_fields(sources, expected, 1e-5)


def test_observe(rng, powers, sources):
    x, models = noise(rng, 4, BINS), [covariances(rng, 4) for _ in range(3)]
    measured, z = normalize_twin(x, powers)
    measured = floor_twin(background_twin(measured))
    distance, concentration, roots = np.stack([likelihood_twin(m, z) for m in models], axis=1)
    likelihood = sharpen_twin(measured.background_share, 3, roots)
    posterior, local = posteriors_twin(likelihood)
    expected = sources._replace(
        distance=distance,
        concentration=concentration,
        likelihood=likelihood,
        posterior=posterior,
        local_posterior=local,
    )
    expected = variances_twin(measured, 0.6, 0.1, expected)

    factors = np.array([pack(factor_twin(model)) for model in models])
    unit, scratch = empty(2, 2, 4, BINS)
    mixture.observe(
        split(x), factors, 3, 0.6, 0.1, *map(buffer_of, (powers, sources)), unit, scratch
    )
    close_fields(powers, measured)
    close_fields(sources, expected)
    close(join(unit), z)


def test_note_output(rng, sources):
    output = noise(rng, BINS).astype(np.complex64)
    expected = output_twin(output, sources, 1)
    wiener_kernels.note_output(output, sources, 1)
    close_fields(sources, expected)


@pytest.mark.parametrize("count", [2, 4])
def test_wiener_filter(rng, count):
    x, models = noise(rng, 4, BINS), np.array([covariances(rng, 4) for _ in range(count)])
    expected = sources = source_state.py_func(positive(rng, 11, count, BINS))
    parts = sources.relative_variance[..., None, None] * models
    total = parts.sum(axis=0)
    inverse_times_x = np.linalg.solve(total, x.T[..., None])
    images = (parts @ inverse_times_x)[1:, :, 0, 0]
    for k, image in enumerate(images, 1):
        expected = output_twin(image, expected, k)

    stacks, solved = np.array([*map(pack, models)]), empty(2, 4, BINS)
    mixed_alone, mixed, factor = empty(3, 2, 10, BINS)
    outputs = empty(count - 1, 2 * BINS).view(np.complex64)
    wiener_kernels.mix_covariances(stacks, sources.relative_variance, mixed_alone)
    wiener_kernels.wiener_filter(
        split(x), stacks, buffer_of(sources), mixed, factor, solved, outputs
    )
    close(outputs, images)
    close(unpack(mixed_alone), np.tril(total))
    close(unpack(mixed), np.tril(total))
    close(unpack(factor), factor_twin(total))
    close(join(solved).T, inverse_times_x[..., 0])
    close_fields(sources, expected)


def test_learn(rng, powers, sources):
    z, models = noise(rng, 4, BINS), np.array([covariances(rng, 4) for _ in range(3)])
    forgetting, mass = np.array([0.02, 0.1, 0.3]), positive(rng, 3, BINS)
    powers.inverse_power[:] = 1 / powers.power
    trust = np.minimum(sources.output_power / powers.power, 1)
    trust[0] = powers.background_share
    taught = sources.posterior * trust
    keep, gain = 1 - forgetting[:, None] * taught, 4 * taught / sources.distance
    expected_mass = keep * mass + gain
    expected = keep[..., None, None] * models + gain[..., None, None] * outer(z)

    learnt = np.array([*map(pack, models)])
    wiener_kernels.learn(split(z), buffer_of(powers), buffer_of(sources), forgetting, mass, learnt)
    close(mass, expected_mass)
    close(np.array([*map(unpack, learnt)]), np.tril(expected))


def test_blend(rng):
    learnt, diffuse, mass = covariances(rng, 4), covariances(rng, 4).real, positive(rng, BINS)
    wave, out = noise(rng, 4, BINS), empty(2, 10, BINS)
    out[1, [0, 2, 5, 9]] = 0  # the diagonal's imaginary part is never written
    spatial_model.blend(pack(learnt), mass, split(wave), pack(diffuse), 0.8, 5.0, 0.02, out)
    close(unpack(out), np.tril(blend_twin(learnt, mass, wave, diffuse, 0.8, 5, 0.02)))


@pytest.mark.parametrize(("move", "follows"), [(0.7, True), (0.9 * spatial_model.MIN_MOVE, False)])
def test_a_refreshed_model_has_turned_with_its_source(rng, move, follows):
    def wave(direction):
        return np.exp(2j * np.pi * np.outer(HEXAGON.centred @ direction / 343, FREQUENCIES[:BINS]))

    before, moved = np.array([1.0, 0, 0]), np.array([np.cos(move), np.sin(move), 0])
    after, response = moved if follows else before, FreeField(HEXAGON)
    model, mass = covariances(rng, 6), positive(rng, 2, BINS)
    turned = model * outer(wave(after) / wave(before))
    diffuse = response.diffuse_coherence(FREQUENCIES[:BINS]).T
    expected = blend_twin(turned, mass[1], wave(after), diffuse, 0.8, 5, 0.02)

    settings = ModelSettings(0.0, 9.0, 0.1, 0.01), ModelSettings(0.8, 5.0, 0.02, 0.1)
    models = spatial_model.SpatialModels(response, FREQUENCIES[:BINS], *settings)
    models.rearrange([0, None])
    models.directions[:], models.learnt[:], models.mass[:] = before, pack(model), mass
    models.refresh(1, moved)
    close(models.directions, np.array([before, after]))
    close(models.learnt, np.array([pack(model), pack(turned)]))
    close(unpack(models.covariance[1]), np.tril(expected))
    close(unpack(models.factor[1]), factor_twin(expected))
    assert not np.any([models.covariance[0], models.factor[0]])
