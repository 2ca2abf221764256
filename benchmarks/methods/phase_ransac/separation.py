"""Figure 3.5 of Traa's thesis: RANSAC on a whole mixture of standing talkers, and binary masks."""

import itertools
import math
from collections.abc import Callable

import numpy as np
import pyroomacoustics as pra
from scipy.optimize import linear_sum_assignment
from scipy.signal import fftconvolve

from benchmarks.support.tables import print_header, print_row
from benchmarks.support.voices import Voices, monologue
from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.types import RATE, Block, Floats, Span
from bss_tracking_ros.dsp import phase_lines
from bss_tracking_ros.dsp.free_field import free_field_of
from bss_tracking_ros.dsp.response import LONGEST_PROJECTION
from bss_tracking_ros.dsp.stft import N_BINS, OVERLAP, Analysis, Synthesis
from bss_tracking_ros.evaluation.audio_metrics import bss_eval
from bss_tracking_ros.methods.phase_ransac.line_directions import LineDirections
from bss_tracking_ros.methods.phase_ransac.separator import Masks, Parameters
from bss_tracking_ros.methods.phase_ransac.wrapped_lines import LineFinder

SIDE = 5.0  # metres: the room is a square, or for four channels a cube
SPACING = 0.05  # metres from the first microphone to each other one
LENGTH = 2 * RATE  # samples of a mixture
CHANNELS = (2, 3, 4)
TALKERS = (2, 3, 4, 5)
T60S = (0.0, 0.154, 0.308)  # seconds
LEAST_ANGLE = math.radians(15)  # between two talkers
LOUDEST_SHARE = 0.15  # of the bins, to which the lines are fitted
DRAWS_PER_TALKER = 50  # RANSAC's candidates


def draw_directions(channels: int, rng: np.random.Generator) -> Floats:
    """Unit vectors (5, 3) on the half circle, the circle or the sphere."""
    while True:
        vectors = rng.standard_normal((max(TALKERS), 3)) * (1, 1, channels == 4)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        if channels == 2:
            vectors[:, 0] = np.abs(vectors[:, 0])
        if np.triu(vectors @ vectors.T, 1).max() < math.cos(LEAST_ANGLE):
            return vectors


def render(array: MicrophoneArray, directions: Floats, dry: list[Floats], t60: float) -> Floats:
    """Images (n_talkers, n_samples, n_channels). The square has the cube's absorption."""
    axes = 3 if len(array) == 4 else 2
    absorption, order = pra.inverse_sabine(t60, [SIDE] * 3) if t60 else (1.0, 0)
    room = pra.ShoeBox([SIDE] * axes, RATE, materials=pra.Material(absorption), max_order=order)
    room.add_microphone_array((SIDE / 2 + array.centred[:, :axes]).T)
    for direction in directions:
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
    spectra = Analysis().process(Block(Span(0, LENGTH, last=True), mixture)).spectra
    cross = phase_lines.cross_spectra(np.moveaxis(spectra, 0, 2))
    magnitude = np.abs(cross[0]) * (np.arange(N_BINS) > 0)
    frames, bins = np.nonzero(magnitude > np.quantile(magnitude, 1 - LOUDEST_SHARE))
    phases = np.ascontiguousarray(np.angle(cross[:, frames, bins]))
    points = phase_lines.Points(phase_lines.WAVENUMBERS[bins], np.ones(len(bins), "f4"), phases)
    free_field = free_field_of(array)
    pairs = phase_lines.baselines(free_field) @ free_field.ambiguity.axes.T
    finder = LineFinder(pairs, 1.1 * LONGEST_PROJECTION, float(phase_lines.WAVENUMBERS[-1]))
    candidates = finder.candidates(points, DRAWS_PER_TALKER * count, rng)
    slopes, _ = finder.find(points, candidates, count, 2)
    masks = Masks(array, Parameters(mask="binary", clutter=0))(spectra, slopes, np.ones(count))
    reference = spectra[:, 0, 0] + np.complex64(1j) * spectra[:, 1, 0]
    signals = [Synthesis().process(mask * reference)[OVERLAP:][:LENGTH] for mask in masks]
    estimates = LineDirections(free_field).least_squares(slopes) * (1, 1, len(array) == 4)
    return estimates / np.linalg.norm(estimates, axis=1, keepdims=True), np.array(signals)


def trial(voices: Voices, channels: int, t60s: list[float], seed: tuple[int, int]) -> Floats:
    """SDR, SIR, SAR and the median error in degrees, as (len(t60s), len(TALKERS), 4)."""
    rng = np.random.default_rng([*seed, channels])
    array = MicrophoneArray(
        SPACING * np.array([[0, 0, 0], [0, 1, 0], [1, 0, 0], [0, 0, 1]])[:channels]
    )
    chosen = rng.choice(len(voices), max(TALKERS), replace=False)
    dry = [monologue(voices[index], LENGTH, rng) for index in chosen]
    directions, figures = draw_directions(channels, rng), np.empty((len(t60s), len(TALKERS), 4))
    for t60, rows in zip(t60s, figures, strict=True):
        images = render(array, directions, dry, t60)
        for count, row in zip(TALKERS, rows, strict=True):
            estimates, signals = separate(array, images[:count].sum(axis=0), count, rng)
            signals += 1e-9 * rng.standard_normal(signals.shape)  # BSS Eval refuses silence
            sdr, sir = bss_eval(images[:count, :, 0], signals)
            best = linear_sum_assignment(-sir)
            # The target's share of the estimate, and of the speech in it, give the SAR.
            of_estimate, of_speech = (1 / (1 + 10 ** (-each[best] / 10)) for each in (sdr, sir))
            sar = -10 * np.log10(np.maximum(of_speech / of_estimate - 1, 1e-10))
            errors = np.degrees(np.arccos((directions[:count] @ estimates.T).clip(-1, 1)))
            error = np.median(errors[linear_sum_assignment(errors)])
            row[:] = sdr[best].mean(), sir[best].mean(), sar.mean(), error
    return figures


def show(voices: Voices, trials: int, seed: int, n_rows: int | None, starmap: Callable) -> None:
    cases = list(itertools.product(T60S, CHANNELS))[:n_rows]
    means = {}
    for channels in CHANNELS[:n_rows]:
        t60s = [t60 for t60, count in cases if count == channels]
        jobs = [(voices, channels, t60s, (seed, n)) for n in range(trials)]
        for t60, rows in zip(t60s, np.mean(starmap(trial, jobs), axis=0), strict=True):
            means[t60, channels] = rows
    print("\nSDR / SIR / SAR in dB, and the error of a direction")
    print_header("T60, ms", "Channels", *(f"{count} talkers" for count in TALKERS))
    for t60, channels in cases:
        cells = ("{:.1f} / {:.1f} / {:.1f}, {:.0f}°".format(*row) for row in means[t60, channels])
        print_row(f"{1000 * t60:.0f}", channels, *cells)
