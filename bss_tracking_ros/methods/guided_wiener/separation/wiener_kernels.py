"""Kernels that split a frame among the sources, and teach their models.

`separation/rows.py` describes the tables `room` and `sources`.
"""

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp import hermitian
from bss_tracking_ros.dsp.compiled import kernel_using
from bss_tracking_ros.methods.guided_wiener.separation import rows
from bss_tracking_ros.methods.guided_wiener.separation.rows import SILENT

RECENT_KEEP, REVERBERANT_KEEP, USUAL_KEEP = map(np.float32, (0.5, 0.75, 0.99))  # per frame
_ONE = np.float32(1)


@kernel_using(rows, hermitian)
def split(
    spectrum: Floats,
    covariances: Floats,
    room: Floats,
    sources: Floats,
    factor: Floats,
    solved: Floats,
    outputs: np.ndarray,
) -> None:
    """Fill `outputs` (n_sources - 1, n_bins) with v_k R_k (Σ v_j R_j)⁻¹ x at the first microphone.

    `factor` (2, ...) is left with the sum and its Cholesky factor, and `solved` with Σ⁻¹ x.
    There must be a speaker.
    """
    size, bins = spectrum.shape[1:]
    for part in range(2):
        for entry in range(factor.shape[2]):
            total = factor[0, part, entry]
            noise, given = covariances[0, part, entry], covariances[1, part, entry]
            of_noise, gain = sources[0, rows.RELATIVE], sources[1, rows.RELATIVE]
            for f in range(bins):
                total[f] = of_noise[f] * noise[f] + gain[f] * given[f]
            for k in range(2, len(sources)):
                given, gain = covariances[k, part, entry], sources[k, rows.RELATIVE]
                for f in range(bins):
                    total[f] += gain[f] * given[f]
    hermitian.cholesky(factor[0], size, factor[1])
    hermitian.solve_lower(factor[1], spectrum, solved)
    hermitian.solve_upper(factor[1], solved)
    for k in range(1, len(sources)):
        out = outputs[k - 1]
        hermitian.first_row_times(covariances[k], solved, sources[k, rows.RELATIVE], out)
        note_output(out, sources[k])


@kernel_using(rows)
def note_output(output: np.ndarray, source: Floats) -> None:
    """Age the rows that hold the power of the source's outputs."""
    sent, recent = source[rows.SENT], source[rows.RECENT]
    reverberant, usual = source[rows.REVERBERANT], source[rows.USUAL]
    for f in range(len(sent)):
        reverberant[f] = recent[f] + REVERBERANT_KEEP * (reverberant[f] - recent[f])
    for f in range(len(sent)):
        recent[f] = sent[f] + RECENT_KEEP * (recent[f] - sent[f])
        usual[f] = sent[f] + USUAL_KEEP * (usual[f] - sent[f])
    for f in range(len(sent)):
        sent[f] = output[f].real * output[f].real + output[f].imag * output[f].imag + SILENT


@kernel_using(rows, hermitian)
def learn(
    unit: Floats, room: Floats, sources: Floats, forgetting: Floats, mass: Floats, learnt: Floats
) -> None:
    """Teach each speaker's model the bins that went to them, and the noise's what is old.

    A bin forgets only as much as it learns, so a pause erases nothing. Dividing by the distance is
    Tyler's estimator, the maximum-likelihood one for the angular Gaussian.
    """
    size, bins = np.float32(unit.shape[1]), unit.shape[2]
    scratch, inverse, old = np.empty((2, bins), np.float32), room[rows.INVERSE], room[rows.OLD]
    keep, gain = scratch[0], scratch[1]
    for k in range(len(sources)):
        posterior, distance = sources[k, rows.POSTERIOR], sources[k, rows.DISTANCE]
        sent, rate, own = sources[k, rows.SENT], np.float32(forgetting[k]), mass[k]
        for f in range(bins):
            trust = min((sent[f] - SILENT) * inverse[f], _ONE) if k else old[f]
            gain[f] = posterior[f] * trust
        for f in range(bins):
            keep[f] = _ONE - gain[f] * rate
            gain[f] *= size / distance[f]
        for f in range(bins):
            own[f] = keep[f] * own[f] + gain[f]
        hermitian.add_outer(learnt[k], keep, unit, gain)
