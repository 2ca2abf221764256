"""The free-field response obeys physics."""

import numpy as np
import pytest
from scenes import CUBE, HEXAGON, PAIR, SQUARE, arriving, circle, voice
from twins import close, empty, join

from bss_tracking_ros.core.directions import unit_vector
from bss_tracking_ros.core.types import Block, Span
from bss_tracking_ros.dsp.free_field import FreeField, unaliased_limit
from bss_tracking_ros.dsp.stft import FREQUENCIES, N_BINS, Analysis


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
