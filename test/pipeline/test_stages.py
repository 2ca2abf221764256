"""What every algorithm of a stage has to do, and what is said of those that do not fit together."""

import logging
import re

import numpy as np
import pytest
from groups import three_arrays
from scenes import SQUARE, arriving, mix, spectral_blocks, voice

from bss_tracking_ros import InputError, Pipeline, load_method
from bss_tracking_ros.cli.main import main
from bss_tracking_ros.core.types import RobotPose, Track, Tracks
from bss_tracking_ros.io.presets import CONFIG
from bss_tracking_ros.pipeline.algorithms import ALGORITHMS

METHODS = sorted(path.stem for path in (CONFIG / "methods").glob("*.yaml"))
TRACKS = Track(1, 0, 0.3, 0.0, 1.0), Track(2, 1, -2.0, 0.0, 1.0)


@pytest.fixture(scope="module")
def spectral():
    return spectral_blocks(mix(arriving(SQUARE, voice(1.5), 17)))


def feed(separator, blocks):
    return [piece for b in blocks for piece in separator.process(b, Tracks(b.span, TRACKS))]


@pytest.mark.parametrize("array", [SQUARE, three_arrays()], ids=["one array", "several"])
@pytest.mark.parametrize("name", METHODS)
def test_close_ends_every_stream_at_the_last_sample_and_later_blocks_start_anew(name, array):
    blocks = spectral_blocks(mix(np.zeros((24_000, len(array)))))
    separator, end = load_method(name).build("separation", array), blocks[24].span.end_sample
    assert separator.close() == []
    feed(separator, blocks[:25])
    closing = [(piece.id, piece.span.last, piece.span.end_sample) for piece in separator.close()]
    assert closing == [(1, True, end), (2, True, end)]
    assert separator.close() == []

    resumed = [piece for piece in feed(separator, blocks[25:]) if piece.id == 1]
    assert (resumed[0].span.first_sample, resumed[-1].span.end_sample) == (end, 24_000)
    assert separator.close() == []  # the last block has closed them


@pytest.mark.parametrize("name", METHODS)
def test_no_stage_changes_the_spectra_that_they_share(name, spectral):
    localizer, separator = (
        load_method(name).build(s, SQUARE) for s in ("localization", "separation")
    )
    before = [block.spectra.copy() for block in spectral]
    for block in spectral:
        localizer.process(block)
    feed(separator, spectral)
    for block, spectra in zip(spectral, before, strict=True):
        np.testing.assert_array_equal(block.spectra, spectra)


@pytest.mark.parametrize("name", ALGORITHMS["tracking"])
def test_a_tracker_goes_by_the_continuous_heading_and_reports_the_pose(name, spectral):
    method = load_method(parameters={"tracking.algorithm": name})
    measurements = list(map(method.build("localization", SQUARE).process, spectral))
    steady, reset = method.build("tracking", SQUARE), method.build("tracking", SQUARE)
    for index, each in enumerate(measurements):
        pose = RobotPose(heading=2.0 * (index > 30), continuous_heading=0.0, fixed_frame="odom")
        tracks = reset.process(each, pose)
        assert tracks.tracks == steady.process(each).tracks
    assert (len(tracks.tracks), tracks.heading, tracks.fixed_frame) == (1, 2.0, "odom")


@pytest.mark.parametrize("name", METHODS)
def test_the_methods_as_they_come_get_no_warning(name):
    assert load_method(name).warnings(SQUARE) == []


@pytest.mark.parametrize(
    ("parameters", "array", "words"),
    [
        (
            {},
            three_arrays(),
            "tracking.speech_only has no effect.* 'steered-response' on a single array",
        ),
        ({"localization.algorithm": "mel-gcc"}, SQUARE, "tracking.speech_only has no effect"),
        ({"tracking.reach": 9}, SQUARE, "tracking.reach has no effect: it needs several arrays"),
        (
            {"localization.algorithm": "ica-sct", "tracking.algorithm": "pmht"},
            SQUARE,
            "'pmht' needs a direction for each frequency band from .*'phase-doa'",
        ),
        (
            {"localization.algorithm": "phase-ransac", "tracking.algorithm": "pmht"},
            SQUARE,
            "'pmht' needs a direction for each frequency band",
        ),
    ],
)
def test_an_option_without_effect_says_so_and_still_runs(parameters, array, words, caplog):
    method = load_method(parameters=parameters)
    with caplog.at_level(logging.WARNING, "bss_tracking_ros"):
        Pipeline(array, method)
    (warning,) = caplog.messages
    assert re.search(words, warning)
    assert method.warnings(array, "tracking") == [warning]
    assert method.warnings(array, "separation") == []


def test_an_option_that_asks_for_nothing_or_is_served_gets_no_warning():
    method = load_method(parameters={"tracking.speech_only": False, "tracking.reach": 9})
    assert method.warnings(three_arrays()) == []


@pytest.mark.parametrize(("stage", "needed"), [("localization", "phase-doa"), ("tracking", "pmht")])
def test_an_algorithm_that_cannot_work_is_refused(stage, needed):
    other = next(iter(ALGORITHMS[stage]))
    with pytest.raises(InputError, match=f"needs the {stage} algorithm '{needed}', not '{other}'"):
        load_method("informed-mvdr", {f"{stage}.algorithm": other})


def test_the_command_warns_once_before_it_starts(recording, tmp_path, capsys):
    arguments = ["--array=respeaker_usb_4", f"--out={tmp_path}", "--set=tracking.reach=9"]
    assert main(["separate", str(recording), *arguments]) == 0
    errors = capsys.readouterr().err
    assert errors.startswith("bss-tracking: warning: tracking.reach has no effect")
    assert errors.count("tracking.reach") == 1
