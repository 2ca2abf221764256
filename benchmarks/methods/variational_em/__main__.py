"""`variational-em` in the experiments of Kounades-Bastian et al.

    python -m benchmarks.methods.variational_em SPEECH [--only PART...] [--takes 10]

SPEECH is a folder of 16 kHz utterances, named SPEAKER-*.flac as in LibriSpeech. It needs the extra
`benchmark`.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from multiprocessing import Pool

import numpy as np

from benchmarks.methods.variational_em.plain import PlainEm
from benchmarks.methods.variational_em.rooms import (
    BLIND,
    SEMI_BLIND,
    STFT,
    record,
    signals,
    spectra,
)
from benchmarks.support import options
from benchmarks.support.image_measures import image_measures
from benchmarks.support.tables import median_and_range, print_header, print_row
from benchmarks.support.voices import Voices, by_speaker
from bss_tracking_ros import MicrophoneArray
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.methods.variational_em import blind, starts
from bss_tracking_ros.methods.variational_em.blockwise import blockwise
from bss_tracking_ros.methods.variational_em.inference import Start, VariationalEm

PARTS = "blind", "semi-blind", "speed"
BLOCK_FRAMES = 32  # in which the paper's block-wise baseline holds the filters constant
OUR_COMPONENTS = 16  # of each talker's NMF, in our blind start
# The paper's SDR and SIR in dB, as means over the talkers, by the room and the SNR in dB: those of
# the binary mask, of the baseline, and of its method.
TABLE_III: dict[tuple[str, float], tuple[float, ...]] = {
    ("0.27 s, Sabine", np.inf): (6.1, 10.4, 6.2, 10.6, 7.6, 12.8),
    ("0.27 s, Sabine", 4): (2.1, 6.8, 3.0, 7.4, 4.7, 9.1),
    ("0.68 s, Sabine", np.inf): (3.1, 5.3, 2.9, 5.5, 3.6, 6.7),
    ("0.68 s, Sabine", 4): (0.8, 3.3, 1.1, 3.4, 2.3, 4.4),
}
TABLE_III |= {(f"{t60} s, true", np.inf): () for t60 in (0.27, 0.68)}
# The paper's SDR and SIR of the baseline and of its method, by the mixture and by R in dB.
TABLE_I = {
    ("I-512-3", 20): (5.3, 10.4, 9.2, 15.1),
    ("I-4096-3", 20): (4.1, 8.8, 7.3, 12.7),
    ("II-512-3", 20): (4.9, 10.0, 8.7, 14.5),
    ("II-512-4", 20): (4.6, 9.3, 7.6, 13.3),
    ("I-512-3", 10): (4.6, 9.4, 7.8, 13.1),
    ("I-512-3", 0): (0.7, 3.2, 1.7, 2.8),
}


def baseline(mixture: np.ndarray, start: Start, iterations: int) -> np.ndarray:
    """The talkers' images by the block-wise EM that the paper compares itself with."""
    noise = 0.01 * (np.abs(mixture) ** 2).mean(axis=(0, 1))
    return blockwise(mixture, replace(start, noise=noise), BLOCK_FRAMES, iterations)


def scores(images: Floats, estimates: list[np.ndarray]) -> Floats:
    """The talkers' mean SDR and SIR (n_estimates, 2), for each estimate of their spectra."""
    means = [image_measures(images, signals(estimate)).mean(axis=0) for estimate in estimates]
    return np.array([(sdr, sir) for sdr, _, sir, _ in means])


def blind_take(voices: Voices, name: str, snr_db: float, seed: int, iterations: int) -> Floats:
    """The `scores` of the systems in Table III, and of two that start from soft masks."""
    _, images = record(BLIND[name], voices, seed)
    speech = images.sum(axis=0)
    noise = np.random.default_rng(seed).standard_normal(speech.shape)
    mixture = spectra(speech + speech.std() * 10 ** (-snr_db / 20) * noise)
    mixture /= (level := mixture.std())
    candidates = blind.Candidates(MicrophoneArray(BLIND[name].microphones), STFT.f)
    paths = candidates.localize(mixture, STFT.delta_t, len(images))
    filters = candidates.filters(paths[np.argsort(np.sin(paths).mean(axis=1))])
    masked = blind.binary_masks(mixture, filters)[:, None] * mixture
    published = starts.as_published(mixture, (np.abs(masked) ** 2).mean(axis=1), filters)
    ours = starts.from_masks(mixture, blind.soft_masks(mixture, filters), filters, OUR_COMPONENTS)
    estimates = [
        masked,
        baseline(mixture, published, iterations),
        VariationalEm(mixture, published).run(iterations),
        baseline(mixture, ours, iterations // 2),
        VariationalEm(mixture, ours).run(iterations // 2),
    ]
    return scores(images / level, estimates)


def semi_blind_take(
    voices: Voices, name: str, ratio_db: float, seed: int, iterations: int
) -> Floats:
    """The `scores` of the systems in Table I, and of two that keep the NMF as it starts."""
    sources, images = record(SEMI_BLIND[name], voices, seed)
    mixture = spectra(images.sum(axis=0))
    mixture /= (level := mixture.std())
    start = starts.semi_blind(mixture, spectra(sources), ratio_db)
    held = replace(start, noise=start.noise / 100, drift=0.01, filter_variance=1, fixed_nmf=True)
    estimates = [
        baseline(mixture, start, iterations),
        VariationalEm(mixture, start).run(iterations),
        baseline(mixture, held, iterations // 2),
        VariationalEm(mixture, held).run(iterations // 2),
    ]
    return scores(images / level, estimates)


def show(
    titles: list[str], table: dict, take: Callable, voices: Voices, arguments: argparse.Namespace
) -> None:
    """Print the means of `take` for each case in `table`, with the paper's figures in brackets."""
    seeds = range(arguments.seed, arguments.seed + arguments.takes)
    print_header(*titles)
    with Pool() as pool:
        for (name, decibels), paper in list(table.items())[: arguments.rows]:
            jobs = [(voices, name, decibels, seed, arguments.iterations) for seed in seeds]
            means = np.mean(pool.starmap(take, jobs, 1), axis=0)
            cells = [f"{sdr:.1f} / {sir:.1f}" for sdr, sir in means]
            for index, (sdr, sir) in enumerate(np.reshape(paper, (-1, 2))):
                cells[index] += f" ({sdr:.1f} / {sir:.1f})"
            print_row(name, f"{decibels:g} dB" if decibels < np.inf else "No noise", *cells)


def show_speed(voices: Voices, rounds: int, n_rows: int | None) -> None:
    """Print the time of one iteration. The two versions take turns, after a round that compiles."""
    sources, images = record(SEMI_BLIND["I-512-3"], voices, 0)
    print_header("Bins", "Compiled", "Plain NumPy", "Ratio")
    for copies in (1, 2)[:n_rows]:  # the paper's window gives 257 bins, but it counts 512
        mixture, dry = (np.tile(spectra(each), copies) for each in (images.sum(axis=0), sources))
        mixture /= mixture.std()
        start, seconds = starts.semi_blind(mixture, dry, 20), []
        for version in (VariationalEm(mixture, start), PlainEm(mixture, start)) * (1 + rounds):
            before = time.perf_counter()
            version.iterate()
            seconds.append(time.perf_counter() - before)
        compiled, plain = np.reshape(seconds[2:], (-1, 2)).T
        print_row(
            mixture.shape[-1],
            median_and_range(compiled, unit=" s"),
            f"{np.median(plain):.2f} s",
            median_and_range(plain / compiled, digits=0),
        )


def main() -> None:
    parser = options.paper_parser(__doc__, PARTS, rounds=11)
    options.add_count(parser, "--takes", 10, "renderings of each case")
    text = "of EM from the paper's start; our starts get half as many"
    options.add_count(parser, "--iterations", 100, text)
    arguments = parser.parse_args()
    voices = by_speaker(arguments.speech, 4)
    if "blind" in arguments.only:
        systems = ["Binary mask", "Baseline", "As published", "Baseline, our start", "Ours"]
        show(["Room", "SNR", *systems], TABLE_III, blind_take, voices, arguments)
    if "semi-blind" in arguments.only:
        systems = ["Baseline", "As published", "Baseline, NMF held", "Ours, NMF held"]
        show(["Mixture", "R", *systems], TABLE_I, semi_blind_take, voices, arguments)
    if "speed" in arguments.only:
        show_speed(voices, arguments.rounds, arguments.rows)


if __name__ == "__main__":
    main()
