"""A network that corrects the mixture's variances, the same for every bin and speaker.

Its cues are ratios, so the input's level does not matter. It sees no spectrum of speech as a whole,
only how a bin stands to its neighbours, its past and the noise. For each speaker it gives two
exponents of 2: a factor for their variance, and a vote on the factor for the noise's.
"""

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel, kernel_using
from bss_tracking_ros.methods.guided_wiener.separation import rows

N_SHARED, N_OWN, N_WHOLE = 10, 10, 2  # cues: of the bin, of a speaker in it, of a speaker's frame
FIT, FIT_WEIGHT = range(2)  # columns of `history`, whose ratio says how well a model has fitted
FIT_KEEP, OWNED_KEEP = 0.99, np.float32(0.6)
STRIDE = 4  # bins between those that stand for the whole frame
SPEECH_BINS = 513
MOST = np.float32(10)  # of an exponent
_LEAST, _LARGEST = np.float32(2**-12), np.float32(2**8)
_ONE, _ZERO = np.float32(1), np.float32(0)


@kernel
def rough_log(ratio: np.float32) -> np.float32:
    """A quarter of log₂, straight between the powers of 2. It is a float's bits, and vectorises."""
    bits = np.float32(min(max(ratio, _LEAST), _LARGEST)).view(np.int32)
    return np.float32(bits) * np.float32(2**-25) - np.float32(127 / 4)


@kernel
def rough_power(exponent: np.float32) -> np.float32:
    """2 to that power, in the same way."""
    bits = (min(max(exponent, -MOST), MOST) + np.float32(127)) * np.float32(2**23)
    return np.int32(bits).view(np.float32)


@kernel
def log_ratio(values: Floats, inverse: Floats, out: Floats) -> None:
    """Fill `out` with the `rough_log` of each product."""
    for f in range(len(out)):
        out[f] = rough_log(values[f] * inverse[f])


@kernel_using(rows)
def shared_cues(room: Floats, noise: Floats, size: int, cues: Floats) -> None:
    """Fill `cues` (N_SHARED, n_bins), but for the last, which is the frequency's and stays."""
    power, inverse, bins = room[rows.POWER], room[rows.INVERSE], cues.shape[1]
    steady, echo, out = room[rows.STEADY], room[rows.ECHO], cues[0]
    for f in range(bins):
        out[f] = rough_log((steady[f] + echo[f]) * inverse[f])
    log_ratio(room[rows.BACKGROUND], inverse, cues[1])
    log_ratio(room[rows.TAIL], inverse, cues[2])
    log_ratio(room[rows.PREVIOUS], inverse, cues[3])
    out = cues[4]
    for f in range(bins - 2):
        out[f + 1] = rough_log((power[f] + power[f + 2]) * inverse[f + 1])
    out[0], out[-1] = out[1], out[-2]
    level = _ZERO
    for f in range(0, min(bins, SPEECH_BINS), STRIDE):
        level += power[f] * np.float32(STRIDE / SPEECH_BINS / 16)
    out = cues[5]
    for f in range(bins):
        out[f] = rough_log(level * inverse[f])
    model_cues(noise, size, cues[6], cues[7], cues[8])


@kernel_using(rows)
def model_cues(
    source: Floats, size: int, posterior: Floats, variance: Floats, spread: Floats
) -> None:
    """What the mixture says of one source."""
    given, relative, pivots = source[rows.POSTERIOR], source[rows.RELATIVE], source[rows.SPREAD]
    for f in range(len(given)):
        posterior[f] = given[f]
    for f in range(len(given)):
        variance[f] = rough_log(relative[f])
    scale = np.float32(2**-24 / size)
    for f in range(len(given)):
        spread[f] = np.float32(np.float32(pivots[f]).view(np.int32) - (127 << 23)) * scale


@kernel_using(rows)
def own_cues(
    room: Floats, source: Floats, size: int, history: Floats, cues: Floats, whole: Floats
) -> None:
    """Fill `cues` (N_OWN, n_bins) and `whole` (N_WHOLE,) for one speaker, and age their past."""
    power, inverse, bins = room[rows.POWER], room[rows.INVERSE], cues.shape[1]
    model_cues(source, size, cues[0], cues[1], cues[2])
    log_ratio(source[rows.SENT], inverse, cues[3])
    log_ratio(source[rows.RECENT], inverse, cues[4])
    log_ratio(source[rows.REVERBERANT], inverse, cues[5])
    log_ratio(source[rows.USUAL], inverse, cues[6])
    posterior, owned, out = source[rows.POSTERIOR], source[rows.OWNED], cues[7]
    for f in range(bins):
        out[f] = owned[f]
        owned[f] = posterior[f] + OWNED_KEEP * (owned[f] - posterior[f])
    nearby, out = source[rows.NEARBY], cues[8]
    for f in range(bins):
        out[f] = nearby[f]
    out = cues[9]
    for f in range(bins - 2):
        beside = posterior[f] * power[f] + posterior[f + 2] * power[f + 2]
        out[f + 1] = beside / (power[f] + power[f + 2])
    out[0], out[-1] = out[1], out[-2]

    distance, new = source[rows.DISTANCE], room[rows.NEW]
    share, total, fit, weight = _ZERO, _ZERO, _ZERO, _ZERO
    for f in range(0, min(bins, SPEECH_BINS), STRIDE):
        share += posterior[f] * power[f]
        total += power[f]
        sure = (posterior[f] * new[f]) ** 2
        fit += sure * distance[f]
        weight += sure
    history[FIT] = FIT_KEEP * history[FIT] + fit / size + 1e-3
    history[FIT_WEIGHT] = FIT_KEEP * history[FIT_WEIGHT] + weight + 1e-3
    whole[0], whole[1] = share / total, np.log(history[FIT] / history[FIT_WEIGHT])


@kernel
def weighted_sum(weights: Floats, cues: Floats, total: Floats) -> None:
    """Fill `total` with the ten rows of `cues`, weighted. They are spelt out, to take one pass."""
    a, b, c, d, e = weights[0], weights[1], weights[2], weights[3], weights[4]
    g, h, i, j, k = weights[5], weights[6], weights[7], weights[8], weights[9]
    for f in range(len(total)):
        first = (a * cues[0, f] + b * cues[1, f]) + (c * cues[2, f] + d * cues[3, f])
        second = (g * cues[5, f] + h * cues[6, f]) + (i * cues[7, f] + j * cues[8, f])
        total[f] = (first + second) + (e * cues[4, f] + k * cues[9, f])


@kernel_using(rows)
def correct(
    room: Floats,
    sources: Floats,
    size: int,
    hidden: Floats,
    output: Floats,
    history: Floats,
    shared: Floats,
    own: Floats,
    whole: Floats,
) -> None:
    """Scale the relative variances, given a speaker or more. `own` and `whole` get their cues."""
    bins, units = room.shape[1], len(hidden)
    scratch = np.empty((units + 3, bins), np.float32)
    total, vote, exponent = scratch[units], scratch[units + 1], scratch[units + 2]
    for f in range(bins):
        vote[f] = 0
    shared_cues(room, sources[0], size, shared)
    for unit in range(units):
        weighted_sum(hidden[unit], shared, scratch[unit])
    for k in range(1, len(sources)):
        cues, frame = own[k], whole[k]
        own_cues(room, sources[k], size, history[k], cues, frame)
        for f in range(bins):
            exponent[f] = output[0, units]
        for unit in range(units):
            weights, common = hidden[unit, N_SHARED:], scratch[unit]
            weighted_sum(weights, cues, total)
            bias = weights[N_OWN] * frame[0] + weights[N_OWN + 1] * frame[1] + weights[N_OWN + 2]
            to_own, to_noise = output[0, unit], output[1, unit]
            for f in range(bins):
                active = max(total[f] + common[f] + bias, _ZERO)
                exponent[f] += to_own * active
                vote[f] += to_noise * active
        relative = sources[k, rows.RELATIVE]
        for f in range(bins):
            relative[f] *= rough_power(exponent[f])
    noise, per_speaker = sources[0, rows.RELATIVE], np.float32(1 / (len(sources) - 1))
    for f in range(bins):
        noise[f] *= rough_power(vote[f] * per_speaker + output[1, units])
