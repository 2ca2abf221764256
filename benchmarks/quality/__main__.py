"""Score methods, and a rival program, in seeded random rooms with LibriSpeech talkers.

    python -m benchmarks.quality SPEECH [--method NAME...] [--rival 'COMMAND {scene} {out}'] [--wer]

SPEECH is LibriSpeech test-clean as it unpacks, or any folder with the files that utterances.txt
lists. Both give the same rooms. Each method runs as `bss-tracking separate`. The rival reads
mixture.flac, array.yaml and perhaps heading.csv in the folder {scene}, and writes tracks.csv and
speaker_<id>.wav into the folder {out}. docs/benchmarks.md defines the figures. It needs the extras
`simulate` and `evaluate`, and `whisper` for --wer.
"""

import argparse
import csv
import sys
import tempfile
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.quality import UTTERANCES, words
from benchmarks.quality.rooms import MICROPHONE, RIVAL, Experiment, Figures
from benchmarks.support import commands, options, random_rooms
from benchmarks.support.tables import print_header, print_row
from benchmarks.support.voices import by_speaker, transcripts
from bss_tracking_ros import InputError, load_method

SEED = 100  # seeds 0 to 9 are for tuning, so this one gives unseen rooms


class Column(NamedTuple):
    title: str
    template: str
    worst: Callable[[list[float]], float]


COLUMNS = {
    "recall": Column("Recall", "{:.3f}", min),
    "precision": Column("Precision", "{:.3f}", min),
    "identity": Column("Identity", "{:.3f}", min),
    "error_deg": Column("Error", "{:.1f}°", max),
    "extra_ids": Column("Extra ids", "{:.2f}", max),
    "sdr_gain": Column("SDR gain", "{:.1f} dB", min),
    "stoi_gain": Column("STOI gain", "{:.3f}", min),
    "wer": Column("WER", "{:.3f}", max),
}


def print_table(rooms: list[dict[str, Figures]]) -> None:
    """For each system the means over the rooms, and each column's worst room."""
    columns = {key: COLUMNS[key] for key in next(iter(rooms[0].values()))}
    print_header("System", "Rooms", *(column.title for column in columns.values()))
    for system, first in rooms[0].items():
        values = {key: [room[system][key] for room in rooms] for key in first}
        for kind in ("mean", "worst"):
            cells = [
                column.template.format((np.mean if kind == "mean" else column.worst)(values[key]))
                if key in values
                else ""
                for key, column in columns.items()
            ]
            print_row(system if system in (RIVAL, MICROPHONE) else f"`{system}`", kind, *cells)


def write_scores(path: Path, rooms: Mapping[str, dict[str, Figures]]) -> None:
    """One line for each room and system."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, ["room", "system", *COLUMNS])
        writer.writeheader()
        for room, systems in rooms.items():
            for system, figures in systems.items():
                writer.writerow({"room": room, "system": system} | figures)


def parse_arguments() -> argparse.Namespace:
    parser = options.speech_parser(__doc__, SEED)
    add = parser.add_argument
    text = "presets or method files (default: %(default)s)"
    add("--method", nargs="+", default=[commands.DEFAULT_METHOD], metavar="NAME", help=text)
    add("--rival", metavar="COMMAND", help="another program, with {scene} and {out}")
    text = "add word error rates, by this Whisper model (default: %(const)s)"
    add("--wer", nargs="?", const="openai/whisper-base", metavar="MODEL", help=text)
    text = "keep the rooms, the results and scores.csv here, and reuse the rooms"
    add("--out", type=Path, metavar="DIR", help=text)
    options.add_count(parser, "--rooms", 36, "how many rooms")
    options.add_count(parser, "--jobs", 1, "how many rooms to work on at once")
    options.add_seconds(parser, random_rooms.SECONDS, 4, "the length of a room")
    arguments = parser.parse_args()
    if arguments.wer and arguments.seconds > words.LONGEST:
        parser.error(f"--wer takes rooms of at most {words.LONGEST} s")
    return arguments


def run(arguments: argparse.Namespace, out: Path) -> None:
    for method in arguments.method:
        load_method(method)  # a wrong name should not wait for a room to be rendered
    experiment = Experiment(
        folder=out / f"seed{arguments.seed}_{arguments.seconds}s",
        voices=by_speaker(arguments.speech, random_rooms.MOST_TALKERS, UTTERANCES),
        seconds=arguments.seconds,
        methods=arguments.method,
        rival=arguments.rival,
        whisper=arguments.wer,
        transcripts=transcripts(arguments.speech, UTTERANCES) if arguments.wer else {},
    )
    plans = [random_rooms.plan(arguments.seed, index) for index in range(arguments.rooms)]
    rooms = {}
    with ProcessPoolExecutor(arguments.jobs) as pool:
        results = (pool.map if arguments.jobs > 1 else map)(experiment.run, plans)
        for plan, figures in zip(plans, results, strict=True):
            rooms[plan.name] = figures
            write_scores(experiment.folder / "scores.csv", rooms)
            print(f"{len(rooms)} of {len(plans)}: {plan.name}", file=sys.stderr, flush=True)
    print(f"Rooms: {len(rooms)} of {arguments.seconds} s, from seed {arguments.seed}.")
    print_table(list(rooms.values()))


def main() -> None:
    arguments = parse_arguments()
    with tempfile.TemporaryDirectory() as temporary:
        try:
            run(arguments, arguments.out or Path(temporary))
        except (InputError, OSError) as error:
            raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
