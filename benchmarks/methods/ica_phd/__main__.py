"""`ica-phd` in the experiments of Masnadi-Shirazi and Rao.

    python -m benchmarks.methods.ica_phd SPEECH [--only PART ...] [--takes 3] [--seed 0]

SPEECH is a folder of 16 kHz utterances, named SPEAKER-*.flac as in LibriSpeech. It needs the extra
`benchmark`.
"""

import time
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from benchmarks.methods.ica_phd import separation, tracking
from benchmarks.methods.ica_phd.rooms import SEPARATION, record
from benchmarks.support import options
from benchmarks.support.voices import by_speaker
from bss_tracking_ros import Pipeline, load_method
from bss_tracking_ros.core.types import BLOCK

PARTS = "tracking", "separation", "speed"


def show_speed(voices: list[list[Path]]) -> None:
    """Of all four stages with four talkers, after a round that compiles."""
    room, shares, longest = SEPARATION["IV"], [], []
    mixture = record(room, voices, 0).mixture
    for _ in range(6):
        pipeline, spent = Pipeline(room.array, load_method("ica-phd")), []
        for start in range(0, len(mixture), BLOCK):
            before = time.process_time()
            pipeline.process(mixture[start : start + BLOCK])
            spent.append(time.process_time() - before)
        shares.append(sum(spent) / room.duration)
        longest.append(max(spent))
    share = "{:.3f} of real time ({:.3f} to {:.3f})".format(
        *np.percentile(shares[1:], (50, 0, 100))
    )
    print(f"\n{share}; the longest block takes {1000 * np.median(longest[1:]):.0f} ms")


def main() -> None:
    arguments = options.parse(__doc__, PARTS, "takes", 3)
    voices = by_speaker(arguments.speech, 7)
    seeds = range(arguments.seed, arguments.seed + arguments.takes)
    with Pool() as pool:
        for name, part in ("tracking", tracking), ("separation", separation):
            if name in arguments.only:
                part.show(voices, seeds, pool.starmap)
    if "speed" in arguments.only:
        show_speed(voices)


if __name__ == "__main__":
    main()
