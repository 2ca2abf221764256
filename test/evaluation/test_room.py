"""The room simulation behind the demo scene and the benchmarks."""

import numpy as np
import pytest
from scenes import RATE, SQUARE, off_by, paths, run, voice
from scipy.signal import coherence

from bss_tracking_ros.dsp.free_field import FreeField

pytest.importorskip("pyroomacoustics", reason="needs the simulate extra")
from bss_tracking_ros.evaluation.room import STEP, Room, diffuse_noise


def test_a_walker_in_a_room_is_heard_where_they_walk():
    azimuth = np.radians(np.linspace(20, 50, 3 * RATE // STEP + 1))
    centre = np.array([2.6, 2.1, 1.2])
    path = centre + np.stack([np.cos(azimuth), np.sin(azimuth), 0 * azimuth + 0.2], axis=1)
    microphones = np.tile(centre + SQUARE.microphones, (len(path), 1, 1))
    image, early = Room((5, 4, 3), 0.2).render(voice(3), path, microphones)
    (track,) = paths(run(SQUARE, image)).values()
    assert off_by(track[:, 1], 20 + 10 * track[:, 0]).mean() < 4
    assert 0.9 < np.corrcoef(image[:, 0], early)[0, 1] < 0.999


def test_diffuse_noise_has_the_coherence_of_a_diffuse_field():
    noise = diffuse_noise(SQUARE.microphones, 20 * RATE, np.random.default_rng(0))
    frequency, measured = coherence(noise[:, 0], noise[:, 2], RATE)
    np.testing.assert_allclose(
        measured, FreeField(SQUARE).diffuse_coherence(frequency)[0, 2] ** 2, atol=0.06
    )
