"""Each kernel of the voice's cues against a plain NumPy twin, whose frames are the newest first."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import maximum_filter1d
from twins import close, empty, positive

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.dsp.stft import FREQUENCIES
from bss_tracking_ros.methods.guided_wiener.spectrum_extra import SPECTRUM_BINS
from bss_tracking_ros.methods.guided_wiener.tracking import voice_features as voice_cues
from bss_tracking_ros.methods.guided_wiener.tracking.voice_features import (
    AGES,
    BAND,
    COMB,
    COMB_BANDS,
    FRAMES,
    N_BANDS,
    N_CUES,
    N_DIRECTED,
    PITCHES,
    SIDE,
)

f32 = np.float32
NOW, TOWARDS, CELLS = 31, 3.0, 72
BY_AGE = (NOW - 1 - np.arange(FRAMES)) % FRAMES
PERIODS = np.eye(5)[AGES].T  # sums frames by period
HALVES = np.array([np.arange(N_BANDS) < 24, np.arange(N_BANDS) >= 24], float)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def heard(rng):
    """Half of the measurements are from near `TOWARDS`, and a third of the bands have none."""
    shape = FRAMES, N_BANDS
    azimuth = wrap(TOWARDS + rng.normal(0, rng.choice([0.1, 3], shape)))
    variance, weight = rng.uniform(0.02, 0.2, shape) ** 2, rng.random(shape)
    columns = azimuth, rng.uniform(-0.9, 0.3, shape), variance, weight * rng.random(shape)
    weight[rng.random(shape) < 1 / 3] = weight[:, 30] = 0
    return np.stack([*columns, weight], axis=2).astype(f32)


@pytest.fixture
def spectra(rng):
    """Harmonics of a pitch that glides, in noise. The newer frames are the louder."""
    age = np.argsort(BY_AGE)[:, None]
    harmonics = np.cos(np.pi * FREQUENCIES[:SPECTRUM_BINS] / (170 + age)) ** 4
    return f32((0.3 + harmonics) * positive(rng, FRAMES, SPECTRUM_BINS) * 0.96**age)


def in_bands(spectra):
    return spectra.reshape(len(spectra), -1, BAND)


def comb_twin(spectra):
    """Each band's fit to each pitch (n_frames, COMB_BANDS, n_pitches), and its highest peak."""
    around = sliding_window_view(np.pad(spectra, ((0, 0), (SIDE, 0))), BAND + 2 * SIDE, axis=1)
    mean = around[:, : COMB_BANDS * BAND : BAND].mean(axis=2, keepdims=True)
    own = in_bands(spectra)[:, :COMB_BANDS]
    peaks = (own - mean) / (own + mean)
    fits = np.einsum("tbf,bfp->tbp", peaks, COMB.reshape(COMB_BANDS, BAND, -1))
    return fits - BAND * voice_cues.COMB_BIAS, peaks.max(axis=2)


def pitch_twin(mine, taken, spectra):
    """Cues 43 to 51, from the weight from there and the weight that tracks explain."""
    (fits, highest), slope = comb_twin(spectra), np.sqrt(8 / (np.arange(COMB_BANDS) + 0.5))
    mine, taken = mine * (mine > 0.01), taken * (taken > 0.2)
    scores = np.einsum("tb,tbp->tp", np.sqrt(mine) * slope, fits)
    rival = np.einsum("tb,tbp->p", np.sqrt(taken[:8]) * slope, fits[:8])
    paths = np.zeros((FRAMES + 1, len(PITCHES)))
    for age in reversed(range(FRAMES)):
        carried = np.pad(maximum_filter1d(paths[age + 1], 3)[1:-1], 1)
        paths[age] = np.maximum(voice_cues.COMB_KEEP * carried + scores[age], 0)
    salience, pitch = (PERIODS * paths[:-1].max(axis=1)).max(axis=1), paths.max(axis=0).argmax()
    return [
        (mine * highest).sum() / (mine.sum() + 0.2),
        *np.log(0.3 + np.append(salience, salience.max())),
        pitch / len(PITCHES),
        np.arcsinh(rival[pitch]),
    ]


def test_remember(rng, heard, spectra):
    frame, band = np.divmod(rng.choice(2 * N_BANDS, 60, replace=False), N_BANDS)
    frequency = f32((band + rng.uniform(0.1, 0.9, 60)) * BAND * voice_cues.BIN)
    frequency[band.argmax()], band[band.argmax()] = 20_000, N_BANDS - 1
    columns, magnitudes = rng.uniform(0.1, 1, (5, 60)), positive(rng, 2, SPECTRUM_BINS)
    ring, expected, expected_spectra = np.array([FRAMES - 1, 0]), heard.copy(), spectra.copy()
    expected[ring, :, voice_cues.WEIGHT], expected_spectra[ring] = 0, magnitudes
    expected[ring[frame], band] = columns.T ** [1, 1, 2, 1, 1]

    offset, first = np.int32([-256, 0])[frame], 2 * FRAMES - 1
    voice_cues.remember(
        tuple(columns), frequency, offset, magnitudes.ravel(), first, heard, spectra
    )
    close(heard, expected)
    assert_array_equal(spectra, expected_spectra)


@pytest.mark.parametrize("band", [0, 1, 20, COMB_BANDS - 1])
def test_add_comb(rng, spectra, band):
    scores, (fits, highest) = positive(rng, len(PITCHES)), comb_twin(spectra)
    expected = scores + 0.7 * fits[0, band]
    close(voice_cues.add_comb(spectra[0], band, 0.7, COMB, scores), highest[0, band])
    close(scores, expected)


def test_describe(heard, spectra):
    cues = empty(N_CUES)
    voice_cues.describe(TOWARDS, NOW, heard, spectra, COMB, cues)

    azimuth, elevation, variance, free, weight = np.moveaxis(heard[BY_AGE].astype(float), 2, 0)
    far, free = wrap(azimuth - TOWARDS) ** 2 / (variance + voice_cues.BLUR), free * (weight > 0)
    narrow, mine, around = (free / (1 + far / width) ** 2 for width in (0.5, 4, 30))
    sizes = in_bands(spectra[BY_AGE]).sum(axis=2)
    used = mine.sum(axis=0)[: sizes.shape[1]]
    level = PERIODS @ sizes @ (used * (used > 0.02)) / PERIODS.sum(axis=1)
    sharp, wide, widest = (HALVES @ each.sum(axis=0) for each in (narrow, mine, around))
    mean, square = ((mine * elevation**n).sum() / (mine.sum() + 0.01) for n in (1, 2))
    expected = [
        *np.log(0.1 + PERIODS @ mine @ np.eye(5)[voice_cues.REGIONS]).ravel(),
        *np.log(0.5 + PERIODS @ (weight - mine).sum(axis=1)),
        *np.log(0.02 + level / level.max()),
        np.log(0.01 + level[:2].sum() / (sizes[:4].mean() * (used.sum() + 0.01))),
        np.log(0.1 + used.max()),
        *sharp / (wide + 0.2),
        *wide / (widest + 0.2),
        abs(mean),
        np.sqrt(square - mean**2),
        *pitch_twin(mine[:, :COMB_BANDS], (weight - free)[:, :COMB_BANDS], spectra[BY_AGE]),
    ]
    assert_allclose(cues[:N_DIRECTED], expected, atol=1e-4)
    assert np.isnan(cues[N_DIRECTED:]).all()
    assert 160 < PITCHES[round(cues[50] * len(PITCHES))] < 200


@pytest.mark.parametrize("gain", [1, 1000, 0.001])
def test_describe_whole(spectra, gain):
    cues, bands, frames = empty(N_CUES), voice_cues.WHOLE_BANDS, voice_cues.WHOLE_FRAMES
    spectra[BY_AGE[:4], voice_cues.EDGES[3] :] *= gain  # to reach the limits
    voice_cues.describe_whole(NOW, spectra, COMB, cues)

    past = spectra[BY_AGE]
    regions = np.add.reduceat(past, voice_cues.EDGES[:-1], axis=1)
    level, newest = PERIODS @ regions / PERIODS.sum(axis=1)[:, None], regions[:4].sum(axis=0)
    sizes = in_bands(past).sum(axis=2)[:, 1:bands]
    risen = 1 - sizes[AGES == 4].mean(axis=0) / sizes[:frames]
    scores = np.einsum("tb,tbp->p", risen * (risen > 0.2), comb_twin(past)[0][:frames, 1:bands])
    expected = [
        *np.log((level[:4] / level[4]).clip(0.1, 30)).T.ravel(),
        *np.log((newest[1:] / newest[0]).clip(0.01, 100)),
        np.arcsinh(scores.max()),
        scores.argmax() / len(PITCHES),
    ]
    assert_allclose(cues[N_DIRECTED:], expected, atol=1e-4)
    assert np.isnan(cues[:N_DIRECTED]).all()


@pytest.mark.parametrize("level", [0, 1e-20, 1e20])
def test_the_cues_are_finite_at_any_level(heard, spectra, level):
    for measurements in heard, np.zeros_like(heard):
        cues = empty(N_CUES)
        voice_cues.describe(TOWARDS, NOW, measurements, spectra * f32(level), COMB, cues)
        voice_cues.describe_whole(NOW, spectra * f32(level), COMB, cues)
        assert np.isfinite(cues).all()


def test_note_place(rng, heard):
    places = rng.random((2, CELLS))
    azimuth, _, _, free, weight = np.moveaxis(heard[[FRAMES - 1, 0]], 2, 0)
    cells = np.eye(CELLS)[np.rint(azimuth / (2 * np.pi) * CELLS).astype(int) % CELLS]
    fresh = np.einsum("hb,tb,tbc->hc", HALVES, free * (weight > 0), cells)
    expected = voice_cues.PLACE_KEEP**2 * places + fresh
    voice_cues.note_place(2 * FRAMES - 1, 2, heard, places)
    close(places, expected)


@pytest.mark.parametrize("degrees", [-3.0, 124.0, 719.0])
def test_describe_place(rng, degrees):
    places, cues = rng.random((2, CELLS)) * [[1], [1000]], empty(4)
    voice_cues.describe_place(np.radians(degrees), places, cues)
    near = abs(wrap(np.radians(np.arange(CELLS) * 360 / CELLS - degrees))) < np.radians(12.5)
    there, anywhere = np.minimum(places @ near, 300), np.minimum(places.sum(axis=1), 500)
    close(cues, np.log([*1 + there, *5 + anywhere]))


def test_judge(rng):
    cues, hidden, output = (rng.standard_normal(shape, f32) for shape in (20, (9, 21), (2, 10)))
    active = np.maximum(hidden @ np.append(cues, 1), 0)
    close(voice_cues.judge(cues, hidden, output), output @ np.append(active, 1))
