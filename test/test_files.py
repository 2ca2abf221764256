"""Array, method and heading files, as people type and save them."""

import math

import numpy as np
import pytest

from bss_tracking_ros import InputError, MicrophoneArray, load_array, load_method
from bss_tracking_ros.io.array_file import array_text, describe_array, load_array_in_any_unit
from bss_tracking_ros.io.heading_file import Heading
from bss_tracking_ros.method import Method

ARRAY = "# côté\nchannels: [2, 0]\nmicrophones:\n  - [0, 0.01, 0]\n  - [0, -0.01, 0]\n"
PAIR = "microphones: [[0, 0, 0], [0, 0.1, 0]]\n"
ODAS = """# côté
raw: { fS = 16000; nChannels = 4; interface: { type = "file"; path = "a#b.raw"; } }
mapping: { map: (4, 2); }  // counted from 1
general: {
    epsilon = 1E-20;
    mics = (
        /* left */ { mu = ( +0.000, +0.050, 0 ); angle = ( 80.0, 100.0 ); },
        { mu = [ -0.010, -5e-2, +0.020 ]; }
    );
};
"""


@pytest.fixture
def save(tmp_path):
    def write(content, name="file"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.mark.parametrize(
    "content",
    [
        *(ARRAY.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        ARRAY.replace("\n", "\r\n"),
        ARRAY.replace("0.01", "1e-2"),
        ARRAY.replace("  ", "\t").replace("channels", "Channels"),
        ARRAY.replace("-0", "\N{MINUS SIGN}0").replace(" ", "\N{NO-BREAK SPACE}"),
    ],
)
def test_an_array_file_however_it_was_saved(save, content):
    array = load_array(save(content))
    assert array.microphones.tolist() == [[0, 0.01, 0], [0, -0.01, 0]]
    assert array.select(np.array([[10, 11, 12]])).tolist() == [[12, 10]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "it is empty"),
        ("- 1", "key: value"),
        (b"RIFF\0\0", "not a text file"),
        ("microphones: [[0, 0", "line 1: not valid YAML"),
        ("name: a", "needs 'microphones'"),
        (PAIR + "chanels: [0, 1]", "unknown key 'chanels'; did you mean 'channels'"),
        (PAIR + PAIR, "line 2: 'microphones' stands twice"),
        (PAIR.replace("0.1", "64"), "millimetres"),
        (PAIR.replace("0.1", "6.4"), "centimetres"),
        (PAIR.replace("0.1", "0,1"), "decimal points"),
        (PAIR.replace("0.1", ".nan"), "microphone 1"),
        (PAIR.replace("0.1", "0"), "microphones 0 and 1 .* 1 mm"),
        ("microphones: [[0, 0, 0]]", "2 to 16 microphones, not 1"),
        (PAIR + "channels: 2", "must be a list"),
        (PAIR + "channels: [0]", "1 channels for 2 microphones"),
        (PAIR + "channels: [1, 1]", "twice"),
        (PAIR + "channels: [0, -1]", "whole number from 0"),
        (PAIR + "playback_channel: 1", "is a microphone's channel"),
    ],
)
def test_a_bad_array_file_is_refused_with_its_cause(save, content, cause):
    path = save(content)
    with pytest.raises(InputError, match=cause) as error:
        load_array(path)
    assert str(error.value).startswith(str(path))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_an_odas_configuration_gives_its_positions_and_its_channels_from_0(save, encoding):
    array = load_array(save(ODAS.replace("\n", "\r\n").encode(encoding), "head.CFG"))
    assert array.microphones.tolist() == [[0, 0.05, 0], [-0.01, -0.05, 0.02]]
    assert (array.name, array.channels, array.playback_channel) == ("head", (3, 1), None)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "needs the list general.mics"),
        ("general = 3;", "needs the list general.mics"),
        (b"RIFF\0\0", "not a text file"),
        (ODAS.replace("map:", "mop:"), "needs the list mapping.map"),
        (ODAS.replace("(4, 2)", "(0, 1)"), "holds 0; it counts from 1"),
        (ODAS.replace("(4, 2)", "(1.5, 2)"), "holds 1.5"),
        (ODAS.replace("(4, 2)", "(5, 2)"), "raw.nChannels is 4"),
        (ODAS.replace("(4, 2)", "(2, 2)"), "holds 2 twice"),
        (ODAS.replace("(4, 2)", "(1, 2, 3)"), "3 channels, and general.mics 2"),
        (ODAS.replace("(4, 2)", "(4 ? 2)"), "line 3"),
        (ODAS.replace("+0.050", "0,050"), "not a valid ODAS"),
        (ODAS.replace(", 0 )", ")"), "microphone 1 .* needs mu"),
        (ODAS.replace("+0.050", "50.0"), "millimetres"),
        (ODAS[:-3], "ends early"),
        ("a = " + "(" * 5000, "not a valid ODAS"),
        ('@include "other.cfg"\n' + ODAS, "@include is not followed"),
    ],
    ids=range(16),
)
def test_a_bad_odas_configuration_is_refused_in_one_line(save, content, cause):
    path = save(content, "head.cfg")
    with pytest.raises(InputError, match=cause) as error:
        load_array(path)
    assert str(error.value).startswith(str(path))
    assert "\n" not in str(error.value)


@pytest.mark.parametrize("name", ["head", "côté: [left] #1", "12", "two\nlines"])
def test_an_array_survives_its_text(save, name):
    array = MicrophoneArray([[1e-5, -0.0, 0], [0.1, 0.0325, -1]], [3, 1], 0, name)
    assert describe_array(load_array(save(array_text(array)))) == describe_array(array)


def test_positions_in_another_unit_load_only_with_their_factor(save):
    assert load_array_in_any_unit(save(PAIR))[1] == 1
    array, factor = load_array_in_any_unit(save(PAIR.replace("0.1", "64")))
    assert array.microphones[1, 1] / factor == pytest.approx(64)
    with pytest.raises(InputError, match="1 mm"):
        load_array_in_any_unit(save(PAIR.replace("0.1", "0")))


def test_the_preset():
    array = load_array("respeaker_usb_4")
    assert (len(array), array.channels, array.playback_channel) == (4, (1, 2, 3, 4), 5)
    assert np.linalg.norm(array.microphones, axis=1) == pytest.approx(0.032)


def test_spare_channels_need_a_channel_list():
    positions = [[0, 0, 0], [0, 0.1, 0]]
    MicrophoneArray(positions, [0, 1]).check_channel_count(6)
    with pytest.raises(InputError, match="say which channels"):
        MicrophoneArray(positions).check_channel_count(6)
    with pytest.raises(InputError, match=r"list of \[x, y, z\]"):
        MicrophoneArray([[0, 0], [1]])


def test_a_method_file_changes_only_what_it_names(save):
    assert load_method().describe() == Method().describe()
    expected = Method().describe()
    expected["tracking"] |= {"hold": 10.0, "max_speakers": 6}
    path = save("tracking:\n  hold: 1e1\n  max_speakers: 2\n")
    assert load_method(path, {"tracking.max_speakers": "6"}).describe() == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("traking: {}", "unknown key 'traking'"),
        ("tracking: kalman", "must hold 'algorithm: NAME'"),
        ("tracking: {algorithm: x}", "unknown tracking algorithm 'x'; choose from many-"),
        ("tracking: {holt: 1}", "did you mean 'hold'"),
        ("tracking: {max_speakers: 2.5}", "must be a whole number from 1 to 16, not 2.5"),
        ("tracking: {hold: -1}", "tracking.hold must be a number from"),
        ("tracking: {hold: true}", "tracking.hold must be a number from"),
        ("separation: {output: best}", "must be wiener or mvdr"),
    ],
)
def test_a_bad_method_file_is_refused_with_its_cause(save, content, cause):
    with pytest.raises(InputError, match=cause):
        load_method(save(content))


@pytest.mark.parametrize(
    "content",
    [
        "time,yaw_deg\n0.5,170\n1.5,-170\n",
        "Run 3\r\n\r\nTime;Yaw_deg\r\n0,5;170\r\n;\r\n1,5;190\r\n".encode("utf-16"),
        '"yaw_deg", "x", "time"\n170, 0, "0.5"\n-170, 0, 15e-1',
        "# time yaw_deg\n0.5   170\n1.5  -170\n".replace("# ", ""),
        "# time,yaw_deg\n0.5,170\n# a note\n1.5,-170\n",
        "time\tyaw_deg\n0.5\t170\n1.5\t-170\n",
    ],
)
def test_a_heading_turns_the_short_way_between_its_rows(save, content):
    heading = Heading(save(content))
    assert [math.degrees(heading(t)) for t in (0, 1, 9)] == pytest.approx([170, 180, 190])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time,yaw\n0,0", "columns time and yaw_deg"),
        ("time,yaw_deg\n", "no rows"),
        ("time,yaw_deg\n0,0\n1,", "line 3: time and yaw_deg must be numbers"),
        ("time,yaw_deg\n0,0\n#DIV/0!,1", "line 3: time and yaw_deg must be numbers"),
        ("time,yaw_deg\n0,5,10,2", "line 2 has more cells"),
        ("time,yaw_deg\n1,0\n0,0", "line 3: time goes back"),
        ("time,yaw_deg\n1700000000,0", "from the audio's start"),
    ],
)
def test_a_bad_heading_file_is_refused_with_its_cause(save, content, cause):
    with pytest.raises(InputError, match=cause):
        Heading(save(content))
