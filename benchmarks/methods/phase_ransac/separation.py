"""Figure 3.5 of Traa's thesis: RANSAC on a whole mixture of standing talkers, and binary masks."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyroomacoustics as pra
from scipy.optimize import linear_sum_assignment
from scipy.signal import fftconvolve

from benchmarks.support.voices import monologue
from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.types import RATE, Block, Floats, Span
from bss_tracking_ros.dsp import phase_lines
from bss_tracking_ros.dsp.grid import REACH
from bss_tracking_ros.dsp.stft import N_BINS, OVERLAP, Analysis, Synthesis
from bss_tracking_ros.evaluation.audio_metrics import bss_eval
from bss_tracking_ros.methods.phase_ransac.line_directions import LineDirections
from bss_tracking_ros.methods.phase_ransac.separator import Masks, Parameters
from bss_tracking_ros.methods.phase_ransac.wrapped_lines import LineFinder

SIDE, SPACING, LENGTH = 5.0, 0.05, 2 * RATE
CHANNELS, TALKERS, T60S = (2, 3, 4), (2, 3, 4, 5), (0.0, 0.154, 0.308)
APART = math.radians(15)
LOUDEST, SAMPLES = 0.15, 50  # the share of the bins that is used, and the draws for each talker


def directions(channels: int, rng: np.random.Generator) -> Floats:
    """Unit vectors (5, 3) on the half circle, the circle or the sphere."""
    while True:
        vectors = rng.standard_normal((max(TALKERS), 3)) * (1, 1, channels == 4)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        if channels == 2:
            vectors[:, 0] = np.abs(vectors[:, 0])
        if np.triu(vectors @ vectors.T, 1).max() < math.cos(APART):
            return vectors


def heard(array: MicrophoneArray, where: Floats, dry: list[Floats], t60: float) -> Floats:
    """Images (n_talkers, n_samples, n_channels). The flat room has the solid one's walls."""
    axes = 3 if len(array) == 4 else 2
    absorption, order = pra.inverse_sabine(t60, [SIDE] * 3) if t60 else (1.0, 0)
    room = pra.ShoeBox([SIDE] * axes, RATE, materials=pra.Material(absorption), max_order=order)
    room.add_microphone_array((SIDE / 2 + array.centred[:, :axes]).T)
    for direction in where:
        room.add_source(SIDE / 2 + direction[:axes])
    room.compute_rir()
    images = [
        [fftconvolve(speech, responses[n])[:LENGTH] for responses in room.rir]
        for n, speech in enumerate(dry)
    ]
    return np.swapaxes(images, 1, 2).astype(np.float32)


def separate(
    array: MicrophoneArray, mixture: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The directions (count, 3) and the signals (count, n_samples) of the talkers."""
    spectra = Analysis(len(array)).process(Block(Span(0, LENGTH), mixture), drain=True)
    cross = phase_lines.cross_spectra(np.moveaxis(spectra, 0, 2))
    size = np.abs(cross[0]) * (np.arange(N_BINS) > 0)
    frames, bins = np.nonzero(size > np.quantile(size, 1 - LOUDEST))
    phases = np.ascontiguousarray(np.angle(cross[:, frames, bins]))
    points = phase_lines.Points(phase_lines.WAVENUMBERS[bins], np.ones(len(bins), "f4"), phases)
    pairs = phase_lines.baselines(array)
    finder = LineFinder(pairs @ array.axes.T, 1.1 * REACH, float(phase_lines.WAVENUMBERS[-1]))
    slopes, _ = finder.find(points, finder.candidates(points, SAMPLES * count, rng), count, 2)
    masks = Masks(array, Parameters(mask="binary", clutter=0))(spectra, slopes, np.ones(count))
    reference = spectra[:, 0, 0] + np.complex64(1j) * spectra[:, 1, 0]
    signals = [Synthesis().process(mask * reference)[OVERLAP:][:LENGTH] for mask in masks]
    found = LineDirections(array).least_squares(slopes) * (1, 1, len(array) == 4)
    return found / np.linalg.norm(found, axis=1, keepdims=True), np.array(signals)


def trial(voices: list[list[Path]], channels: int, seed: tuple[int, int]) -> Floats:
    """SDR, SIR, SAR and the median error in degrees, by T60 and by the number of talkers."""
    rng = np.random.default_rng([*seed, channels])
    array = MicrophoneArray(
        SPACING * np.array([[0, 0, 0], [0, 1, 0], [1, 0, 0], [0, 0, 1]])[:channels]
    )
    chosen = rng.choice(len(voices), max(TALKERS), replace=False)
    dry = [monologue(voices[index], LENGTH, rng) for index in chosen]
    where, figures = directions(channels, rng), np.empty((len(T60S), len(TALKERS), 4))
    for t60, rows in zip(T60S, figures, strict=True):
        images = heard(array, where, dry, t60)
        for count, row in zip(TALKERS, rows, strict=True):
            found, signals = separate(array, images[:count].sum(axis=0), count, rng)
            signals += 1e-9 * rng.standard_normal(signals.shape)  # BSS Eval refuses silence
            sdr, sir = bss_eval(images[:count, :, 0], signals)
            best = linear_sum_assignment(-sir)
            wanted, speech = (1 / (1 + 10 ** (-each[best] / 10)) for each in (sdr, sir))
            sar = -10 * np.log10(np.maximum(speech / wanted - 1, 1e-10))
            errors = np.degrees(np.arccos((where[:count] @ found.T).clip(-1, 1)))
            error = np.median(errors[linear_sum_assignment(errors)])
            row[:] = sdr[best].mean(), sir[best].mean(), sar.mean(), error
    return figures


def show(voices: list[list[Path]], trials: int, seed: int, starmap: Callable) -> None:
    print("\nSDR / SIR / SAR in dB, and the error of a direction\n")
    print("| T60, ms | Channels | " + " | ".join(f"{count} talkers" for count in TALKERS) + " |")
    print("| --- " * (len(TALKERS) + 2) + "|")
    means = [
        np.mean(starmap(trial, [(voices, channels, (seed, n)) for n in range(trials)]), axis=0)
        for channels in CHANNELS
    ]
    for index, t60 in enumerate(T60S):
        for channels, table in zip(CHANNELS, means, strict=True):
            cells = ("{:.1f} / {:.1f} / {:.1f}, {:.0f}°".format(*row) for row in table[index])
            print(f"| {1000 * t60:.0f} | {channels} | " + " | ".join(cells) + " |", flush=True)
