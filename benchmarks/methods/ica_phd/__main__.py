"""`ica-phd` in the experiments of Masnadi-Shirazi and Rao.

    python -m benchmarks.methods.ica_phd SPEECH [--only PART...] [--takes 3]

SPEECH is a folder of 16 kHz utterances, named SPEAKER-*.flac as in LibriSpeech. It needs the extra
`benchmark`.
"""

import time
from multiprocessing import Pool

import numpy as np

from benchmarks.methods.ica_phd import separation, tracking
from benchmarks.methods.ica_phd.rooms import SEPARATION, record
from benchmarks.support import options
from benchmarks.support.tables import median_and_range, print_header, print_row
from benchmarks.support.voices import Voices, by_speaker
from bss_tracking_ros import Pipeline, load_method
from bss_tracking_ros.core.types import BLOCK

PARTS = "tracking", "separation", "speed"


def show_speed(voices: Voices, rounds: int, seconds: int | None) -> None:
    """Print the CPU time of all four stages with four talkers, after a round that compiles."""
    room, factors, longest = SEPARATION["IV"].lasting(seconds), [], []
    mixture = record(room, voices, 0).mixture
    for _ in range(1 + rounds):
        pipeline, block_times = Pipeline(room.array, load_method("ica-phd")), []
        for start in range(0, len(mixture), BLOCK):
            before = time.process_time()
            pipeline.process(mixture[start : start + BLOCK])
            block_times.append(time.process_time() - before)
        factors.append(sum(block_times) / room.duration)
        longest.append(max(block_times))
    print_header("Method", "Share of real time", "Longest block")
    print_row("`ica-phd`", median_and_range(factors[1:]), f"{1000 * np.median(longest[1:]):.0f} ms")


def main() -> None:
    parser = options.paper_parser(__doc__, PARTS)
    options.add_count(parser, "--takes", 3, "renderings of each case")
    options.add_seconds(parser, None, 3, "squeeze or stretch each scene to this length")
    arguments = parser.parse_args()
    voices = by_speaker(arguments.speech, 7)
    seeds = range(arguments.seed, arguments.seed + arguments.takes)
    with Pool() as pool:
        for name, part in ("tracking", tracking), ("separation", separation):
            if name in arguments.only:
                part.show(voices, seeds, arguments.rows, arguments.seconds, pool.starmap)
    if "speed" in arguments.only:
        show_speed(voices, arguments.rounds, arguments.seconds)


if __name__ == "__main__":
    main()
