"""Only voices become speakers."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import (
    HEXAGON,
    RATE,
    SQUARE,
    arriving,
    clatter,
    mix,
    off_by,
    paths,
    run,
    snr,
    spectral_blocks,
    streams,
    voice,
)

from bss_tracking_ros import load_method
from bss_tracking_ros.methods.guided_wiener.spectrum_extra import SPECTRUM
from bss_tracking_ros.methods.guided_wiener.tracking.tracker import (
    ManyMeasurementKalman,
    Parameters,
)
from bss_tracking_ros.methods.guided_wiener.tracking.voice_classifier import LogOdds, VoiceNetwork

KNOCKS = 0.5, 1.1, 1.4, 2.3, 2.9, 3.3, 4.0


def kitchen(array, talker_deg=100):
    dishes = arriving(array, clatter(5, *KNOCKS), -60)
    return mix(dishes, arriving(array, voice(5, (2, 5)), talker_deg), noise=1e-3)


@pytest.mark.parametrize("array", [SQUARE, HEXAGON])
def test_dishes_get_no_track_unless_every_sound_is_wanted(array):
    (path,) = paths(run(array, kitchen(array))).values()
    assert 2 < path[0, 0] < 2.3
    assert off_by(path[:, 1], 100).max() < 3
    every = paths(
        run(array, kitchen(array), load_method(parameters={"tracking.speech_only": False}))
    )
    assert [round(path[-1, 1], -1) for path in every.values()] == [-60, 100]


def test_whoever_does_the_dishes_gets_a_track_on_speaking():
    (path,) = paths(run(SQUARE, kitchen(SQUARE, -60))).values()
    assert 2 < path[0, 0] < 2.8


def test_dishes_do_not_drag_a_silent_speakers_track_away():
    dishes = arriving(SQUARE, clatter(9, 4.8, 5.2, 5.6, 6, 6.4), 40)
    talker = arriving(SQUARE, voice(9, (0.5, 3), (7, 9)), 0)
    (path,) = paths(run(SQUARE, mix(dishes, talker, noise=1e-3))).values()
    assert off_by(path[:, 1], 0).max() < 5


def test_a_sound_that_was_taken_for_a_voice_loses_its_track():
    class MistakenOnce(VoiceNetwork):
        mistaken = False

        def classify(self, features, candidate):
            if self.mistaken:
                return super().classify(features, candidate)
            self.mistaken = True
            return LogOdds(1.0, 1.0)

    localizer = load_method().build("localization", SQUARE)
    tracker = ManyMeasurementKalman(SQUARE, Parameters(), MistakenOnce())
    audio = mix(arriving(SQUARE, clatter(5, *np.arange(0.5, 4.6, 0.2)), -60), noise=1e-3)
    live = [len(tracker.process(localizer.process(b)).tracks) for b in spectral_blocks(audio)]
    assert live[19] == 1
    assert not any(live[2 * RATE // 512 :])


@pytest.mark.parametrize("extra", [{}, {SPECTRUM: np.zeros(100_000, "float32")}])
def test_without_the_localizers_spectrum_every_sound_counts(extra):
    method = load_method()
    localizer, tracker = method.build("localization", SQUARE), method.build("tracking", SQUARE)
    for block in spectral_blocks(kitchen(SQUARE)):
        tracks = tracker.process(replace(localizer.process(block), block_extra=extra))
    assert len(tracks.tracks) == 2


def test_single_words_are_whole_and_under_their_speakers_ids():
    words = {40: [(1, 1.4), (8, 8.4)], -100: [(3, 3.4), (10.5, 10.9)]}
    voices = [voice(12, *stretches, seed=seed) for seed, stretches in enumerate(words.values())]
    separated = streams(run(SQUARE, mix(*map(arriving, [SQUARE] * 2, voices, words))))
    assert list(separated) == [1, 2]
    for stream, said, stretches in zip(separated.values(), voices, words.values(), strict=True):
        for start, stop in stretches:
            word = slice(int(start * RATE), int(stop * RATE))
            assert snr(stream[word], said[word]) > 12
