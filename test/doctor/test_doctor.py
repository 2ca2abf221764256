"""The doctor finds what was done to a recording or an array file, and nothing in a healthy one."""

import itertools
from functools import cache

import numpy as np
import pytest
import soundfile as sf
from scenes import CUBE, HEXAGON, PAIR, RATE, ROOT, SQUARE, arriving, mix, voice
from scipy.ndimage import uniform_filter1d
from scipy.spatial.distance import pdist

from bss_tracking_ros import MicrophoneArray, load_array
from bss_tracking_ros.doctor.diagnosis import diagnose
from bss_tracking_ros.doctor.excerpt import MAX_SECONDS, take_excerpt

SHARED = ROOT.parent / "shared"
GRID = load_array("minidsp_uma16")
CLOUD = MicrophoneArray(np.random.default_rng(0).uniform(-0.1, 0.1, (10, 3)))
shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the shared recordings are absent")


@cache
def talk(array, places=((10, 10), (100, 20))):
    """1.6 s of speech from each (azimuth, elevation) in turn."""
    takes = [arriving(array, voice(1.6, seed=k), *place) for k, place in enumerate(places)]
    return mix(np.concatenate(takes))


def examine(audio, array=None, from_deg=(), rate=RATE):
    return diagnose(take_excerpt([audio], rate), array, np.radians(from_deg))


def faults(result):
    return [(finding.topic, *finding.channels) for finding in result.faults]


def notes(result):
    return [finding.topic for finding in result.findings if not finding.fault]


def by_channel(array):
    return array.microphones[np.argsort(array.used_channels)]


@pytest.mark.parametrize("array", [PAIR, SQUARE, CUBE])
def test_a_healthy_array_has_no_fault_but_may_be_turned(array):
    result = examine(talk(array), array)
    assert (faults(result), notes(result)) == ([], ["symmetry"])
    assert result.proposal is array


def levelled(x):
    return 0.02 * x / np.sqrt(uniform_filter1d(x.astype(float) ** 2, 1600) + 1e-6)


HISS = np.random.default_rng(2).standard_normal(len(talk(HEXAGON)))
DAMAGES = [
    ("dead", lambda x: 0),
    ("dead", lambda x: 1e-5 * HISS),
    ("noise", lambda x: 0.03 * HISS),
    ("noise", lambda x: x[:, 2] + 0.04 * HISS),
    ("copy", lambda x: 0.5 * x[:, 0]),
    ("clipped", lambda x: x[:, 2].clip(-0.12, 0.12)),
    ("offset", lambda x: x[:, 2] + 0.2),
    ("polarity", lambda x: -x[:, 2]),
    ("gain", lambda x: 0.1 * x[:, 2]),
    ("invalid", lambda x: np.where(np.arange(len(x)) == 99, np.nan, x[:, 2])),
    ("processed", lambda x: np.roll(x.mean(axis=1), 800)),
    ("processed", lambda x: x[:, [0, 1, 3, 4, 5]].mean(axis=1)),
    ("processed", lambda x: levelled(x[:, 2])),
    ("playback", lambda x: np.roll(x[:, 2], -320)),
]


@pytest.mark.parametrize(("topic", "damage"), DAMAGES, ids=[topic for topic, _ in DAMAGES])
def test_a_damaged_channel_is_the_only_fault(topic, damage):
    audio = talk(HEXAGON).copy()
    audio[:, 2] = damage(audio)
    result = examine(audio, HEXAGON)
    assert faults(result) == [(topic, 2)]
    lost = topic in ("dead", "noise", "copy", "processed", "playback")
    assert result.proposal.used_channels == ([0, 1, 3, 4, 5] if lost else [*range(6)])


@pytest.mark.parametrize("columns", [[0], [0, 1], [0] * 6])
def test_the_wrong_firmware_is_named(columns):
    result = examine(talk(SQUARE)[:, columns], load_array("respeaker_usb_4"))
    assert (faults(result), result.proposal) == ([("firmware",)], None)


@pytest.mark.parametrize("array", [HEXAGON, CUBE, CLOUD, GRID])
def test_a_shuffle_is_undone_up_to_a_symmetry(array):
    shuffled = MicrophoneArray(array.microphones, np.random.default_rng(3).permutation(len(array)))
    result = examine(talk(array, ((10, 10), (100, 20), (220, 50))), shuffled)
    assert faults(result) == [("order",)]
    assert pdist(by_channel(result.proposal)) == pytest.approx(pdist(array.microphones))


def test_a_shuffle_is_undone_around_a_dead_microphone():
    audio = talk(HEXAGON) * np.float32([1, 1, 1, 1, 0, 1])
    result = examine(audio, MicrophoneArray(HEXAGON.microphones, [0, 2, 1, 3, 4, 5]), [10, 100])
    assert faults(result) == [("dead", 4), ("order",)]
    assert by_channel(result.proposal) == pytest.approx(HEXAGON.microphones[[0, 1, 2, 3, 5]])


@pytest.mark.parametrize(("array", "factor"), [(SQUARE, 0.5), (CUBE, 2), (CUBE, 0.1)])
def test_a_wrong_scale_is_measured(array, factor):
    result = examine(talk(array), MicrophoneArray(factor * array.microphones))
    assert faults(result) == [("scale",)]
    assert result.proposal.microphones == pytest.approx(array.microphones)


def test_without_reverberation_only_stated_directions_tell_scale_from_elevation():
    doubled = MicrophoneArray(2 * SQUARE.microphones)
    for audio, array in (talk(SQUARE), doubled), (talk(SQUARE, ((10, 60), (100, 60))), SQUARE):
        result = examine(audio, array)
        assert (faults(result), notes(result)) == ([], ["scale", "symmetry"])
    result = examine(talk(SQUARE), doubled, [10, 100])
    assert result.proposal.microphones == pytest.approx(SQUARE.microphones)


@pytest.mark.parametrize(
    ("array", "channels"), [(SQUARE, [1, 2, 3, 0]), (SQUARE, [0, 3, 2, 1]), (PAIR, [1, 0])]
)
def test_only_stated_directions_show_a_turn_or_a_mirror(array, channels):
    miswired = MicrophoneArray(array.microphones, channels)
    assert faults(examine(talk(array), miswired)) == []
    assert faults(examine(talk(array), array, [0, 90])) == []
    result = examine(talk(array), miswired, [0, 90])
    assert faults(result) == [("bearing",)]
    assert by_channel(result.proposal) == pytest.approx(array.microphones)


def test_positions_are_turned_where_no_order_gives_the_stated_directions():
    result = examine(talk(SQUARE), SQUARE, [55, 145])
    assert faults(result) == [("bearing",)]
    assert result.proposal.microphones[0] == pytest.approx([0.0226, 0.0226, 0], abs=1e-4)


def test_talking_on_the_way_between_two_directions_does_no_harm():
    walk = arriving(SQUARE, voice(5), lambda t: np.interp(t, [1.8, 3.2], [0, 90]))
    assert notes(result := examine(mix(walk), SQUARE, [0, 90])) == ["bearing"]
    assert faults(result) == []


def test_directions_that_were_not_spoken_from_are_not_used():
    result = examine(talk(SQUARE, ((10, 0), (10, 0))), SQUARE, [0, 90])
    assert (faults(result), notes(result)) == ([], ["turns", "symmetry"])


@pytest.mark.parametrize("length", [1, 300, 8000])
def test_with_too_little_speech_it_does_not_guess(length):
    audio = talk(HEXAGON)[4000 : 4000 + length]
    result = examine(audio, MicrophoneArray(HEXAGON.microphones, [0, 2, 1, 3, 4, 5]))
    assert result.proposal is None
    assert faults(result) == ([("silence",)] if length == 1 else [])


def test_the_right_preset_is_named():
    audio = talk(load_array("azure_kinect"))
    assert "azure_kinect" in examine(audio).findings[0].text
    for wrong in ("matrix_creator", "respeaker_4_hat"):
        result = examine(audio, load_array(wrong))
        assert ("preset",) in faults(result)
        assert result.proposal.name == "azure_kinect"


def test_a_microphone_named_as_playback_is_a_fault():
    result = examine(talk(HEXAGON), MicrophoneArray(HEXAGON.microphones[:5], None, 5))
    assert (faults(result), result.proposal.playback_channel) == ([("playback", 5)], None)


def test_an_endless_input_is_cut_and_its_speech_is_kept():
    def chunks():
        rng = np.random.default_rng(0)
        for second in itertools.count():
            yield talk(PAIR) if second == 300 else 3e-4 * rng.standard_normal((RATE, 2))

    excerpt = take_excerpt(chunks(), RATE)
    assert (excerpt.seconds_read, len(excerpt.samples)) == (MAX_SECONDS, 40 * RATE)
    assert diagnose(excerpt, PAIR).geometry_checked


@shared
@pytest.mark.parametrize("name", ["respeaker_two", "measured_large_room"])
def test_a_real_recording_is_healthy_until_two_channels_are_swapped(name):
    folder = SHARED / "recordings" / name
    audio = sf.read(folder / "mixture.flac", 10 * RATE, dtype="float32")[0]
    array = load_array(folder / "array.yaml")
    assert faults(examine(audio, array)) == []
    first, second, third, *rest = array.used_channels
    swapped = MicrophoneArray(array.microphones, [first, third, second, *rest])
    assert faults(examine(audio, swapped)) == [("order",)]


@shared
def test_one_talker_square_to_a_side_leaves_the_order_open():
    folder = SHARED / "recordings/respeaker_one"
    result = examine(sf.read(folder / "mixture.flac")[0], load_array(folder / "array.yaml"))
    assert (faults(result), notes(result)) == ([], ["rivals", "symmetry"])


@shared
def test_a_real_respeakers_channel_0_is_processed():
    folder = SHARED / "recordings/respeaker_three"
    array = MicrophoneArray(load_array(folder / "array.yaml").microphones, [0, 1, 2, 3])
    result = examine(sf.read(folder / "mixture.flac", dtype="float32")[0], array)
    assert (faults(result), result.proposal.channels) == ([("processed", 0)], (1, 2, 3, 4))
    assert any("use --array respeaker_usb_4" in (each.advice or "") for each in result.findings)
