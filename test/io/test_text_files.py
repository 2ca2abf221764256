"""Array, method and heading files, as people type and save them."""

import math
import os
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bss_tracking_ros import InputError, MicrophoneArray, load_array, load_method
from bss_tracking_ros.io.array_file import array_text, describe_array, load_array_in_any_unit
from bss_tracking_ros.io.heading_file import Heading
from bss_tracking_ros.pipeline.method import Method

ARRAY = "# côté\nchannels: [2, 0]\nmicrophones:\n  - [0, 0.01, 0]\n  - [0, -0.01, 0]\n"
PAIR = "microphones: [[0, 0, 0], [0, 0.1, 0]]\n"
BOMB = "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(20))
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
        ARRAY.replace("\n", "\r") + "\x1a",
        ARRAY.replace("0.01", "1e-2"),
        ARRAY.replace("[2, 0]", "[0x2, 0]") + "\f",
        ARRAY.replace(", ", ",").replace("[2,0]", "['2', 0.0]"),
        ARRAY.replace("[2, 0]", "[02, 00]") + "name: 2024-13-45",
        ARRAY.replace("[0,", "[\N{FULLWIDTH DIGIT ZERO}\N{FULLWIDTH COMMA}"),
        ARRAY.replace("[0,", "[&x 0,", 1).replace("[0,", "[*x,"),
        f"```yaml\n{ARRAY}```\n",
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
        *[
            (f"microphones:\n- [0, 0, 0.5]\n- {row}", "line 3: .* decimal comma")
            for row in ("[0,032; 0; 0]", "[0,032, 0, 0]", "[0,001,0]", "[0,1, 0]", "[0, -0,1]")
        ],
        (PAIR.replace("0, 0.1, 0", "0; 0.1; 0"), r"must be \[x, y, z\] .* not \[0; 0.1; 0\]"),
        (PAIR + "name: !!bool perhaps", "not a YAML file"),
        (b"RIFF\1\1\1\1WAVE", "not a text file, but audio"),
        (b"PK\3\4", "a spreadsheet"),
        pytest.param("name: " + "[" * 50_000, "nested more than 16 deep", id="deep"),
        pytest.param(BOMB, "line 5: with its aliases expanded it has over 10000", id="aliases"),
        ("name: &self [*self]", "with its aliases expanded"),
        pytest.param("# note\n" * 40_000, "larger than 256 KiB", id="large"),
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
        (ODAS + "# note\n" * 40_000, "larger than 256 KiB"),
        (ODAS[:-3], "ends early"),
        ("a = " + "(" * 5000, "line 1 is nested more than 16 deep"),
        (ODAS.replace("+0.000, +0.050", "0,1"), "line 7 seems to have a decimal comma"),
        ('@include "other.cfg"\n' + ODAS, "@include is not followed"),
    ],
    ids=range(18),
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


@pytest.mark.parametrize("name", ["a\uff1a b", "\uff084\uff09", "10.15\u202fAM"])
def test_names_stay_as_they_were_typed(save, name):
    assert load_array(save(f"{ARRAY}name: {name}")).name == name


def test_the_respeaker_preset_has_its_channels_and_its_radius():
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
        ("tracking: {algorithm: x}", "unknown tracking algorithm 'x'; choose from gm-phd, many-"),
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
        "The time and yaw_deg of run 3\nTime (s),Yaw [\N{DEGREE SIGN}]\n0.5,170\n1.5,-170",
        'time,yaw_deg\n"0,5","170"\n"1,5","-170"\n',
        'note,time,yaw_deg,x\n"1,2",0.5,170\n,1.5,-170,,\n,,,\n',
        'time,yaw_deg,,\n"0,50","170,0",,\n"1,50","-170,0",,\n',
        "# time [s], yaw [deg]\ntime,yaw_deg\n0.5,170\n1.5,-170",
        "time yaw_deg\n0.5 170\n1.5 -170\n# time, yaw_deg",
        "time,time_sec,yaw_deg\n0.5,7,170\n1.5,8,-170",
        "time;yaw_deg\n0.5;170,0\n1.5;-170,0",
        "time;yaw_deg;note\n0,5;170;a.b\n1,5;-170\n",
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
        ("time;yaw_deg\n0,5;0\n1.200;0", "line 3: a column has both points and commas"),
        ("time,yaw_deg,Time\n0,0,0", "the column time stands twice"),
        ("time,yaw_deg\n0,nan", "line 2: time and yaw_deg must be numbers"),
        (b"fLaC\0", "not a text file, but audio"),
        pytest.param("time,yaw_deg\n" + "0" * 600_000, "a line is longer than", id="long line"),
        ("time,yaw_deg\n1,0\n0,0", "line 3: time goes back"),
        ("time,yaw_deg\n1700000000,0", "from the audio's start"),
    ],
)
def test_a_bad_heading_file_is_refused_with_its_cause(save, content, cause):
    with pytest.raises(InputError, match=cause):
        Heading(save(content))


def test_a_long_heading_file_takes_little_memory_and_keeps_its_line_numbers(save):
    rows = [f"{row / 100},{row * 7 % 360}\n" for row in range(300_000)]
    path = save("time,yaw_deg\n" + "".join(rows))
    tracemalloc.start()
    heading, peak = Heading(path), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * len(rows)
    assert math.degrees(heading(2999.99)) == pytest.approx(299_999 * 7)
    rows[50_000] = "1,0\n"
    with pytest.raises(InputError, match=r"line 50002: time goes back from 499\.99 to 1"):
        Heading(save("time,yaw_deg\n" + "".join(rows)))
    os.truncate(path, 2**30 + 1)
    with pytest.raises(InputError, match="larger than 1024 MiB"):
        Heading(path)


def test_letter_case_in_a_method_file_and_an_odas_configuration(save):
    text = "Tracking: {Algorithm: Many-Measurement-Kalman}\nSEPARATION: {output: MVDR}"
    expected = load_method(parameters={"separation.output": "mvdr"})
    assert load_method(save(text)).describe() == expected.describe()
    assert load_array(save(ODAS.upper() + "# " + "(" * 99, "a.cfg")).channels == (3, 1)


def test_a_stray_byte_spoils_no_other_letter(save):
    assert load_array(save(b"# \xe9\x81\n" + (PAIR + "name: tête").encode())).name == "tête"


@settings(max_examples=150)
@given(
    st.sampled_from([("a.yaml", ARRAY), ("a.cfg", ODAS), ("a.csv", "time,yaw_deg\n0,1\n2,3\n")]),
    st.floats(0, 1),
    st.text("01,.;:-e[]{}()*&!?#\"' \t\n\0é", max_size=4),
)
def test_any_typo_gives_a_result_or_one_line(tmp_path_factory, sample, place, typo):
    (name, text), at = sample, int(place * len(sample[1]))
    path = tmp_path_factory.getbasetemp() / name
    path.write_text(text[:at] + typo + text[at + 1 :], "utf-8")
    try:
        values = Heading(path)(1) if name == "a.csv" else load_array(path).microphones
    except InputError as error:
        assert len(str(error).splitlines()) == 1
    else:
        assert np.isfinite(values).all()
