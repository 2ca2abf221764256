"""A result folder is whole, or marked as partial."""

import itertools
import multiprocessing
import os
import resource
import shutil
import signal
import sys

import numpy as np
import pytest
import soundfile as sf
import yaml

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.types import Span, SpeakerAudio, Track
from bss_tracking_ros.io.result_folder import ResultWriter
from bss_tracking_ros.io.staging import recover

FILE_EVENTS = {"open", "os.mkdir", "os.rename", "os.remove", "os.rmdir"}
SAMPLES = np.linspace(0.1, 1, 512, dtype=np.float32)


def write(folder, speakers, overwrite=True):
    with ResultWriter(folder, {"speakers": speakers}, overwrite) as writer:
        for speaker in speakers:
            writer.add_tracks(Span(3584, 512), [Track(speaker, 0, 0.0, 0.0, 1.0)])
            writer.add_audio(SpeakerAudio(Span(512, 512), speaker, 0, SAMPLES / len(speakers)))


def files(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*") if path.is_file()}


def in_a_process(function, *arguments):
    process = multiprocessing.get_context("fork").Process(target=function, args=arguments)
    process.start()
    process.join()
    return process.exitcode


def killed_at(step, function, *arguments):
    """Whether a SIGKILL just before the function's `step`th file operation came in time."""

    def run_until_killed():
        steps = itertools.count()

        def hook(event, _):
            if event in FILE_EVENTS and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(hook)
        function(*arguments)

    status = in_a_process(run_until_killed)
    assert status in (0, -signal.SIGKILL)
    return status != 0


@pytest.fixture
def results(tmp_path):
    """The files of an earlier result and of a new one, each beside a file of the user's."""
    for name, speakers in (("earlier", [1, 2]), ("new", [1, 3, 4])):
        write(tmp_path / name, speakers)
        (tmp_path / name / "notes.txt").write_text("mine")
    return files(tmp_path / "earlier"), files(tmp_path / "new")


def test_further_files_and_keys_are_committed_and_scratch_is_not(tmp_path):
    with ResultWriter(tmp_path, {"a": 1}, overwrite=False) as writer:
        writer.path("report.html").write_text("<p>")
        (writer.scratch() / "result.mcap").write_text("temporary")
        assert not any(writer.scratch().iterdir())
        writer.describe({"b": 2})
        with pytest.raises(ValueError, match="not the name"):
            writer.path("notes.txt")
    assert {p.name for p in tmp_path.iterdir()} == {"report.html", "result.yaml", "tracks.csv"}
    record = yaml.safe_load((tmp_path / "result.yaml").read_text())
    assert (record["a"], record["b"], record["files"]["report.html"]) == (1, 2, 3)


def test_a_kill_at_any_step_of_a_first_run_needs_no_overwrite(tmp_path):
    write(tmp_path / "whole", [1, 2])
    whole = files(tmp_path / "whole")
    for step in itertools.count():
        out = tmp_path / str(step)
        if not killed_at(step, write, out, [1, 2]):
            break
        if not (out / "result.yaml").exists():
            assert (out / "result.partial").is_dir() or not files(out)
            write(out, [1, 2], overwrite=False)
        assert files(out) == whole
    assert step > 20


def test_a_kill_at_any_step_neither_loses_nor_mixes_an_earlier_result(tmp_path, results):
    seen = set()
    for step in itertools.count():
        out = shutil.copytree(tmp_path / "earlier", tmp_path / str(step))
        if not killed_at(step, write, out, [1, 3, 4]):
            break
        remaining = files(out)
        if "result.yaml" in remaining:
            assert remaining in results
        else:
            assert (out / "result.partial").is_dir()
            assert any(remaining.items() <= result.items() for result in results)
        recover(out)
        assert files(out) == results[remaining == results[1]]
        assert not (out / "result.partial").exists()
        seen.add(results.index(remaining) if remaining in results else "partial")
    assert seen == {0, "partial", 1}


def test_a_kill_at_any_step_of_the_recovery_loses_nothing(tmp_path, results):
    for step in itertools.count():
        halfway = shutil.copytree(tmp_path / "earlier", tmp_path / f"commit{step}")
        assert killed_at(step, write, halfway, [1, 3, 4])
        if (halfway / "speaker_3.wav").exists():
            break
    for step in itertools.count():
        out = shutil.copytree(halfway, tmp_path / str(step))
        if not killed_at(step, recover, out):
            break
        assert files(out) == results[0] or not (out / "result.yaml").exists()
        with pytest.raises(InputError, match="holds an earlier result"):
            write(out, [5], overwrite=False)
        assert files(out) == results[0]
    assert step > 10


@pytest.mark.parametrize("max_bytes", [0, 60, 3000, 10_000])
def test_no_disk_space_for_the_table_the_samples_or_the_silence(tmp_path, results, max_bytes):
    def write_under_the_limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (max_bytes, max_bytes))
        with pytest.raises(InputError, match=r"cannot write the result.*too large"):
            write(tmp_path / "earlier", [1, 3, 4])

    assert in_a_process(write_under_the_limit) == 0
    assert files(tmp_path / "earlier") == results[0]
    assert not (tmp_path / "earlier/result.partial").exists()


def test_a_live_run_keeps_out_a_second_one(tmp_path):
    with ResultWriter(tmp_path, {}, overwrite=False) as writer:
        writer.path("report.html").write_text("first")
        with pytest.raises(InputError, match="another run is writing here"):
            write(tmp_path, [1], overwrite=True)
    assert (tmp_path / "report.html").read_text() == "first"


def test_a_link_named_result_partial_is_not_followed(tmp_path, results):
    (tmp_path / "result.partial").symlink_to(tmp_path / "earlier")
    with pytest.raises(InputError, match="in the way"):
        write(tmp_path, [1])
    assert files(tmp_path / "earlier") == results[0]


@pytest.mark.parametrize(("hours", "kind"), [(2, "WAV"), (20, "RF64")])
def test_hours_of_silence_take_no_disk_space(tmp_path, hours, kind):
    late = hours * 3600 * 16_000
    with ResultWriter(tmp_path, {}, overwrite=False) as writer:
        writer.add_audio(SpeakerAudio(Span(100, 512, last=True), 1, 0, SAMPLES))
        writer.add_audio(SpeakerAudio(Span(late, 512), 1, 0, -SAMPLES))
        writer.add_tracks(Span(late + 512, 512), [])
    path = tmp_path / "speaker_1.wav"
    assert path.stat().st_blocks * 512 < 1 << 20
    with sf.SoundFile(path) as file:
        assert (file.format, file.subtype, file.samplerate) == (kind, "FLOAT", 16_000)
        np.testing.assert_array_equal(file.read(700), np.pad(SAMPLES, (100, 88)))
        file.seek(late - 10)
        np.testing.assert_array_equal(file.read(), np.pad(-SAMPLES, (10, 512)))
    path.unlink()
