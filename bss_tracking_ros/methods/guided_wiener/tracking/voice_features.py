"""Kernels that describe what was lately heard from one direction, and judge whether it is a voice.

The past is a ring of `FRAMES` frames. `heard` (FRAMES, N_BANDS, 5) has each band's measurement, and
`spectra` (FRAMES, SPECTRUM_BINS) the magnitudes.
"""

import math

import numpy as np

from bss_tracking_ros.core.types import Floats, Integers
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.stft import FREQUENCIES

FRAMES, N_BANDS, BAND = 24, 128, 4
AZIMUTH, ELEVATION, VARIANCE, UNEXPLAINED, WEIGHT = range(5)
BIN = float(FREQUENCIES[1])
AGES = np.repeat(np.arange(5), [2, 2, 4, 6, 10])  # each frame's period, the newest first
REGIONS = np.repeat(np.arange(5), [8, 8, 16, 32, 64])  # each band's, parted at 0.5, 1, 2 and 4 kHz
COMB_BANDS, SIDE = 48, 6  # the comb reaches 3 kHz, and a peak stands out from bins to each side
PITCHES = np.geomspace(80, 400, 96)
COMB = np.cos(math.tau * np.outer(FREQUENCIES[: COMB_BANDS * BAND], 1 / PITCHES)).astype(np.float32)
COMB_BIAS, COMB_KEEP = 0.06, 0.85
PLACE_KEEP = 0.998  # per frame: a memory of 8 s
BLUR = math.radians(4) ** 2  # of a peak's azimuth
EDGES = np.array([5, 16, 40, 96, 256])  # bins that part the spectrum: at 80, 250, 625 and 1500 Hz
WHOLE_BANDS, WHOLE_FRAMES = 24, 6  # in which a pitch is sought, whatever the direction
N_DIRECTED, N_CUES = 52, 73


@kernel
def remember(
    columns: tuple[Floats, ...],
    frequency: Floats,
    offset: Integers,
    magnitudes: Floats,
    first: int,
    heard: Floats,
    spectra: Floats,
) -> None:
    """Write a block's frames from frame `first` on. `columns` are those of `heard`, but for the
    spread in place of the variance. A block's second frame has its centre at the block's start."""
    azimuth, elevation, spread, unexplained, weight = columns
    n_bins = spectra.shape[1]
    for frame in range(len(magnitudes) // n_bins):
        at = (first + frame) % FRAMES
        for band in range(N_BANDS):
            heard[at, band, WEIGHT] = 0
        for f in range(n_bins):
            spectra[at, f] = magnitudes[frame * n_bins + f]
    for i in range(len(weight)):
        band = int(min(max(frequency[i] / (BAND * BIN), 0), N_BANDS - 1))
        row = heard[(first + (offset[i] >= 0)) % FRAMES, band]
        row[AZIMUTH], row[ELEVATION], row[VARIANCE] = azimuth[i], elevation[i], spread[i] ** 2
        row[UNEXPLAINED], row[WEIGHT] = unexplained[i], weight[i]


@kernel
def add_comb(spectrum: Floats, band: int, weight: float, comb: Floats, scores: Floats) -> float:
    """Add to each pitch's score how well the band's peaks fit it. Return the highest peak."""
    first, total = band * BAND, 0.0
    for f in range(max(first - SIDE, 0), first + BAND + SIDE):
        total += spectrum[f]
    mean, highest = total / (BAND + 2 * SIDE), -1.0
    for f in range(first, first + BAND):
        peak = (spectrum[f] - mean) / (spectrum[f] + mean + 1e-30)
        highest = max(highest, peak)
        gain, bias = np.float32(weight * peak), np.float32(weight * COMB_BIAS)
        for pitch in range(len(scores)):
            scores[pitch] += gain * comb[f, pitch] - bias
    return highest


@kernel
def describe(
    azimuth: float, now: int, heard: Floats, spectra: Floats, comb: Floats, cues: Floats
) -> None:
    """Fill the first `N_DIRECTED` of `cues`. `now` frames have been written.

    They are: the weight from there by period and region (25), the weight from elsewhere by period
    (5), the level of its bands by period (5), its share of the power (2), how well it keeps to one
    azimuth (4) and one elevation (2), how its peaks stand out (1), its pitch's salience by period
    (5), the best salience and that pitch (2), and the salience of that pitch elsewhere (1).
    """
    own, other = np.zeros((5, 5)), np.zeros(5)
    used = np.zeros(spectra.shape[1] // BAND)
    narrow, wide, share, tilt = np.zeros(2), np.zeros(2), np.zeros(2), np.zeros(3)
    around, peaks, salience = np.zeros(2), np.zeros(2), np.zeros(5)
    path, scores = np.zeros(len(PITCHES), np.float32), np.zeros(len(PITCHES), np.float32)
    rival, best, best_pitch = np.zeros(len(PITCHES), np.float32), 0.0, 0
    for age in range(FRAMES - 1, -1, -1):
        at, period = (now - 1 - age) % FRAMES, AGES[age]
        scores[0], scores[-1] = 0, 0
        for pitch in range(1, len(path) - 1):  # a pitch may glide by a step in each frame
            scores[pitch] = COMB_KEEP * max(path[pitch - 1], path[pitch], path[pitch + 1])
        for band in range(N_BANDS):
            weight = heard[at, band, WEIGHT]
            if weight == 0:
                continue
            error = heard[at, band, AZIMUTH] - azimuth
            error -= math.tau * math.floor(error / math.tau + 0.5)
            far = error * error / (heard[at, band, VARIANCE] + BLUR)
            free, high = heard[at, band, UNEXPLAINED], int(band >= 24)
            mine = free / (1 + far / 4) ** 2
            own[period, REGIONS[band]] += mine
            other[period] += weight - mine
            narrow[high] += free / (1 + 2 * far) ** 2
            wide[high] += mine
            around[high] += free / (1 + far / 30) ** 2
            elevation = heard[at, band, ELEVATION]
            tilt[0] += mine
            tilt[1] += mine * elevation
            tilt[2] += mine * elevation * elevation
            if band < len(used):
                used[band] += mine
            if band < COMB_BANDS:
                slope = math.sqrt(8 / (band + 0.5))
                if mine > 0.01:
                    peaks[0] += mine
                    root = math.sqrt(mine) * slope
                    peaks[1] += mine * add_comb(spectra[at], band, root, comb, scores)
                if age < 8 and weight - free > 0.2:
                    add_comb(spectra[at], band, math.sqrt(weight - free) * slope, comb, rival)
        for pitch in range(len(path)):
            path[pitch] = max(scores[pitch], np.float32(0))
            if path[pitch] > salience[period]:
                salience[period] = path[pitch]
                if path[pitch] > best:
                    best, best_pitch = path[pitch], pitch

    level, counted = np.zeros(5), np.zeros(5)
    for age in range(FRAMES):
        at = (now - 1 - age) % FRAMES
        counted[AGES[age]] += 1
        for band in range(len(used)):
            if used[band] > 0.02 or age < 4:
                size = 0.0
                for f in range(band * BAND, (band + 1) * BAND):
                    size += spectra[at, f]
                level[AGES[age]] += used[band] * size * (used[band] > 0.02)
                share[0] += size * (age < 4)
    level /= counted
    for period in range(5):
        for region in range(5):
            cues[5 * period + region] = math.log(0.1 + own[period, region])
        cues[25 + period] = math.log(0.5 + other[period])
        cues[30 + period] = math.log(0.02 + level[period] / (level.max() + 1e-30))
        cues[44 + period] = math.log(0.3 + salience[period])
    mean = share[0] / (4 * len(used)) * (used.sum() + 0.01) + 1e-30
    cues[35] = math.log(0.01 + (level[0] + level[1]) / mean)
    cues[36] = math.log(0.1 + used.max())
    for half in range(2):
        cues[37 + half] = narrow[half] / (wide[half] + 0.2)
        cues[39 + half] = wide[half] / (around[half] + 0.2)
    cues[41] = abs(tilt[1]) / (tilt[0] + 0.01)
    cues[42] = math.sqrt(max(tilt[2] / (tilt[0] + 0.01) - cues[41] ** 2, 0.0))
    cues[43] = peaks[1] / (peaks[0] + 0.2)
    cues[49], cues[50] = math.log(0.3 + best), best_pitch / len(PITCHES)
    cues[51] = math.asinh(rival[best_pitch])


@kernel
def describe_whole(now: int, spectra: Floats, comb: Floats, cues: Floats) -> None:
    """Fill the cues from `N_DIRECTED` to `N_CUES`, which are about the sound from all around.

    They are each region's rise over the oldest period, by period (16), the rises' tilt (3), and
    the salience and pitch of what has risen (2).
    """
    level, oldest = np.full((5, 4), 1e-30), np.zeros(WHOLE_BANDS)
    counted = np.zeros(5)
    for age in range(FRAMES):
        spectrum, period = spectra[(now - 1 - age) % FRAMES], AGES[age]
        counted[period] += 1
        for region in range(4):
            total = 0.0
            for f in range(EDGES[region], EDGES[region + 1]):
                total += spectrum[f]
            level[period, region] += total
        if period == 4:
            for f in range(WHOLE_BANDS * BAND):
                oldest[f // BAND] += spectrum[f]
    for region in range(4):
        for period in range(4):
            rise = level[period, region] / counted[period] / (level[4, region] / counted[4])
            cues[N_DIRECTED + 4 * region + period] = math.log(min(max(rise, 0.1), 30.0))
        if region:
            tilt = (level[0, region] + level[1, region]) / (level[0, 0] + level[1, 0])
            cues[N_DIRECTED + 15 + region] = math.log(min(max(tilt, 0.01), 100.0))
    scores = np.zeros(len(PITCHES), np.float32)
    for age in range(WHOLE_FRAMES):
        spectrum = spectra[(now - 1 - age) % FRAMES]
        for band in range(1, WHOLE_BANDS):
            size = 1e-30
            for f in range(band * BAND, (band + 1) * BAND):
                size += spectrum[f]
            risen = 1 - oldest[band] / counted[4] / size
            if risen > 0.2:
                add_comb(spectrum, band, risen, comb, scores)
    best = 0
    for pitch in range(len(scores)):
        if scores[pitch] > scores[best]:
            best = pitch
    cues[N_CUES - 2], cues[N_CUES - 1] = math.asinh(scores[best]), best / len(PITCHES)


@kernel
def note_place(now: int, n_frames: int, heard: Floats, places: Floats) -> None:
    """Add the unexplained weight of the frames that are about to leave the ring to `places`.

    That is (2, n_cells): a slowly fading histogram over azimuth, below and above 1.5 kHz.
    """
    n_cells = places.shape[1]
    for half in range(2):
        for cell in range(n_cells):
            places[half, cell] = PLACE_KEEP**n_frames * places[half, cell] + 1e-9
    for frame in range(n_frames):
        for band in range(N_BANDS):
            row = heard[(now + frame) % FRAMES, band]
            if row[WEIGHT] > 0:
                cell = math.floor(row[AZIMUTH] / math.tau * n_cells + 0.5) % n_cells
                places[int(band >= 24), cell] += row[UNEXPLAINED]


@kernel
def describe_place(azimuth: float, places: Floats, cues: Floats) -> None:
    """Fill `cues` (4,) with what was heard there before, and anywhere, in both halves."""
    n_cells = places.shape[1]
    centre = math.floor(azimuth / math.tau * n_cells + 0.5)
    for half in range(2):
        there, anywhere = 0.0, 0.0
        for cell in range(centre - 2, centre + 3):
            there += places[half, cell % n_cells]
        for cell in range(n_cells):
            anywhere += places[half, cell]
        cues[half], cues[2 + half] = (
            math.log(1 + min(there, 300.0)),
            math.log(5 + min(anywhere, 500.0)),
        )


@kernel
def judge(cues: Floats, hidden: Floats, output: Floats) -> tuple[float, float]:
    """The two outputs of a network with one hidden layer."""
    first, second = float(output[0, -1]), float(output[1, -1])
    for unit in range(len(hidden)):
        total = float(hidden[unit, -1])
        for i in range(len(cues)):
            total += hidden[unit, i] * cues[i]
        first += output[0, unit] * max(total, 0.0)
        second += output[1, unit] * max(total, 0.0)
    return first, second
