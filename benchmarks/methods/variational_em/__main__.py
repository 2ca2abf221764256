"""`variational-em` in the experiments of Kounades-Bastian et al.

    python -m benchmarks.methods.variational_em SPEECH [--only PART ...] [--takes 10] [--seed 0]

SPEECH is a folder of 16 kHz utterances, named SPEAKER-*.flac as in LibriSpeech. It needs the extra
`benchmark`.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from multiprocessing import Pool
from pathlib import Path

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
from benchmarks.support.voices import by_speaker
from bss_tracking_ros import MicrophoneArray
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.methods.variational_em import blind, starts
from bss_tracking_ros.methods.variational_em.blockwise import blockwise
from bss_tracking_ros.methods.variational_em.inference import Start, VariationalEm

Voices = list[list[Path]]

PARTS = "blind", "semi-blind", "speed"
ITERATIONS, BLOCK_FRAMES = 100, 32  # the paper's
OUR_ITERATIONS, OUR_COMPONENTS = 50, 16  # after our blind start, and with the NMF held
# The paper's SDR and SIR, as means over the talkers: the mask, the baseline, and its method.
TABLE_III = {
    ("0.27 s, Sabine", np.inf): (6.1, 10.4, 6.2, 10.6, 7.6, 12.8),
    ("0.27 s, Sabine", 4): (2.1, 6.8, 3.0, 7.4, 4.7, 9.1),
    ("0.68 s, Sabine", np.inf): (3.1, 5.3, 2.9, 5.5, 3.6, 6.7),
    ("0.68 s, Sabine", 4): (0.8, 3.3, 1.1, 3.4, 2.3, 4.4),
}
TABLE_III |= {(f"{t60} s, true", np.inf): () for t60 in (0.27, 0.68)}
TABLE_I = {  # the baseline, and its method
    ("I-512-3", 20): (5.3, 10.4, 9.2, 15.1),
    ("I-4096-3", 20): (4.1, 8.8, 7.3, 12.7),
    ("II-512-3", 20): (4.9, 10.0, 8.7, 14.5),
    ("II-512-4", 20): (4.6, 9.3, 7.6, 13.3),
    ("I-512-3", 10): (4.6, 9.4, 7.8, 13.1),
    ("I-512-3", 0): (0.7, 3.2, 1.7, 2.8),
}


def baseline(mixture: np.ndarray, start: Start, iterations: int = ITERATIONS) -> np.ndarray:
    noise = 0.01 * (np.abs(mixture) ** 2).mean(axis=(0, 1))
    return blockwise(mixture, replace(start, noise=noise), BLOCK_FRAMES, iterations)


def scores(images: Floats, estimates: list[np.ndarray]) -> Floats:
    """SDR and SIR of each in turn."""
    return np.ravel([image_measures(images, signals(own)).mean(0)[[0, 2]] for own in estimates])


def blind_take(voices: Voices, name: str, snr_db: float, seed: int) -> Floats:
    _, images = record(BLIND[name], voices, seed)
    heard = images.sum(axis=0)
    hiss = np.random.default_rng(seed).standard_normal(heard.shape)
    mixture = spectra(heard + heard.std() * 10 ** (-snr_db / 20) * hiss)
    mixture /= (level := mixture.std())
    candidates = blind.Candidates(MicrophoneArray(BLIND[name].microphones), STFT.f)
    paths = candidates.localize(mixture, STFT.delta_t, len(images))
    filters = candidates.filters(paths[np.argsort(np.sin(paths).mean(axis=1))])
    masked = blind.binary_masks(mixture, filters)[:, None] * mixture
    published = starts.as_published(mixture, (np.abs(masked) ** 2).mean(axis=1), filters)
    ours = starts.from_masks(mixture, blind.soft_masks(mixture, filters), filters, OUR_COMPONENTS)
    estimates = [
        masked,
        baseline(mixture, published),
        VariationalEm(mixture, published).run(ITERATIONS),
        baseline(mixture, ours, OUR_ITERATIONS),
        VariationalEm(mixture, ours).run(OUR_ITERATIONS),
    ]
    return scores(images / level, estimates)


def semi_blind_take(voices: Voices, name: str, ratio_db: float, seed: int) -> Floats:
    sources, images = record(SEMI_BLIND[name], voices, seed)
    mixture = spectra(images.sum(axis=0))
    mixture /= (level := mixture.std())
    start = starts.semi_blind(mixture, spectra(sources), ratio_db)
    held = replace(start, noise=start.noise / 100, drift=0.01, doubt=1, held=True)
    estimates = [
        baseline(mixture, start),
        VariationalEm(mixture, start).run(ITERATIONS),
        baseline(mixture, held, OUR_ITERATIONS),
        VariationalEm(mixture, held).run(OUR_ITERATIONS),
    ]
    return scores(images / level, estimates)


def show(heads: str, table: dict, take: Callable, voices: Voices, seeds: range) -> None:
    print(f"\n| {heads} |\n" + "| --- " * (heads.count("|") + 1) + "|")
    with Pool() as pool:
        for case, paper in table.items():
            ours = np.mean(pool.starmap(take, [(voices, *case, seed) for seed in seeds], 1), axis=0)
            cells = ["{:.1f} / {:.1f}".format(*pair) for pair in ours.reshape(-1, 2)]
            for index, pair in enumerate(np.reshape(paper, (-1, 2))):
                cells[index] += " ({:.1f} / {:.1f})".format(*pair)
            print("| {} | {:g} dB | {} |".format(*case, " | ".join(cells)), flush=True)


def show_speed(voices: Voices) -> None:
    """The two versions take turns, after a round that compiles."""
    sources, images = record(SEMI_BLIND["I-512-3"], voices, 0)
    print("\n| Bins | Compiled | Plain NumPy | Ratio |\n" + "| --- " * 4 + "|")
    for copies in 1, 2:  # the paper counts 512 bins
        mixture, own = (np.tile(spectra(each), copies) for each in (images.sum(axis=0), sources))
        mixture /= mixture.std()
        start, spent = starts.semi_blind(mixture, own, 20), []
        versions = VariationalEm(mixture, start), PlainEm(mixture, start)
        for version in versions * 12:
            before = time.perf_counter()
            version.iterate()
            spent.append(time.perf_counter() - before)
        fast, plain = np.reshape(spent[2:], (-1, 2)).T
        cells = [
            form.format(*np.percentile(values, (50, 0, 100)))
            for form, values in [
                ("{:.3f} s ({:.3f} to {:.3f})", fast),
                ("{:.2f} s", plain),
                ("{:.0f} ({:.0f} to {:.0f})", plain / fast),
            ]
        ]
        print(f"| {mixture.shape[-1]} | {' | '.join(cells)} |")


def main() -> None:
    arguments = options.parse(__doc__, PARTS, "takes", 10)
    voices = by_speaker(arguments.speech, 4)
    seeds = range(arguments.seed, arguments.seed + arguments.takes)
    if "blind" in arguments.only:
        heads = "Room | SNR | Binary mask | Baseline | As published | Baseline, our start | Ours"
        show(heads, TABLE_III, blind_take, voices, seeds)
    if "semi-blind" in arguments.only:
        heads = "Mixture | R | Baseline | As published | Baseline, NMF held | Ours, NMF held"
        show(heads, TABLE_I, semi_blind_take, voices, seeds)
    if "speed" in arguments.only:
        show_speed(voices)


if __name__ == "__main__":
    main()
