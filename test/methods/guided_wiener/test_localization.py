"""The localizer finds plane waves, with any layout."""

import numpy as np
import pytest
from scenes import CUBE, HEXAGON, PAIR, SQUARE, arriving, circle, mix, off_by, paths, run, voice

from bss_tracking_ros import InputError, MicrophoneArray, Pipeline, load_method
from bss_tracking_ros.dsp.free_field import FreeField

STANDING = MicrophoneArray(SQUARE.microphones[:, [2, 0, 1]])
SCATTERED = MicrophoneArray(np.random.default_rng(0).uniform(-0.1, 0.1, (16, 3)))
ALONG_X = MicrophoneArray([[x, 0, 0] for x in (0, 0.03, 0.08)])
UPRIGHT = MicrophoneArray([[0, 0, z] for z in (0, 0.03, 0.08)])


@pytest.mark.parametrize(
    ("array", "true", "reported"),
    [
        pytest.param(SQUARE, (130, 25), (130, 25), id="square"),
        pytest.param(circle(3, 0.04), (-60, 30), (-60, 30), id="triangle"),
        pytest.param(circle(8, 0.5), (10, 20), (10, 20), id="a metre wide"),
        pytest.param(CUBE, (-100, -30), (-100, -30), id="cube, from below"),
        pytest.param(SCATTERED, (45, 10), (45, 10), id="sixteen"),
        pytest.param(HEXAGON, (20, -30), (20, 30), id="flat: the upper half"),
        pytest.param(STANDING, (150, -20), (30, -20), id="standing: the half facing +x"),
        pytest.param(PAIR, (140, 0), (40, 0), id="line: the half facing +x"),
        pytest.param(ALONG_X, (-70, 0), (70, 0), id="line along x: the half facing +y"),
        pytest.param(UPRIGHT, (70, 25), (0, 25), id="upright line: elevation alone"),
    ],
)
def test_a_plane_wave_is_found_within_a_degree_of_azimuth_and_two_of_elevation(
    array, true, reported
):
    results = run(array, mix(arriving(array, voice(2), *true)))
    for name, expected, spread in zip(("azimuth", "elevation"), reported, (1, 2), strict=True):
        measured = np.concatenate([getattr(r.measurements, name) for r in results])
        assert np.median(off_by(np.degrees(measured), expected)) < spread
    (path,) = paths(results).values()
    assert (off_by(path[-1, 1:3], reported) < (1, 2)).all()


def test_high_bands_are_not_lost_to_aliases():
    results = run(CUBE, mix(arriving(CUBE, voice(2), 33, 10)))
    frequency = np.concatenate([r.measurements.frequency for r in results])
    azimuth = np.degrees(np.concatenate([r.measurements.azimuth for r in results]))
    high = azimuth[frequency > 4 * FreeField(CUBE).alias_frequency()]
    assert len(high) > 500
    assert np.mean(off_by(high, 33) < 3) > 0.95


def test_measurements_keep_to_the_band_that_is_asked_for():
    band = {"localization.min_frequency": 1000, "localization.max_frequency": 2000}
    results = run(SQUARE, mix(arriving(SQUARE, voice(1), 0)), load_method(parameters=band))
    frequency = np.concatenate([r.measurements.frequency for r in results])
    assert 1000 < frequency.min() < 1100 < 1900 < frequency.max() < 2000


def test_an_empty_band_is_refused():
    band = {"localization.min_frequency": 3000, "localization.max_frequency": 2000}
    with pytest.raises(InputError, match="no band lies between"):
        Pipeline(SQUARE, load_method(parameters=band))
