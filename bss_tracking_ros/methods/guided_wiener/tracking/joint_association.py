"""Share the measurements of several arrays among the tracks, a whole bin at a time."""

import math

import numpy as np

from bss_tracking_ros.core.types import Floats, Integers
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.tracking.association import ELEVATION, EVIDENCE, INFORMATION, INNOVATION

STRAY = 0.2  # the chance that an array hears something else in a speaker's bin


@kernel
def associate_jointly(
    order: Integers,
    starts: Integers,
    array: Integers,
    azimuth: Floats,
    elevation: Floats,
    spread: Floats,
    weight: Floats,
    predicted: Floats,
    shares: Floats,
    sums: Floats,
    unexplained: Floats,
) -> None:
    """As `associate`, with `predicted` (n_tracks, n_arrays, 2) and `sums` (n_tracks, n_arrays, 4).

    `shares` has each track's prior weight, then the clutter's. A bin belongs to the track that fits
    all of its bearings, which keeps apart two talkers whom one array hears in line. A measurement
    is `unexplained` only if no track lies on its own bearing.
    """
    n_tracks = len(predicted)
    error, stretch = np.empty((len(azimuth), n_tracks)), np.empty((len(azimuth), n_tracks))
    odds, joint = np.empty((len(azimuth), n_tracks)), np.empty(n_tracks)
    sums[:] = 0
    for run in range(len(starts) - 1):
        joint[:] = shares[:-1]
        for i in order[starts[run] : starts[run + 1]]:
            alone = shares[-1]
            for k in range(n_tracks):
                variance = spread[i] ** 2 + predicted[k, array[i], 1]
                error[i, k] = azimuth[i] - predicted[k, array[i], 0]
                error[i, k] -= math.tau * math.floor(error[i, k] / math.tau + 0.5)
                stretch[i, k] = 1 + error[i, k] ** 2 / (4 * variance)
                density = 0.375 / (stretch[i, k] ** 2 * math.sqrt(stretch[i, k] * variance))
                odds[i, k] = (1 - STRAY) * math.tau * density
                joint[k] *= odds[i, k] + STRAY
                alone += shares[k] * odds[i, k]
            unexplained[i] = weight[i] * shares[-1] / alone
        total = joint.sum() + shares[-1]
        for i in order[starts[run] : starts[run + 1]]:
            for k in range(n_tracks):
                owned = weight[i] * joint[k] / total * odds[i, k] / (odds[i, k] + STRAY)
                precision, own = owned / (stretch[i, k] * spread[i] ** 2), sums[k, array[i]]
                own[EVIDENCE] += owned
                own[INFORMATION] += precision
                own[INNOVATION] += precision * error[i, k]
                own[ELEVATION] += precision * elevation[i]
    for k in range(n_tracks):
        for own in sums[k]:
            own[INNOVATION] /= own[INFORMATION] + 1e-30
            own[ELEVATION] /= own[INFORMATION] + 1e-30
