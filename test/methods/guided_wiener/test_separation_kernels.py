"""Each of the separator's kernels against a plain NumPy twin.

A twin returns whole tables, so a kernel must also leave alone the rows that are not its own.
"""

import numpy as np
import pytest
from scenes import HEXAGON
from scipy.ndimage import uniform_filter1d
from twins import (
    BINS,
    close,
    close_rows,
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
    mixture,
    rows,
    spatial_model,
    wiener_kernels,
)

f32 = np.float32
MEASURED = [rows.INVERSE, rows.BACKGROUND, rows.OLD, rows.NEW, rows.PREVIOUS]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def room(rng):
    return positive(rng, rows.ROOM_ROWS, BINS)


@pytest.fixture
def sources(rng):
    return positive(rng, 3, rows.SOURCE_ROWS, BINS)


def factor_twin(matrices):
    """Cholesky's, with the reciprocals on the diagonal."""
    lower, eye = np.linalg.cholesky(matrices), np.eye(matrices.shape[1])
    return np.where(eye, 1 / (lower + 1 - eye), lower)


def smoothed(keep, before, now):
    return keep * before + (1 - keep) * now


def measure_twin(x, before):
    room, power = before.astype(float), np.mean(abs(x) ** 2, axis=0)
    earlier = before[rows.EARLIER :]
    background = earlier[-1] + mixture.ECHO_AS_NOISE * before[rows.ECHO]
    smooth = smoothed(mixture.SMOOTH_KEEP, before[rows.SMOOTH], power)
    room[[rows.POWER, rows.INVERSE, rows.PREVIOUS]] = power, 1 / power, before[rows.POWER]
    room[[rows.OLD, rows.NEW]] = [background, power] / (background + power)
    room[[rows.BACKGROUND, rows.SMOOTH]] = background, smooth
    room[rows.STEADY] = np.clip(mixture.RISE * before[rows.STEADY], mixture.DEPTH * smooth, smooth)
    room[rows.TAIL] = smoothed(mixture.TAIL_KEEP, before[rows.TAIL], earlier[-1])
    room[rows.EARLIER :] = smoothed(mixture.BACKGROUND_KEEP, earlier[0], power), *earlier[:-1]
    return room, x / np.sqrt(power)


def likelihood_twin(matrices, z):
    """The distance, the spread, and the root of the density."""
    distance = np.einsum("if,fij,jf->f", z.conj(), np.linalg.inv(matrices), z).real
    distance, determinant = np.maximum(distance, mixture.NEAREST), np.linalg.det(matrices).real
    return np.array([distance, determinant**-0.5, (determinant * distance ** len(z)) ** -0.5])


def sharpen_twin(room, exponent, before):
    sources, roots = before.astype(float), before[:, rows.LIKELIHOOD]
    sources[:, rows.LIKELIHOOD] = np.maximum(roots / roots.max(0), mixture.FAINTEST) ** exponent
    sources[0, rows.LIKELIHOOD] *= np.sqrt(room[rows.OLD] + mixture.FAINTEST)
    return sources


def assign_twin(before):
    sources, likelihoods = before.astype(float), before[:, rows.LIKELIHOOD]
    posteriors, width = likelihoods / likelihoods.sum(axis=0), 2 * mixture.NEIGHBOURS + 1
    for _ in range(mixture.ROUNDS):
        nearby = uniform_filter1d(posteriors, width, mode="nearest")
        share = nearby[:, mixture.NEIGHBOURS : mixture.SPEECH_BINS : width].mean(1, keepdims=True)
        posteriors = likelihoods * (mixture.LEAST_SHARE + share + nearby)
        posteriors /= posteriors.sum(axis=0)
    sources[:, rows.NEARBY], sources[:, rows.POSTERIOR] = nearby, posteriors
    return sources


def variances_twin(room, keep, floor, before):
    sources, earlier = before.astype(float), room[rows.BACKGROUND] * room[rows.INVERSE]
    own = before[:, rows.POSTERIOR] * room[rows.POWER]
    variances = smoothed(keep, before[:, rows.VARIANCE], own)
    relative = np.maximum(variances * room[rows.INVERSE], floor)
    relative[0] = np.minimum(relative[0], floor + earlier) + mixture.REVERBERATION * earlier
    sources[:, rows.VARIANCE], sources[:, rows.RELATIVE] = variances, relative
    return sources


def output_twin(output, before):
    source = before.astype(float)
    sent, recent, reverberant, usual = before[
        [rows.SENT, rows.RECENT, rows.REVERBERANT, rows.USUAL]
    ]
    source[rows.SENT] = abs(output) ** 2
    source[rows.RECENT] = smoothed(wiener_kernels.RECENT_KEEP, recent, sent)
    source[rows.REVERBERANT] = smoothed(wiener_kernels.REVERBERANT_KEEP, reverberant, recent)
    source[rows.USUAL] = smoothed(wiener_kernels.USUAL_KEEP, usual, sent)
    return source


def outer(vectors):
    return np.einsum("if,jf->fij", vectors, vectors.conj())


def blend_twin(learnt, mass, wave, diffuse, direct, prior, loading):
    expected = direct * outer(wave) + (1 - direct) * diffuse
    return (learnt + prior * expected) / (mass + prior)[:, None, None] + loading * np.eye(len(wave))


def test_measure(rng, room):
    x, unit = noise(rng, 3, BINS), empty(2, 3, BINS)
    room[rows.STEADY, :3] = 0, 1e30, 0.01
    room[MEASURED] = np.nan
    expected, z = measure_twin(x, room)
    mixture.measure(split(x), room, unit)
    np.testing.assert_allclose(room, expected, 1e-5)
    close(join(unit), z)


def test_digital_silence_is_neither_old_nor_new(room):
    unit = empty(2, 3, BINS)
    mixture.measure(np.zeros_like(unit), room, unit)
    close(room[rows.POWER], np.full(BINS, rows.SILENT))
    assert np.isfinite(room).all()
    assert not room[[rows.OLD, rows.NEW]].any()
    assert not unit.any()


@pytest.mark.parametrize("size", [2, 5, 16])
def test_angular_likelihood(rng, size):
    matrices, z = covariances(rng, size), np.exp(1j * rng.uniform(0, 7, (size, BINS)))
    z[:, 0] = 0
    whitened = np.linalg.solve(np.linalg.cholesky(matrices), z.T[..., None])[..., 0].T
    source = empty(rows.SOURCE_ROWS, BINS)
    mixture.angular_likelihood(pack(factor_twin(matrices)), split(whitened), source)
    found = source[[rows.DISTANCE, rows.SPREAD, rows.LIKELIHOOD]]
    np.testing.assert_allclose(found, likelihood_twin(matrices, z), 1e-4)


@pytest.mark.parametrize("exponent", [2, 3, 4])
def test_sharpen(room, sources, exponent):
    sources[1, rows.LIKELIHOOD, 0] = room[rows.OLD, 1] = 0
    expected = sharpen_twin(room, exponent, sources)
    mixture.sharpen(room, exponent, sources)
    np.testing.assert_allclose(sources, expected, 1e-5)


def test_neighbourhood(rng):
    values, mean = positive(rng, BINS), empty(BINS)
    mixture.neighbourhood(values, empty(BINS + 20), empty(BINS + 20), mean)
    close(mean, uniform_filter1d(values, 21, mode="nearest"))


@pytest.mark.parametrize("bins", [BINS, 1025])
def test_assign(rng, bins):
    sources = positive(rng, 3, rows.SOURCE_ROWS, bins) ** 4
    sources[:, [rows.NEARBY, rows.POSTERIOR]] = np.nan
    expected = assign_twin(sources)
    mixture.assign(sources)
    close(sources, expected)


def test_update_variances(room, sources):
    room[rows.INVERSE], sources[:, rows.RELATIVE] = 1 / room[rows.POWER], np.nan
    expected = variances_twin(room, 0.6, 0.4, sources)
    mixture.update_variances(room, f32(0.6), f32(0.4), sources)
    np.testing.assert_allclose(sources, expected, 1e-5)


def test_observe(rng, room, sources):
    x, models = noise(rng, 4, BINS), [covariances(rng, 4) for _ in sources]
    room[MEASURED] = sources[:, : rows.VARIANCE] = sources[:, rows.RELATIVE] = np.nan
    (measured, z), expected = measure_twin(x, room), sources.astype(float)
    likelihoods = [likelihood_twin(model, z) for model in models]
    expected[:, [rows.DISTANCE, rows.SPREAD, rows.LIKELIHOOD]] = likelihoods
    expected = variances_twin(measured, 0.6, 0.1, assign_twin(sharpen_twin(measured, 3, expected)))

    factors = np.array([pack(factor_twin(model)) for model in models])
    unit, work = empty(2, 2, 4, BINS)
    mixture.observe(split(x), factors, 3, 0.6, 0.1, room, sources, unit, work)
    close_rows(room, measured)
    close_rows(sources.swapaxes(0, 1), expected.swapaxes(0, 1))
    close(join(unit), z)


def test_note_output(rng, sources):
    output = noise(rng, BINS).astype(np.complex64)
    expected = output_twin(output, sources[1])
    wiener_kernels.note_output(output, sources[1])
    close_rows(sources[1], expected)


@pytest.mark.parametrize("count", [2, 4])
def test_split(rng, room, count):
    x, models = noise(rng, 4, BINS), np.array([covariances(rng, 4) for _ in range(count)])
    sources = positive(rng, count, rows.SOURCE_ROWS, BINS)
    parts = sources[:, rows.RELATIVE, :, None, None] * models
    total = parts.sum(axis=0)
    inverse_times_x = np.linalg.solve(total, x.T[..., None])
    images = (parts @ inverse_times_x)[1:, :, 0, 0]
    expected = np.array([sources[0], *map(output_twin, images, sources[1:])])

    stacks, factor, solved = (
        np.array([*map(pack, models)]),
        empty(2, 2, 10, BINS),
        empty(2, 4, BINS),
    )
    outputs = empty(count - 1, 2 * BINS).view(np.complex64)
    wiener_kernels.split(split(x), stacks, room, sources, factor, solved, outputs)
    close(outputs, images)
    close(unpack(factor[0]), np.tril(total))
    close(unpack(factor[1]), factor_twin(total))
    close(join(solved).T, inverse_times_x[..., 0])
    close_rows(sources.swapaxes(0, 1), expected.swapaxes(0, 1))


def test_learn(rng, room, sources):
    z, models = noise(rng, 4, BINS), np.array([covariances(rng, 4) for _ in sources])
    forgetting, mass = np.array([0.02, 0.1, 0.3]), positive(rng, 3, BINS)
    room[rows.INVERSE] = 1 / room[rows.POWER]
    trust = np.minimum(sources[:, rows.SENT] / room[rows.POWER], 1)
    trust[0] = room[rows.OLD]
    taught = sources[:, rows.POSTERIOR] * trust
    keep, gain = 1 - forgetting[:, None] * taught, 4 * taught / sources[:, rows.DISTANCE]
    worth = keep * mass + gain
    expected = keep[..., None, None] * models + gain[..., None, None] * outer(z)

    learnt = np.array([*map(pack, models)])
    wiener_kernels.learn(split(z), room, sources, forgetting, mass, learnt)
    close(mass, worth)
    close(np.array([*map(unpack, learnt)]), np.tril(expected))


def test_blend(rng):
    learnt, diffuse, mass = covariances(rng, 4), covariances(rng, 4).real, positive(rng, BINS)
    wave, out = noise(rng, 4, BINS), empty(2, 10, BINS)
    out[1, [0, 2, 5, 9]] = 0  # the diagonal's imaginary part is never written
    packed = pack(learnt), mass, split(wave), pack(diffuse)
    spatial_model.blend(*packed, f32(0.8), f32(5), f32(0.02), out)
    close(unpack(out), np.tril(blend_twin(learnt, mass, wave, diffuse, 0.8, 5, 0.02)))


@pytest.mark.parametrize(("move", "follows"), [(0.7, True), (0.9 * spatial_model.STILL, False)])
def test_refresh(rng, move, follows):
    def wave(direction):
        return np.exp(2j * np.pi * np.outer(HEXAGON.centred @ direction / 343, FREQUENCIES[:BINS]))

    before, given = np.array([1.0, 0, 0]), np.array([np.cos(move), np.sin(move), 0])
    after = given if follows else before
    diffuse = FreeField(HEXAGON).diffuse_coherence(FREQUENCIES[:BINS]).T
    model, mass = covariances(rng, 6), positive(rng, 2, BINS)
    turned = model * outer(wave(after) / wave(before))
    expected = blend_twin(turned, mass[1], wave(after), diffuse, 0.8, 5, 0.02)

    models = spatial_model.SpatialModels(FreeField(HEXAGON), FREQUENCIES[:BINS])
    models.rearrange([None, None], (0.8, 5, 0.02, 0.1))
    models.settings[:, :3], models.learnt[:], models.mass[:] = before, pack(model), mass
    models.refresh(1, tuple(given.tolist()))
    settings, learnt, covariance, factor = (
        models.settings,
        models.learnt,
        models.covariance,
        models.factor,
    )
    close(settings[:, :3], np.array([before, after]))
    close(learnt, np.array([pack(model), pack(turned)]))
    close(unpack(covariance[1]), np.tril(expected))
    close(unpack(factor[1]), factor_twin(expected))
    assert not np.any([covariance[0], factor[0]])
