"""The command behind the README's quality figures."""

import csv
import shlex
import shutil
import sys

import pytest

from benchmarks.quality import UTTERANCES
from benchmarks.quality.words import word_error_rate
from benchmarks.support.voices import by_speaker, transcripts

TINY = "--rooms 1 --seconds 6 --seed 0"
# A rival that copies the truth, 5° off, and gives each talker's reference as their stream.
CHEAT = """
import csv, pathlib, soundfile, sys
scene, out = map(pathlib.Path, sys.argv[1:])
with open(scene / "truth.csv") as truth, open(out / "tracks.csv", "w") as tracks:
    print("time,id,azimuth_deg,activity", file=tracks)
    for time, talker, azimuth, _, speaking in list(csv.reader(truth))[1:]:
        print(time, int(talker) + 1, float(azimuth) + 5, speaking, sep=",", file=tracks)
for talker in 0, 1:
    audio, rate = soundfile.read(scene / f"talker_{talker}.flac")
    soundfile.write(out / f"speaker_{talker + 1}.wav", audio, rate)
"""
RIVAL = shlex.join([sys.executable, "-c", CHEAT, "{scene}", "{out}"])


def means(output):
    (table,) = output.tables
    return {row["System"]: row for row in table if row["Rooms"] == "mean"}


@pytest.fixture(scope="module")
def first_run(run_benchmark, librispeech, tmp_path_factory):
    """The output and the folder of a run with the default method and the rival."""
    out = tmp_path_factory.mktemp("quality with spaces")
    words = librispeech, "--out", out, "--rival", RIVAL
    return run_benchmark("benchmarks.quality", *words, flags=TINY), out


def test_the_default_method_follows_and_separates_two_seated_talkers(first_run):
    ours = means(first_run[0])["`guided-wiener`"]
    assert min(ours[name].number for name in ("Recall", "Precision", "Identity")) > 0.8
    assert ours["Error"].number < 5
    assert ours["SDR gain"].number > 4


def test_a_rival_that_knows_the_truth_scores_perfectly(first_run):
    output, out = first_run
    rival = means(output)["rival"]
    names = "Recall", "Precision", "Identity", "Error", "Extra ids"
    assert [rival[name].number for name in names] == [1, 1, 1, 5, 0]
    assert rival["SDR gain"].number > 60
    with (out / "seed0_6s/scores.csv").open() as file:
        assert [row["system"] for row in csv.DictReader(file)] == ["guided-wiener", "rival"]


def test_a_second_run_reuses_the_rooms_and_adds_word_errors(first_run, run_benchmark, librispeech):
    pytest.importorskip("transformers", reason='needs the extra: pip install ".[whisper]"')
    (mixture,) = first_run[1].glob("*/rooms/*/mixture.flac")
    written = mixture.stat().st_mtime_ns
    words = librispeech, "--out", first_run[1], "--rival", RIVAL
    flags = f"{TINY} --method light --wer openai/whisper-tiny --jobs 2"
    systems = means(run_benchmark("benchmarks.quality", *words, flags=flags))
    assert mixture.stat().st_mtime_ns == written
    assert list(systems) == ["`light`", "rival", "first microphone"]
    assert systems["rival"]["WER"].number < systems["first microphone"]["WER"].number


def test_a_flat_folder_with_more_files_gives_the_same_speech(librispeech, tmp_path):
    words = transcripts(librispeech, UTTERANCES)
    for path in librispeech.rglob("*.flac"):
        shutil.copy(path, tmp_path)
    for unlisted in "121-1-0000.flac", "61-1-0000.flac":
        shutil.copy(path, tmp_path / unlisted)
    lines = ["file\ttext", *(f"{name}.flac\t{text}" for name, text in words.items())]
    (tmp_path / "index.tsv").write_text("\n".join(lines))
    nested, flat = (
        [[path.stem for path in files] for files in by_speaker(folder, 4, UTTERANCES)]
        for folder in (librispeech, tmp_path)
    )
    assert nested == flat
    assert [len(files) for files in flat] == [7] * 12
    assert transcripts(tmp_path, UTTERANCES) == words


def test_no_speaker_is_one_whom_the_networks_were_trained_on():
    training = {61, 237, 672, 2961, 3570, 3575, 3729, 4077, 4446, 5105, 6930, 7021}
    assert not training & {int(name.split("-")[0]) for name in UTTERANCES}


def test_what_is_missing_is_named(run_benchmark, librispeech, tmp_path):
    speech = shutil.copytree(librispeech, tmp_path / "speech")
    for path in speech.glob("121/*/*.txt"):
        path.unlink()
    error = run_benchmark("benchmarks.quality", speech, "--wer", fails=True).text
    assert "no transcript of 121-" in error
    next(speech.rglob(f"{UTTERANCES[9]}.flac")).unlink()
    error = run_benchmark("benchmarks.quality", speech, fails=True).text
    assert f"lacks 1 of the 84 utterances, such as {UTTERANCES[9]}.flac" in error
    error = run_benchmark("benchmarks.quality", speech, "--method", "ligth", fails=True).text
    assert "light" in error


@pytest.mark.parametrize(
    ("recognised", "rate"),
    [
        ("It's a red door.", 0),
        ("it's a bed door", 0.25),
        ("red door", 0.5),
        ("well it's a red red door", 0.5),
        ("", 1),
        ("no " * 20, 1),
    ],
)
def test_word_errors_are_edits_per_word_and_at_most_one(recognised, rate):
    assert word_error_rate("IT'S A RED DOOR", recognised) == rate
