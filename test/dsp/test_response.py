"""The free-field response obeys physics, and the default's parts take any other kind."""

import numpy as np
import pytest
from scenes import CUBE, HEXAGON, PAIR, SQUARE, arriving, circle, voice
from twins import close, empty, join, split, unpack

from bss_tracking_ros.core.directions import unit_vector
from bss_tracking_ros.core.types import Block, Span
from bss_tracking_ros.dsp import band_search
from bss_tracking_ros.dsp.free_field import FreeField, unaliased_limit
from bss_tracking_ros.dsp.stft import FREQUENCIES, N_BINS, Analysis
from bss_tracking_ros.methods.guided_wiener.separation.spatial_model import (
    ModelSettings,
    SpatialModels,
)


def test_the_steering_vector_is_that_of_a_rendered_plane_wave():
    audio = arriving(HEXAGON, voice(1), 70, 20).astype("float32")
    spectra = join(Analysis().process(Block(Span(0, len(audio)), audio)).spectra.swapaxes(0, 1))
    measured = np.sum(spectra * spectra[:, :1].conj(), axis=0)
    direction = unit_vector(*np.radians([70, 20]))
    expected = FreeField(HEXAGON).relative_steering(direction, FREQUENCIES)
    assert np.average(np.abs(np.angle(measured / expected)), weights=np.abs(measured)) < 0.01


def test_the_kernels_layout_holds_the_same_vectors_and_their_change():
    response, old, new = FreeField(CUBE), unit_vector(0.3, 0.1), unit_vector(0.5, -0.2)
    steering, change = empty(2, 2, len(CUBE), N_BINS)
    response.fill_steering(old, steering)
    close(join(steering), response.steering(old, FREQUENCIES))
    response.fill_phase_change(old, new, change)
    close(join(steering) * join(change), response.steering(new, FREQUENCIES))


def test_the_diffuse_coherence_is_the_mean_over_all_directions():
    response, frequencies = FreeField(CUBE), np.array([200.0, 900, 2500])
    vectors = response.steering(response.search_grid(4000), frequencies)
    mean = np.einsum("dif,djf->ijf", vectors, vectors.conj()) / len(vectors)
    np.testing.assert_allclose(mean, response.diffuse_coherence(frequencies), atol=0.002)


@pytest.mark.parametrize("array", [PAIR, SQUARE, CUBE])
def test_the_search_grid_covers_every_direction_that_the_array_tells_apart(array):
    response, spacing = FreeField(array), 0.1
    axes, grid = response.ambiguity.axes, response.search_grid(response.grid_size(spacing))
    directions = np.random.default_rng(0).standard_normal((300, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    projections = directions @ axes.T @ axes
    assert np.linalg.norm(projections[:, None] - grid, axis=2).min(axis=1).max() < spacing


@pytest.mark.parametrize("array", [PAIR, SQUARE, CUBE])
def test_the_direction_reported_for_an_ambiguous_one_sounds_the_same(array):
    response, true = FreeField(array), unit_vector(2.5, -0.4)
    axes, front = ambiguity = response.ambiguity
    (reported,) = ambiguity.to_directions(true[None] @ axes.T @ axes)
    close(response.steering(reported, FREQUENCIES), response.steering(true, FREQUENCIES))
    assert reported @ front >= 0
    assert np.allclose(reported, true) == (array is CUBE)


def test_the_alias_frequency_follows_the_spacing():
    half_a_wavelength = 343 / (2 * 0.08)
    assert 0.75 * half_a_wavelength < FreeField(PAIR).alias_frequency() < half_a_wavelength
    assert FreeField(circle(4, 0.005)).alias_frequency() == np.inf
    assert FreeField(circle(4, 0.5)).alias_frequency() < unaliased_limit(circle(4, 0.5)) == 1500


class Housing(FreeField):
    """A response that no positions explain: each microphone has a phase shift of its own."""

    SHIFTS = np.exp(1j * np.array([[0], [2.0], [-1], [3], [0.5], [-2.5]])).astype("complex64")

    def steering(self, directions, frequencies):
        return self.SHIFTS * super().steering(directions, frequencies)

    def fill_steering(self, direction, steering):
        steering[:] = split(self.steering(direction, FREQUENCIES))


def test_the_search_finds_a_direction_through_the_response_that_it_is_given():
    frequencies, direction = np.linspace(500, 3000, 8), unit_vector(1.0, 0.3)
    vectors = Housing(HEXAGON).steering(direction, frequencies)
    cross, onsets = split(vectors[:, None] * vectors.conj()), np.ones(8, "float32")
    for response, fits in (Housing(HEXAGON), True), (FreeField(HEXAGON), False):
        tables, (azimuth, elevation, weight) = (
            band_search.tables(response, frequencies),
            empty(3, 8),
        )
        sound_map = np.zeros(tables.cells.shape[1], "float32")
        band_search.search(cross, onsets, 0.3, 0.6, sound_map, azimuth, elevation, weight, *tables)
        assert np.allclose([azimuth, elevation], [[1.0], [0.3]], atol=0.01) == fits
        assert (weight.min() > 0.5) == fits


def test_a_speakers_prior_is_the_steering_vector_of_the_response_that_it_is_given():
    settings, direction = ModelSettings(1.0, 5.0, 0.0, 0.1), unit_vector(1.0, 0.3)
    models = SpatialModels(Housing(HEXAGON), FREQUENCIES, settings, settings)
    models.refresh(0, direction)
    expected = Housing(HEXAGON).relative_steering(direction, FREQUENCIES)
    close(unpack(models.covariance[0])[:, :, 0].T, expected)
