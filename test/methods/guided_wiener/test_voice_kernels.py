"""The kernels of the voice's features against plain NumPy twins, with the newest frame first."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from scipy.ndimage import maximum_filter1d
from twins import close, close_fields, copied, empty, positive

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.dsp.stft import FREQUENCIES
from bss_tracking_ros.methods.guided_wiener.localization.cross_spectra import BAND
from bss_tracking_ros.methods.guided_wiener.spectrum_extra import SPECTRUM_BINS
from bss_tracking_ros.methods.guided_wiener.tracking import (
    voice_classifier,
    voice_history,
    voice_kernels,
)
from bss_tracking_ros.methods.guided_wiener.tracking.voice_features import GROUPS
from bss_tracking_ros.methods.guided_wiener.tracking.voice_history import (
    AZIMUTH_CELLS,
    FRAMES,
    N_BANDS,
    History,
)
from bss_tracking_ros.methods.guided_wiener.tracking.voice_kernels import (
    COMB,
    COMB_BANDS,
    PEAK_SIDE,
    PERIOD_OF_AGE,
    PITCHES,
)

f32 = np.float32
NOW, TOWARDS = 31, 3.0
BY_AGE = (NOW - 1 - np.arange(FRAMES)) % FRAMES
PERIODS = np.eye(5)[PERIOD_OF_AGE].T  # sums frames by period
HALVES = np.array([np.arange(N_BANDS) < 24, np.arange(N_BANDS) >= 24], float)
SLOPE = np.sqrt(8 / (np.arange(COMB_BANDS) + 0.5))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def history(rng):
    """Half of the measurements are from near `TOWARDS`, and a third of the bands have none.

    The spectra hold harmonics of a pitch that glides, in noise. The newer frames are the louder.
    """
    shape = FRAMES, N_BANDS
    azimuth = wrap(TOWARDS + rng.normal(0, rng.choice([0.1, 3], shape)))
    variance, weight = rng.uniform(0.02, 0.2, shape) ** 2, rng.random(shape)
    elevation, unexplained = rng.uniform(-0.9, 0.3, shape), weight * rng.random(shape)
    weight[rng.random(shape) < 1 / 3] = weight[:, 30] = 0
    age = np.argsort(BY_AGE)[:, None]
    harmonics = np.cos(np.pi * FREQUENCIES[:SPECTRUM_BINS] / (170 + age)) ** 4
    magnitudes = (0.3 + harmonics) * positive(rng, FRAMES, SPECTRUM_BINS) * 0.96**age
    arrays = map(f32, (azimuth, elevation, variance, weight, unexplained, magnitudes))
    return History(*arrays, rng.random((2, AZIMUTH_CELLS)))


def group(name):
    return empty(len(GROUPS[name]))


def in_bands(magnitudes):
    return magnitudes.reshape(len(magnitudes), -1, BAND)


def gated_twin(history, gate=voice_kernels.GATE):
    variance = history.variance + voice_kernels.PEAK_VARIANCE
    distance = wrap(history.azimuth.astype(float) - TOWARDS) ** 2 / variance * (history.weight > 0)
    return history.unexplained * (history.weight > 0) / (1 + distance / gate) ** 2, distance


def comb_twin(magnitudes):
    """Each band's fit to each pitch (n_frames, COMB_BANDS, n_pitches), and its highest peak."""
    padded = np.pad(magnitudes, ((0, 0), (PEAK_SIDE, 0)))
    around = sliding_window_view(padded, BAND + 2 * PEAK_SIDE, axis=1)
    mean = around[:, : COMB_BANDS * BAND : BAND].mean(axis=2, keepdims=True)
    bands = in_bands(magnitudes)[:, :COMB_BANDS]
    peaks = (bands - mean) / (bands + mean)
    fits = np.einsum("tbf,bfp->tbp", peaks, COMB.reshape(COMB_BANDS, BAND, -1))
    return fits - BAND * voice_kernels.COMB_BIAS, peaks.max(axis=2)


def retired_twin(before, rows):
    after = copied(before)
    cells = np.rint(before.azimuth[rows] / (2 * np.pi) * AZIMUTH_CELLS).astype(int) % AZIMUTH_CELLS
    leaving = before.unexplained[rows] * (before.weight[rows] > 0)
    after.long_term[:] *= voice_history.LONG_TERM_KEEP ** len(rows)
    after.long_term[:] += np.einsum("hb,tb,tbc->hc", HALVES, leaving, np.eye(AZIMUTH_CELLS)[cells])
    after.weight[rows] = 0
    return after


def test_retire_frames(history):
    expected = retired_twin(history, [FRAMES - 1, 0])
    voice_history.retire_frames(history, 2 * FRAMES - 1, 2)
    close_fields(history, expected)


def test_add_frames(rng, history):
    frame, band = np.divmod(rng.choice(2 * N_BANDS, 60, replace=False), N_BANDS)
    frequency = f32((band + rng.uniform(0.1, 0.9, 60)) * voice_history.BAND_WIDTH)
    frequency[band.argmax()], band[band.argmax()] = 20_000, N_BANDS - 1
    columns, magnitudes = rng.uniform(0.1, 1, (5, 60)), positive(rng, 2, SPECTRUM_BINS)
    expected = retired_twin(history, rows := np.array([FRAMES - 1, 0]))
    expected.magnitudes[rows] = magnitudes
    for array, column, power in zip(expected, columns, (1, 1, 2, 1, 1), strict=False):
        array[rows[frame], band] = column**power

    offset = np.int32([-256, 0])[frame]
    voice_history.add_frames(history, 2 * FRAMES - 1, magnitudes, *columns, frequency, offset)
    close_fields(history, expected)


def test_the_small_helpers(history):
    assert [voice_kernels.row_of(NOW, age) for age in range(FRAMES)] == BY_AGE.tolist()
    close(
        voice_kernels.band_magnitude(history.magnitudes[0], 3), history.magnitudes[0, 12:16].sum()
    )
    close(voice_kernels.comb_weight(0.25, 7), 0.5 * SLOPE[7])


def test_gated_weights(history):
    close(np.array(voice_kernels.gated_weights(history, TOWARDS)), np.array(gated_twin(history)))


def test_weight_features(history):
    gated, _ = gated_twin(history)
    voice_kernels.weight_features(history, NOW, gated, features := group("weight"))
    there = PERIODS @ gated[BY_AGE] @ np.eye(5)[voice_kernels.REGION_OF_BAND]
    elsewhere = PERIODS @ (history.weight - gated)[BY_AGE].sum(axis=1)
    assert_allclose(features, [*np.log(0.1 + there).ravel(), *np.log(0.5 + elsewhere)], atol=1e-4)


def test_level_features(history):
    gated, _ = gated_twin(history)
    voice_kernels.level_features(history, NOW, gated, features := group("level"))
    bands = in_bands(history.magnitudes[BY_AGE]).sum(axis=2)
    used = gated.sum(axis=0)[: bands.shape[1]]
    level = PERIODS @ bands @ (used * (used > 0.02)) / PERIODS.sum(axis=1)
    over_all = level[:2].sum() / (bands[:4].mean() * (used.sum() + 0.01))
    expected = np.log([*0.02 + level / level.max(), 0.01 + over_all, 0.1 + used.max()])
    assert_allclose(features, expected, atol=1e-4)


def test_focus_features(history):
    gated, distance = gated_twin(history)
    voice_kernels.focus_features(history, gated, distance, features := group("focus"))
    narrow, usual, wide = (HALVES @ gated_twin(history, g)[0].sum(axis=0) for g in (0.5, 4, 30))
    mean, square = ((gated * history.elevation**n).sum() / (gated.sum() + 0.01) for n in (1, 2))
    expected = [
        *narrow / (usual + 0.2),
        *usual / (wide + 0.2),
        abs(mean),
        np.sqrt(square - mean**2),
    ]
    assert_allclose(features, expected, atol=1e-4)


@pytest.mark.parametrize("band", [0, 1, 20, COMB_BANDS - 1])
def test_add_comb(rng, history, band):
    scores, (fits, highest) = positive(rng, len(PITCHES)), comb_twin(history.magnitudes)
    expected = scores + 0.7 * fits[0, band]
    close(voice_kernels.add_comb(history.magnitudes[0], band, 0.7, COMB, scores), highest[0, band])
    close(scores, expected)


def test_pitch_features(history):
    gated, _ = gated_twin(history)
    best = voice_kernels.pitch_features(history, NOW, gated, COMB, features := group("pitch"))

    weights, (fits, highest) = gated[BY_AGE, :COMB_BANDS], comb_twin(history.magnitudes[BY_AGE])
    weights *= weights > 0.01
    scores = np.einsum("tb,tbp->tp", np.sqrt(weights) * SLOPE, fits)
    paths = np.zeros((FRAMES + 1, len(PITCHES)))
    for age in reversed(range(FRAMES)):
        carried = np.pad(maximum_filter1d(paths[age + 1], 3)[1:-1], 1)
        paths[age] = np.maximum(voice_kernels.COMB_KEEP * carried + scores[age], 0)
    salience, pitch = (PERIODS * paths[:-1].max(axis=1)).max(axis=1), paths.max(axis=0).argmax()
    expected = [
        (weights * highest).sum() / (weights.sum() + 0.2),
        *np.log(0.3 + np.append(salience, salience.max())),
        pitch / len(PITCHES),
    ]
    assert_allclose(features, expected, atol=1e-4)
    assert best == pitch
    assert 160 < PITCHES[best] < 200


def test_rival_salience(history):
    newest = BY_AGE[: voice_kernels.RIVAL_FRAMES]
    explained = ((history.weight - history.unexplained) * (history.weight > 0))[newest, :COMB_BANDS]
    weights = np.sqrt(explained * (explained > 0.2)) * SLOPE
    scores = np.einsum("tb,tbp->p", weights, comb_twin(history.magnitudes[newest])[0])
    close(voice_kernels.rival_salience(history, NOW, COMB, 45), np.arcsinh(scores[45]))


@pytest.mark.parametrize("gain", [1, 1000, 0.001])
def test_rise_features_and_onset_pitch(history, gain):
    edges, bands = voice_kernels.SPECTRUM_EDGES, voice_kernels.ONSET_BANDS
    history.magnitudes[BY_AGE[:4], edges[3] :] *= gain  # to reach the limits
    voice_kernels.rise_features(history, NOW, features := group("rise"))
    past = history.magnitudes[BY_AGE]
    parts = np.add.reduceat(past, edges[:-1], axis=1)
    level, newest = PERIODS @ parts / PERIODS.sum(axis=1)[:, None], parts[:4].sum(axis=0)
    rises, tilts = (level[:4] / level[4]).clip(0.1, 30), (newest[1:] / newest[0]).clip(0.01, 100)
    assert_allclose(features, np.log([*rises.T.ravel(), *tilts]), atol=1e-4)

    levels, frames = in_bands(past).sum(axis=2)[:, 1:bands], voice_kernels.ONSET_FRAMES
    risen = 1 - levels[PERIOD_OF_AGE == 4].mean(axis=0) / levels[:frames]
    scores = np.einsum("tb,tbp->p", risen * (risen > 0.2), comb_twin(past)[0][:frames, 1:bands])
    expected = np.arcsinh(scores.max()), scores.argmax() / len(PITCHES)
    assert_allclose(voice_kernels.onset_pitch(history, NOW, COMB), expected, atol=1e-4)


@pytest.mark.parametrize("degrees", [-3.0, 124.0, 719.0])
def test_long_term_features(rng, degrees):
    long_term = rng.random((2, AZIMUTH_CELLS)) * [[1], [1000]]
    voice_kernels.long_term_features(long_term, np.radians(degrees), features := group("long_term"))
    azimuths = np.arange(AZIMUTH_CELLS) * 360 / AZIMUTH_CELLS
    near = abs(wrap(np.radians(azimuths - degrees))) < np.radians(12.5)
    there, anywhere = np.minimum(long_term @ near, 300), np.minimum(long_term.sum(axis=1), 500)
    close(features, np.log([*1 + there, *5 + anywhere]))


def test_forward(rng):
    features, *weights = (rng.standard_normal(shape, f32) for shape in (20, (9, 20), 9, (2, 9), 2))
    hidden, hidden_bias, output, output_bias = weights
    expected = output @ np.maximum(hidden @ features + hidden_bias, 0) + output_bias
    close(voice_classifier.forward(features, *weights), expected)
