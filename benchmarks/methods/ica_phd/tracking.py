"""Masnadi-Shirazi and Rao's tracking in white noise: the Wasserstein error beside two baselines."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.methods.ica_phd.rooms import Room, record, tracking_room
from benchmarks.support.tables import print_header, print_row
from benchmarks.support.voices import Voices
from bss_tracking_ros import Measurements, load_method
from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.core.types import RATE, TALKING, Block, Floats, Span
from bss_tracking_ros.dsp.phase_lines import WAVENUMBERS, cross_spectra
from bss_tracking_ros.dsp.stft import HOP, Analysis
from bss_tracking_ros.methods.ica_phd import detections
from bss_tracking_ros.methods.ica_phd.infomax import FRAMES, INTERVAL
from bss_tracking_ros.methods.ica_phd.scan_extra import read_scan_flag

# The most talkers at once, T60 in seconds, and SNR in dB.
CASES = [(most, t60, snr) for most in (6, 4) for t60 in (0.6, 0.3) for snr in (40, 15)]
# Each baseline is run with all of its settings, and the table shows its best.
GCC_PHAT_GAINS = (0.7, 0.85, 1, 1.2, 1.4, 2, 2.8)
THRESHOLDS = (1, 1.3, 1.6, 2, 2.5, 3)
_AZIMUTHS = np.radians(np.arange(-90, 91))  # at which GCC-PHAT is taken
_NEAR = np.radians(5)  # within this an estimate is on a talker, or continues an earlier peak


class Score(NamedTuple):
    """The talkers who are followed are counted only while the most of them talk."""

    error_deg: float
    mean_followed: float
    most_followed: float


def wasserstein(truth: Floats, estimates: Floats) -> float:
    """Equation 57. On a line the best transport keeps the order. No estimate counts as one at 0."""
    estimates = estimates if len(estimates) else np.zeros(1)
    gaps = np.sort(truth).repeat(len(estimates)) - np.sort(estimates).repeat(len(truth))
    return float(np.sqrt(np.mean(gaps**2)))


def score(room: Room, times: Floats, estimates: Sequence[Floats]) -> Score:
    """`estimates` has the estimated azimuths at each of the `times`."""
    errors = []
    followed_by_count: dict[int, list[int]] = {}
    for time, azimuths in zip(times, estimates, strict=True):
        truth = np.array([w.azimuth(time) for w in room.walks if w.start <= time <= w.stop])
        errors.append(wasserstein(truth, azimuths))
        distance = np.abs(truth[:, None] - azimuths).min(axis=1, initial=np.pi)
        followed_by_count.setdefault(len(truth), []).append(np.sum(distance < _NEAR))
    followed = followed_by_count[max(followed_by_count)]
    return Score(np.degrees(np.mean(errors)), float(np.mean(followed)), max(followed))


def is_scan(measurements: Measurements) -> bool:
    """Whether an ICA block ended here. The measurements between two scans repeat the last."""
    return bool(read_scan_flag(measurements.block_extra))


def tracked(room: Room, measurements: Sequence[Measurements], **changes: object) -> list[Floats]:
    """For each scan, the azimuths of the active tracks in the middle of its ICA block."""
    changes = {f"tracking.{key}": value for key, value in (changes | {"max_speakers": 8}).items()}
    tracker = load_method("ica-phd", changes).build("tracking", room.array)
    blocks = [(tracker.process(each).tracks, is_scan(each)) for each in measurements]
    return [
        np.array([t.azimuth - INTERVAL * t.azimuth_rate for t in tracks if t.activity >= TALKING])
        for tracks, scan in blocks
        if scan
    ]


def thresholded(scans: Sequence[Measurements], threshold: float) -> list[Floats]:
    """For each scan, the peaks above `threshold` that are near a peak of the scan before."""
    estimates = []
    previous: Floats = np.zeros(0)
    for scan in scans:
        lasting = np.abs(scan.azimuth[:, None] - previous).min(axis=1, initial=1) < _NEAR
        estimates.append(scan.azimuth[lasting & (detections.as_amplitude(scan.weight) > threshold)])
        previous = scan.azimuth
    return estimates


def gcc_phat(
    room: Room, audio: Floats, measurements: Sequence[Measurements], gain: float
) -> list[Measurements]:
    """`measurements`, with GCC-PHAT's peaks in place of the state coherence transform's."""
    spectra = Analysis().process(Block(Span(0, len(audio)), audio)).spectra
    (cross,) = cross_spectra(np.moveaxis(spectra, 0, 2))
    cross /= np.abs(cross) + 1e-20
    steering, replaced = np.exp(1j * room.spacing * np.outer(WAVENUMBERS, np.sin(_AZIMUTHS))), []
    for each in measurements:
        if is_scan(each):
            end = each.span.end_sample // HOP
            block = cross[max(end - FRAMES, 0) : end]
            peaks, amplitude = detections.peaks(
                gain * (block.sum(0) @ steering).real / (3 * block.size**0.5), False
            )
            zero = np.zeros(len(peaks), np.float32)
            each = replace(
                each, frequency=zero, azimuth=_AZIMUTHS[peaks], elevation=zero, spread=zero,
                array=zero.astype(int), weight=detections.as_weight(amplitude),
                offset=np.full(len(peaks), -round(INTERVAL * RATE)),
            )  # fmt: skip
        replaced.append(each)
    return replaced


def take(voices: Voices, room: Room, snr_db: float, seed: int) -> dict[str, list[Score]]:
    """For each system, the score of each of its settings in one rendering."""
    audio = record(room, voices, seed, snr_db).mixture
    localizer = load_method("ica-phd").build("localization", room.array)
    blocks = map(Analysis().process, Framer(RATE, 2).process(audio))
    measurements = list(map(localizer.process, blocks))
    scans = list(filter(is_scan, measurements))
    times = np.array([scan.span.end_time - INTERVAL for scan in scans]).clip(0)
    systems = {
        "Ours": [tracked(room, measurements)],
        "No amplitudes": [tracked(room, measurements, amplitudes=False)],
        "GCC-PHAT": [tracked(room, gcc_phat(room, audio, measurements, g)) for g in GCC_PHAT_GAINS],
        "Threshold": [thresholded(scans, threshold) for threshold in THRESHOLDS],
    }
    return {name: [score(room, times, run) for run in runs] for name, runs in systems.items()}


def best_setting(takes: Sequence[list[Score]]) -> Score:
    """The means over the takes, for the setting that has the least mean error."""
    return min(Score(*means) for means in np.mean(takes, axis=0))


def show(
    voices: Voices, seeds: range, n_rows: int | None, seconds: int | None, starmap: Callable
) -> None:
    jobs = [
        (voices, tracking_room(t60, most).lasting(seconds), snr_db, seed)
        for most, t60, snr_db in CASES[:n_rows]
        for seed in seeds
    ]
    results = starmap(take, jobs, 1)
    print_header("At once", "T60", "SNR", *results[0], "Followed")
    for index, (most, t60, snr_db) in enumerate(CASES[:n_rows]):
        takes = results[index * len(seeds) :][: len(seeds)]
        best = {name: best_setting([each[name] for each in takes]) for name in takes[0]}
        errors = (f"{each.error_deg:.1f}°" for each in best.values())
        followed = f"{best['Ours'].mean_followed:.1f}, at most {best['Ours'].most_followed:.1f}"
        print_row(most, f"{t60:g} s", f"{snr_db} dB", *errors, followed)
