"""Finding an archive's recordings, and naming their result folders."""

import os
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf

from bss_tracking_ros import load_array, load_method
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.io.result_folder import ResultWriter, describe_run
from bss_tracking_ros.replay.archive import MAX_DEPTH, find_recordings
from bss_tracking_ros.replay.job import Job
from bss_tracking_ros.replay.naming import result_folders
from bss_tracking_ros.replay.record_keeping import fingerprint


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make(names, channels=6, length=100):
    for path in map(Path, names.split()):
        path.parent.mkdir(parents=True, exist_ok=True)
        sf.write(path, np.zeros((length, channels)), 16_000, format="WAV")


def find(inputs, raw_channels=0):
    return find_recordings(list(map(Path, inputs.split())), Path("out"), 4, raw_channels)


def named(inputs, raw_channels=0, finish=False):
    """Each result folder with its inputs. With `finish` the folders get a result."""
    recordings, out = find(inputs, raw_channels).recordings, Path("out").absolute()
    names = {}
    for recording, folder in zip(recordings, result_folders(recordings, out), strict=True):
        names[str(folder.relative_to(out))] = " ".join(map(os.path.relpath, recording.inputs))
        if finish:
            job = Job(recording.inputs, folder, load_array("respeaker_usb_4"), load_method())
            settings = describe_run(recording.inputs[0], job.array, job.method) | fingerprint(job)
            with ResultWriter(folder, settings, overwrite=True):
                pass
    assert len(names) == len(recordings)
    return names


def test_every_kind_of_recording_is_found_once():
    make("a.WAV x/b.flac x/c.raw x/bag/bag_0.mcap x/bag/metadata.yaml x/r/r_0.db3 x/r/r_1.db3")
    make(".hidden.wav .git/d.wav x/notes.txt out/e.wav")
    make("old/result.yaml old/tracks.csv old/speaker_1.wav cut/result.partial/new/speaker_1.wav")
    make("x/t_ch10.wav x/t_ch2.wav", channels=1)
    os.symlink("..", "x/loop")
    os.symlink("self", "x/self")
    os.symlink("x", "alias")
    os.mkfifo("x/pipe.wav")
    assert named(". a.WAV") == {
        "a": "a.WAV",
        "x/b": "x/b.flac",
        "x/c": "x/c.raw",
        "x/bag": "x/bag",
        "x/pipe": "x/pipe.wav",
        "x/r/r": "x/r/r_0.db3 x/r/r_1.db3",
        "x/t": "x/t_ch2.wav x/t_ch10.wav",
    }


@pytest.mark.parametrize(
    "sets",
    [
        {"take1": "take1_ch0 take1_ch1", "take2": "take2_ch0 take2_ch1"},
        {"take1": "mic0_take1 mic1_take1", "take2": "mic0_take2 mic1_take2"},
        {"take1": "take1_left take1_right", "take2": "take2_left take2_right"},
        {"1": "1-1 1-2", "2": "2-1 2-2"},
        {"in": "0 1 2"},
        {"a": "a_ch0 a_ch1", "a_mix": "a_mix", "b1_ch0": "b1_ch0", "b2_ch0": "b2_ch0"},
    ],
)
def test_mono_files_form_sets_by_their_names(sets):
    sets = {
        name: " ".join(f"in/{stem}.wav" for stem in stems.split()) for name, stems in sets.items()
    }
    make(" ".join(sets.values()), channels=1)
    assert named("in") == sets


def test_lengths_tell_the_channel_from_the_take_and_a_damaged_channel_stays_in_its_set():
    make("0_1.wav 1_1.wav", channels=1)
    make("0_2.wav 1_2.wav", channels=1, length=200)
    Path("2_2.wav").write_bytes(b"")
    assert named(".") == {"1": "0_1.wav 1_1.wav", "2": "0_2.wav 1_2.wav 2_2.wav"}


def test_raw_files_are_mono_only_when_said_to_be():
    make("a_0.raw a_1.raw")
    assert named(".", raw_channels=1) == {"a": "a_0.raw a_1.raw"}
    assert set(named(".", raw_channels=6)) == {"a_0", "a_1"}


def test_listed_mono_files_are_one_recording_unless_plainly_several():
    for listed in ("z.wav b/y.flac c.wav", "f_right.wav f_left.wav r_left.wav r_right.wav"):
        make(listed, channels=1)
        assert list(named(listed).values()) == [listed]
        assert find(listed).is_one
    takes = {t: " ".join(f"{t}_ch{c}.wav" for c in range(4)) for t in ("t1", "t2")}
    make(" ".join(takes.values()), channels=1)
    assert named(" ".join(takes.values())) == takes


def test_one_recording_is_listed_or_lies_directly_in_the_folder():
    make("top/in/a.wav bag/metadata.yaml bag/bag_0.db3")
    assert [find(inputs).is_one for inputs in ("top/in", "bag", "top")] == [True, True, False]


def test_names_never_collide():
    make("1/a.wav 1/a.flac 1/run.wav 2/run.wav 1/B.wav 2/b.flac 1/c.wav 1/c/d.wav")
    make("1/index.csv.wav 1/c/tracks.csv.wav ...wav")
    assert set(named("1 2 ...wav")) == {
        *("a.wav", "a.flac", "1/run", "2/run", "B.wav", "b.flac", "c.wav", "c/d"),
        *("_index.csv", "c/_tracks.csv", "_.."),
    }


def test_names_stay_when_the_archive_grows_or_moves_or_a_glob_changes():
    make("all/robot2/run.wav all/robot2/a.wav")
    first = named("all/robot2", finish=True)
    assert set(first) == {"run", "a"}
    make("all/robot1/run.wav all/robot2/a.flac", length=200)
    assert named("all/robot1/run.wav") == {"robot1/run": "all/robot1/run.wav"}
    grown = named("all/robot1 all/robot2", finish=True)
    assert grown == first | {"robot1/run": "all/robot1/run.wav", "a.flac": "all/robot2/a.flac"}
    assert named("all") == grown
    os.rename("all", "moved")
    assert named("moved") == {name: path.replace("all", "moved") for name, path in grown.items()}


def test_a_folder_that_cannot_be_listed_is_reported():
    make("in/a.wav")
    descriptor = os.open("in", os.O_RDONLY)
    for _ in range(17):  # its path is longer than the system takes, which also stops root
        os.mkdir("x" * 250, dir_fd=descriptor)
        descriptor, above = os.open("x" * 250, os.O_RDONLY, dir_fd=descriptor), descriptor
        os.close(above)
    os.close(descriptor)
    archive = find("in")
    assert (len(archive.recordings), [*archive.unreadable.values()]) == (1, ["file name too long"])


def test_what_is_refused():
    make("deep/" + "d/" * MAX_DEPTH + "a.wav empty/notes.txt")
    assert len(find("deep").recordings) == 1
    for inputs, cause in (
        (".", "more than 32 deep"),
        ("empty", "no audio"),
        ("deep b", "b: no such"),
    ):
        with pytest.raises(InputError, match=cause):
            find(inputs)
