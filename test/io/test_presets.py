"""Each array preset, on a stream such as its device gives."""

import numpy as np
import pytest
from scenes import arriving, mix, off_by, paths, run, voice

from bss_tracking_ros import load_array
from bss_tracking_ros.io.presets import locate, preset_names

# The stream's channel count, the microphones' channels, and the playback channel.
STREAMS = {
    "respeaker_usb_4": (6, range(1, 5), 5),
    "respeaker_xvf3800": (6, range(2, 6), None),
    "respeaker_2_hat": (2, range(2), None),
    "respeaker_4_hat": (4, range(4), None),
    "respeaker_6_hat": (8, range(6), 6),
    "matrix_creator": (8, range(8), None),
    "matrix_voice": (8, range(8), None),
    "minidsp_uma8": (8, range(7), None),
    "minidsp_uma16": (16, range(16), None),
    "ps3_eye": (4, range(4), None),
    "azure_kinect": (7, range(7), None),
    "pepper": (4, range(4), None),
}


def test_every_preset_is_listed_here():
    assert preset_names("array") == sorted(STREAMS)


@pytest.mark.parametrize("name", STREAMS)
def test_a_preset_finds_a_plane_wave_in_its_stream(name):
    count, channels, playback = STREAMS[name]
    array = load_array(name)
    assert (array.name, array.channels, array.playback_channel) == (name, (*channels,), playback)
    microphones = mix(arriving(array, voice(1.5), 40))
    stream = np.zeros((len(microphones), count), "float32")
    stream[:, channels] = microphones
    (path,) = paths(run(array, stream)).values()
    assert off_by(path[-1, 1], 40) < 3


@pytest.mark.parametrize("name", STREAMS)
def test_a_preset_says_what_it_expects_and_that_it_is_unchecked(name):
    text = locate("array", name).read_text("utf-8").replace("\n# ", " ")
    assert f"expects {STREAMS[name][0]} channels" in text
    assert "not checked on hardware" in text
