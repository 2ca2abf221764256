"""`phase-ransac` in the experiments of Traa's thesis.

    python -m benchmarks.methods.phase_ransac SPEECH [--only PART...] [--trials 100]

SPEECH is a folder of 16 kHz utterances, named SPEAKER-*.flac as in LibriSpeech. It needs the extra
`benchmark`.
"""

from multiprocessing import Pool

from benchmarks.methods.phase_ransac import filters, lines, separation, tracking
from benchmarks.support import options
from benchmarks.support.voices import by_speaker

PARTS = "lines", "separation", "filters", "tracking", "speed"


def main() -> None:
    parser = options.paper_parser(__doc__, PARTS)
    text = "of each case; the filters get five times as many, and the tracking a fifth"
    options.add_count(parser, "--trials", 100, text)
    options.add_seconds(parser, 16, 2, "of the scene in which two talkers cross")
    arguments = parser.parse_args()
    voices, trials = by_speaker(arguments.speech, 5), arguments.trials
    with Pool() as pool:
        common = arguments.seed, arguments.rows, pool.starmap
        if "lines" in arguments.only:
            lines.show(trials, *common)
        if "separation" in arguments.only:
            separation.show(voices, trials, *common)
        if "filters" in arguments.only:
            filters.show(5 * trials, *common)
        if "tracking" in arguments.only:
            tracking.show(voices, arguments.seconds, max(trials // 5, 1), *common)
    if "speed" in arguments.only:
        tracking.show_speed(voices, arguments.seconds, arguments.rounds)


if __name__ == "__main__":
    main()
