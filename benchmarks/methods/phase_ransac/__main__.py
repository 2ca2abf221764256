"""`phase-ransac` in the experiments of Traa's thesis.

    python -m benchmarks.methods.phase_ransac SPEECH [--only PART ...] [--trials 100] [--seed 0]

SPEECH is a folder of 16 kHz utterances, named SPEAKER-*.flac as in LibriSpeech. The filters get
five times `--trials`, and the tracking a fifth. It needs the extra `benchmark`.
"""

from multiprocessing import Pool

from benchmarks.methods.phase_ransac import filters, lines, separation, tracking
from benchmarks.support import options
from benchmarks.support.voices import by_speaker

PARTS = "lines", "separation", "filters", "tracking", "speed"


def main() -> None:
    arguments = options.parse(__doc__, PARTS, "trials", 100)
    voices, trials, seed = by_speaker(arguments.speech, 5), arguments.trials, arguments.seed
    with Pool() as pool:
        if "lines" in arguments.only:
            lines.show(trials, seed, pool.starmap)
        if "separation" in arguments.only:
            separation.show(voices, trials, seed, pool.starmap)
        if "filters" in arguments.only:
            filters.show(5 * trials, seed, pool.starmap)
        if "tracking" in arguments.only:
            tracking.show(voices, max(trials // 5, 1), seed, pool.starmap)
    if "speed" in arguments.only:
        tracking.show_speed(voices)


if __name__ == "__main__":
    main()
