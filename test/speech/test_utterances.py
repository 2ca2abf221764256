"""Streams become whole utterances, and those become words."""

import sys

import numpy as np
import pytest
from scenes import SQUARE, arriving, mix, run, streams, voice

from bss_tracking_ros import InputError
from bss_tracking_ros.core.types import Tracks
from bss_tracking_ros.speech.parameters import UtteranceParameters, WhisperParameters
from bss_tracking_ros.speech.utterances import Utterances
from bss_tracking_ros.speech.whisper import Whisper


def cut(results, **parameters):
    utterances = Utterances(UtteranceParameters(**parameters))
    return [u for r in results for u in utterances.process(Tracks(r.span, r.tracks), r.audio)]


@pytest.fixture(scope="module")
def results():
    talker = voice(9, (1, 2), (2.2, 3), (4.5, 9))
    return run(SQUARE, mix(arriving(SQUARE, talker, 50)))


def test_a_long_pause_ends_an_utterance_and_no_word_is_clipped(results):
    first, second = cut(results)
    assert first.span.first_sample < 16_000 < 2.9 * 16_000 < first.span.end_sample < 4 * 16_000
    assert 4 * 16_000 < second.span.first_sample < 4.5 * 16_000
    kept = sum(np.sum(each.samples**2) for each in (first, second))
    assert kept > 0.999 * np.sum(streams(results)[1] ** 2)
    assert len(cut(results, pause=2)) == 1
    assert len(cut(results, min_speech=3)) == 1


def test_an_overlong_one_is_cut_between_syllables_and_nothing_is_lost(results):
    whole, parts = cut(results)[1], [u for u in cut(results, max_length=2) if u.span.end_time > 4]
    assert [part.span.last for part in parts] == [False, False, True]
    assert max(part.span.n_samples for part in parts) <= 32_000
    np.testing.assert_array_equal(np.concatenate([part.samples for part in parts]), whole.samples)
    assert parts[0].samples[-200:].std() < 0.2 * whole.samples.std()


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(InputError, match="pip install torch transformers"):
        Whisper(WhisperParameters())


def test_a_wrong_model_or_language_is_named(tmp_path):
    pytest.importorskip("transformers", reason='needs the extra: pip install ".[whisper]"')
    with pytest.raises(InputError, match=r"cannot load whisper\.model"):
        Whisper(WhisperParameters(str(tmp_path)))
    with pytest.raises(InputError, match=r"unknown whisper\.language 'eng'; did you mean 'en'"):
        Whisper(WhisperParameters("openai/whisper-tiny", "eng"))
