"""Kernels of the spatial mixture: whose each bin is, and a first guess at each source's variance.

`separation/rows.py` describes the tables `room` and `sources`.
"""

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp import hermitian
from bss_tracking_ros.dsp.compiled import kernel, kernel_using
from bss_tracking_ros.methods.guided_wiener.separation import rows
from bss_tracking_ros.methods.guided_wiener.separation.rows import SILENT

NEAREST = np.float32(0.5)  # no spectrum but silence has a smaller distance from a model
FAINTEST = np.float32(1e-4)  # a likelihood's root, relative to the best, before it is too small
NEIGHBOURS = 10  # bins to each side that share a prior
SPEECH_BINS = 513  # little of speech lies above 8 kHz
LEAST_SHARE = np.float32(0.02)
ROUNDS = 2
REVERBERATION = np.float32(0.1)  # of the background, which the noise always has
ECHO_AS_NOISE = np.float32(2)  # times the echo that is left, which the noise may always take
# Per frame: what the smoothed powers keep, and how fast the steady noise may rise.
BACKGROUND_KEEP, SMOOTH_KEEP, TAIL_KEEP, RISE = map(np.float32, (0.4, 0.7, 0.85, 1.03))
DEPTH = np.float32(1e-4)  # the steady noise is no further below the smoothed power
_ONE = np.float32(1)

row_kernel = kernel_using(rows)


@row_kernel
def measure(spectrum: Floats, room: Floats, unit: Floats) -> None:
    """Bring `room` up to date, and fill `unit` with the spectrum at a mean power of 1."""
    power, inverse, previous = room[rows.POWER], room[rows.INVERSE], room[rows.PREVIOUS]
    background, echo, tail = room[rows.BACKGROUND], room[rows.ECHO], room[rows.TAIL]
    bins, oldest = len(power), room[rows.EARLIER + rows.LAG - 1]
    for f in range(bins):
        previous[f], power[f] = power[f], SILENT
    per_microphone = np.float32(1 / spectrum.shape[1])
    for m in range(spectrum.shape[1]):
        real, imag = spectrum[0, m], spectrum[1, m]
        for f in range(bins):
            power[f] += per_microphone * (real[f] * real[f] + imag[f] * imag[f])
    for f in range(bins):
        background[f] = oldest[f] + ECHO_AS_NOISE * echo[f]
        tail[f] = oldest[f] + TAIL_KEEP * (tail[f] - oldest[f])
    for lag in range(rows.LAG - 1, 0, -1):
        older, newer = room[rows.EARLIER + lag], room[rows.EARLIER + lag - 1]
        for f in range(bins):
            older[f] = newer[f]
    newest, smooth, steady = room[rows.EARLIER], room[rows.SMOOTH], room[rows.STEADY]
    for f in range(bins):
        newest[f] = BACKGROUND_KEEP * newest[f] + (_ONE - BACKGROUND_KEEP) * power[f]
    for f in range(bins):
        level = SMOOTH_KEEP * smooth[f] + (_ONE - SMOOTH_KEEP) * power[f]
        smooth[f], steady[f] = level, min(max(RISE * steady[f], DEPTH * level), level)
    old, new = room[rows.OLD], room[rows.NEW]
    for f in range(bins):
        share = _ONE / (power[f] + background[f]) if power[f] > 2 * SILENT else np.float32(0)
        old[f], new[f] = share * background[f], share * power[f]
    for f in range(bins):
        inverse[f] = _ONE / np.sqrt(power[f])
    for part in range(2):
        for m in range(spectrum.shape[1]):
            given, out = spectrum[part, m], unit[part, m]
            for f in range(bins):
                out[f] = given[f] * inverse[f]
    for f in range(bins):
        inverse[f] *= inverse[f]


@row_kernel
def angular_likelihood(factor: Floats, whitened: Floats, source: Floats) -> None:
    """Fill the distance zᴴ R⁻¹ z, the spread, and the likelihood √(1 / (det R · distanceⁿ)).

    That is the complex angular Gaussian's density. `whitened` is L⁻¹ z for R's Cholesky `factor`.
    """
    distance, spread, root = source[rows.DISTANCE], source[rows.SPREAD], source[rows.LIKELIHOOD]
    size, bins = whitened.shape[1:]
    for f in range(bins):
        distance[f], spread[f] = 0, 1
    for i in range(size):
        real, imag, pivot = whitened[0, i], whitened[1, i], factor[0, i * (i + 3) // 2]
        for f in range(bins):
            distance[f] += real[f] * real[f] + imag[f] * imag[f]
            spread[f] *= pivot[f]
    nearness = source[rows.POSTERIOR]  # free until `assign`
    for f in range(bins):
        far = max(distance[f], NEAREST)
        distance[f], nearness[f] = far, _ONE / far
    for f in range(bins):
        root[f] = spread[f] * np.sqrt(nearness[f]) if size % 2 else spread[f]
    for _ in range(size // 2):
        for f in range(bins):
            root[f] *= nearness[f]


@row_kernel
def sharpen(room: Floats, exponent: int, sources: Floats) -> None:
    """Take the likelihoods relative to each bin's best, to the power `exponent`, from 2 to 4.

    The noise's is then lowered by the root of its old share, since what has just begun is speech.
    """
    old = room[rows.OLD]
    scale = np.full(len(old), np.float32(1e-36))
    for k in range(len(sources)):
        root = sources[k, rows.LIKELIHOOD]
        for f in range(len(old)):
            scale[f] = max(scale[f], root[f])
    for f in range(len(old)):
        scale[f] = _ONE / scale[f]
    for k in range(len(sources)):
        root = sources[k, rows.LIKELIHOOD]
        for f in range(len(old)):
            x = max(root[f] * scale[f], FAINTEST)
            root[f] = x * x * (x if exponent > 2 else _ONE) * (x if exponent > 3 else _ONE)
    noise = sources[0, rows.LIKELIHOOD]
    for f in range(len(old)):
        noise[f] *= np.sqrt(old[f] + FAINTEST)


@kernel
def neighbourhood(values: Floats, padded: Floats, threes: Floats, mean: Floats) -> None:
    """Fill `mean` with that of 21 bins. The edges repeat; the scratch rows are 20 longer."""
    bins, middle = len(values), padded[NEIGHBOURS:]
    for f in range(bins):
        middle[f] = values[f]
    for f in range(NEIGHBOURS):
        padded[f], middle[bins + f] = values[0], values[bins - 1]
    for f in range(bins + 2 * NEIGHBOURS - 2):
        threes[f] = padded[f] + padded[f + 1] + padded[f + 2]
    for f in range(bins):
        left = threes[f] + threes[f + 3] + threes[f + 6] + threes[f + 9]
        mean[f] = (left + (threes[f + 12] + threes[f + 15] + threes[f + 18])) * np.float32(1 / 21)


@row_kernel
def assign(sources: Floats) -> None:
    """Fill the posteriors, with priors from each source's share of the frame and of nearby bins."""
    bins = sources.shape[2]
    scratch = np.empty((3, bins + 2 * NEIGHBOURS), np.float32)
    padded, threes, total = scratch[0], scratch[1], scratch[2]
    centres = range(NEIGHBOURS, min(bins, SPEECH_BINS), 2 * NEIGHBOURS + 1)
    for round_ in range(ROUNDS + 1):
        for f in range(bins):
            total[f] = 0
        for k in range(len(sources)):
            likelihood, posterior = sources[k, rows.LIKELIHOOD], sources[k, rows.POSTERIOR]
            nearby = sources[k, rows.NEARBY]
            if round_ == 0:
                for f in range(bins):
                    posterior[f] = likelihood[f]
            else:
                neighbourhood(posterior, padded, threes, nearby)
                share = LEAST_SHARE
                for f in centres:
                    share += nearby[f] / np.float32(len(centres))
                for f in range(bins):
                    posterior[f] = likelihood[f] * (share + nearby[f])
            for f in range(bins):
                total[f] += posterior[f]
        for f in range(bins):
            total[f] = _ONE / total[f]
        for k in range(len(sources)):
            posterior = sources[k, rows.POSTERIOR]
            for f in range(bins):
                posterior[f] *= total[f]


@row_kernel
def update_variances(room: Floats, keep: np.float32, floor: np.float32, sources: Floats) -> None:
    """Smooth each source's part of the power into its variance, and fill the relative variance.

    That is at least `floor`. The noise's is held between a small part of the background and all of
    it, which leaves a talker's early reflections to the talker.
    """
    power, inverse, background = room[rows.POWER], room[rows.INVERSE], room[rows.BACKGROUND]
    for k in range(len(sources)):
        posterior, variance = sources[k, rows.POSTERIOR], sources[k, rows.VARIANCE]
        out = sources[k, rows.RELATIVE]
        for f in range(len(power)):
            variance[f] = keep * variance[f] + (_ONE - keep) * (posterior[f] * power[f] + SILENT)
        for f in range(len(power)):
            out[f] = min(max(variance[f] * inverse[f], floor), np.float32(1e6))
    noise = sources[0, rows.RELATIVE]
    for f in range(len(power)):
        earlier = min(background[f] * inverse[f], np.float32(1e6))
        noise[f] = min(noise[f], floor + earlier) + REVERBERATION * earlier


@kernel_using(rows, hermitian)
def observe(
    spectrum: Floats,
    factors: Floats,
    exponent: int,
    keep: float,
    floor: float,
    room: Floats,
    sources: Floats,
    unit: Floats,
    work: Floats,
) -> None:
    """All of the above for one frame. `unit` and `work` have the spectrum's shape."""
    measure(spectrum, room, unit)
    for k in range(len(sources)):
        hermitian.solve_lower(factors[k], unit, work)
        angular_likelihood(factors[k], work, sources[k])
    sharpen(room, exponent, sources)
    assign(sources)
    update_variances(room, np.float32(keep), np.float32(floor), sources)
