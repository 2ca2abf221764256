"""Masnadi-Shirazi and Rao's tracking in white noise: the Wasserstein error beside two baselines."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.methods.ica_phd.rooms import Room, record, tracking_room
from bss_tracking_ros import Measurements, load_method
from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.core.types import RATE, TALKING, Block, Floats, Span
from bss_tracking_ros.dsp.phase_lines import WAVENUMBERS, cross_spectra
from bss_tracking_ros.dsp.stft import HOP, Analysis
from bss_tracking_ros.methods.ica_phd import detections
from bss_tracking_ros.methods.ica_phd.infomax import FRAMES, INTERVAL, SCAN

ANGLES = np.radians(np.arange(-90, 91))
GAINS, THRESHOLDS = (
    (0.7, 0.85, 1, 1.2, 1.4, 2, 2.8),
    (1, 1.3, 1.6, 2, 2.5, 3),
)  # the baselines get their best
CASES = [(most, t60, snr) for most in (6, 4) for t60 in (0.6, 0.3) for snr in (40, 15)]


def wasserstein(first: Floats, second: Floats) -> float:
    """Equation 57. On a line, the best transport is in order. Nobody counts as one at 0°."""
    second = second if len(second) else np.zeros(1)
    gaps = np.sort(first).repeat(len(second)) - np.sort(second).repeat(len(first))
    return float(np.sqrt(np.mean(gaps**2)))


def scores(room: Room, times: Floats, found: Sequence[Floats]) -> tuple[float, ...]:
    """The error in degrees. Then, while most talk, the mean and the most with a track within 5°."""
    errors, whole = [], {}
    for time, own in zip(times, found, strict=True):
        truth = np.array([w.azimuth(time) for w in room.walks if w.start <= time <= w.stop])
        errors.append(wasserstein(truth, own))
        apart = np.abs(truth[:, None] - own).min(axis=1, initial=np.pi)
        whole.setdefault(len(truth), []).append(np.sum(apart < np.radians(5)))
    return np.degrees(np.mean(errors)), np.mean(whole[max(whole)]), max(whole[max(whole)])


def is_scan(measurements: Measurements) -> bool:
    return bool(measurements.block_extra[SCAN][0])


def tracked(room: Room, heard: Sequence[Measurements], **changes: object) -> list[Floats]:
    """After each scan, where the talking tracks were in the middle of its block."""
    changes = {f"tracking.{key}": value for key, value in (changes | {"max_speakers": 8}).items()}
    tracker = load_method("ica-phd", changes).build("tracking", room.array)
    found = [(tracker.process(each).tracks, is_scan(each)) for each in heard]
    return [
        np.array([t.azimuth - INTERVAL * t.azimuth_rate for t in own if t.activity >= TALKING])
        for own, scan in found
        if scan
    ]


def thresholded(scans: Sequence[Measurements], least: float) -> list[Floats]:
    """The peaks above a threshold that have a peak within 5° in the scan before."""
    found, before = [], np.zeros(0)
    for each in scans:
        lasting = np.abs(each.azimuth[:, None] - before).min(axis=1, initial=1) < np.radians(5)
        found.append(each.azimuth[lasting & (detections.as_amplitude(each.weight) > least)])
        before = each.azimuth
    return found


def gcc_phat(
    room: Room, audio: Floats, like: Sequence[Measurements], gain: float
) -> list[Measurements]:
    """Those measurements, with the peaks of each block's GCC-PHAT in place of the transform's."""
    spectra = Analysis(2).process(Block(Span(0, len(audio)), audio))
    (cross,) = cross_spectra(np.moveaxis(spectra, 0, 2))
    cross /= np.abs(cross) + 1e-20
    turns, heard = np.exp(1j * room.spacing * np.outer(WAVENUMBERS, np.sin(ANGLES))), []
    for each in like:
        if is_scan(each):
            end = each.span.end_sample // HOP
            block = cross[max(end - FRAMES, 0) : end]
            found, amplitude = detections.peaks(
                gain * (block.sum(0) @ turns).real / (3 * block.size**0.5), False
            )
            zero = np.zeros(len(found), np.float32)
            each = replace(
                each, frequency=zero, azimuth=ANGLES[found], elevation=zero, spread=zero,
                array=zero, weight=detections.as_weight(amplitude), offset=zero - INTERVAL * RATE,
            )  # fmt: skip
        heard.append(each)
    return heard


def compare(room: Room, audio: Floats, heard: Sequence[Measurements]) -> Floats:
    """Rows of `scores`: ours, without amplitudes, each gain of GCC-PHAT, and each threshold."""
    scans = list(filter(is_scan, heard))
    times = np.array([each.span.end_time - INTERVAL for each in scans]).clip(0)
    found = [tracked(room, heard), tracked(room, heard, amplitudes=False)]
    found += [tracked(room, gcc_phat(room, audio, heard, gain)) for gain in GAINS]
    found += [thresholded(scans, least) for least in THRESHOLDS]
    return np.array([scores(room, times, each) for each in found])


def take(voices: list[list[Path]], most: int, t60: float, snr_db: float, seed: int) -> Floats:
    room = tracking_room(t60, most)
    audio = record(room, voices, seed, snr_db).mixture
    localizer = load_method("ica-phd").build("localization", room.array)
    return compare(room, audio, list(map(localizer.process, Framer(RATE, 2).process(audio))))


def show(voices: list[list[Path]], seeds: range, starmap: Callable) -> None:
    takes = starmap(take, [(voices, *case, seed) for case in CASES for seed in seeds], 1)
    names = "At once", "T60", "SNR", "Ours", "No amplitudes", "GCC-PHAT", "Threshold", "Followed"
    print(f"| {' | '.join(names)} |\n" + "| --- " * len(names) + "|")
    for case, table in zip(
        CASES, np.reshape(takes, (len(CASES), len(seeds), -1, 3)).mean(1), strict=True
    ):
        ours, plain, gcc, threshold = map(min, np.split(table[:, 0], [1, 2, 2 + len(GAINS)]))
        errors = " | ".join(f"{error:.1f}°" for error in (ours, plain, gcc, threshold))
        print(
            "| {} | {:g} s | {} dB".format(*case),
            f"| {errors} | {table[0, 1]:.1f}, at most {table[0, 2]:.1f} |",
            flush=True,
        )
