"""Speech for the benchmarks, and a way to run them as a user does."""

import os
import re
import subprocess
import sys

import pytest
import soundfile as sf
import soxr
from scenes import DEMO, RATE, ROOT

from benchmarks.quality import UTTERANCES

# Stretches of the demo recording, in seconds, in which one voice is alone, and their words.
CLIPS = {
    (0.7, 3.15): "GOOD MORNING ROBOT COULD YOU BRING THE BLUE",
    (4.7, 6.55): "TODAY AND THE BOXES",
    (9.95, 12.45): "HAS TO MOVE THEM BEFORE LUNCH",
}


@pytest.fixture(scope="session")
def librispeech(tmp_path_factory):
    """A folder laid out like LibriSpeech, in which each speaker is the demo at another pitch."""
    root = tmp_path_factory.mktemp("test-clean")
    demo, speakers = sf.read(DEMO)[0][:, 1], {}
    for index, name in enumerate(UTTERANCES):
        speaker, chapter, _ = name.split("-")
        pitch = 0.94 + 0.012 * speakers.setdefault(speaker, len(speakers))
        (start, stop), words = list(CLIPS.items())[index % len(CLIPS)]
        (folder := root / speaker / chapter).mkdir(parents=True, exist_ok=True)
        clip = soxr.resample(demo[int(start * RATE) : int(stop * RATE)], pitch, 1)
        sf.write(folder / f"{name}.flac", clip, RATE)
        with (folder / f"{speaker}-{chapter}.trans.txt").open("a") as file:
            file.write(f"{name} {words}\n")
    return root


class Output:
    """What a benchmark printed. `tables` has the rows of each Markdown table, by column title."""

    def __init__(self, text):
        self.text, self.tables = text, []
        for table in re.findall(r"(?:^\|.*\|\n)+", text, re.M):
            titles, _, *rows = (line[2:-2].split(" | ") for line in table.splitlines())
            self.tables.append([dict(zip(titles, map(Cell, row), strict=True)) for row in rows])

    def line(self, start):
        (line,) = (line for line in self.text.splitlines() if line.startswith(start))
        return Cell(line.removeprefix(start))


class Cell(str):
    """Text that holds figures."""

    @property
    def numbers(self):
        return [float(number) for number in re.findall(r"-?\d+\.?\d*|\bnan\b", self)]

    @property
    def number(self):
        return self.numbers[0]


@pytest.fixture(scope="session")
def run_benchmark(tmp_path_factory):
    """Runs `python -m MODULE` from the root. `flags` is split at spaces, and `words` are not."""
    # Nodes take the sources too, so that no kernel is compiled again for the installed copy.
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    changes = {"PYTHONPATH": path, "ROS_HOME": str(tmp_path_factory.mktemp("ros_home"))}

    def run(module, *words, flags="", fails=False):
        command = [sys.executable, "-m", module, *map(str, words), *flags.split()]
        done = subprocess.run(
            command, cwd=ROOT, env=os.environ | changes, capture_output=True, text=True
        )
        assert bool(done.returncode) == fails, done.stdout + done.stderr
        assert not fails or "Traceback" not in done.stderr, done.stderr
        return Output(done.stderr if fails else done.stdout)

    return run
