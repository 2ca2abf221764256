"""Estimate the array's size from the recording, relative to what its file says.

On a flat array or a line a talker's leads give only a lower bound, since they shrink towards its
broadside. Reverberation is diffuse, so its coherence gives the size itself, roughly.
"""

from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.core.array import SPEED_OF_SOUND
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.doctor.arrivals import Arrivals
from bss_tracking_ros.doctor.bearings import USUAL_COS_ELEVATION

_SMALLEST = 0.65  # an array that measures less than this times its stated size has a fault
# Sound that bends around a housing takes up to half as long again, which is no fault.
_LARGEST = 1.5  # an array that measures more than this times its stated size has a fault
_MAX_PROJECTION = 1.1  # the longest projection on an array without a housing, with its error
# Common mistakes in an array file, by the factor that corrects them.
_MISTAKES = {
    0.001: "millimetres written for metres",
    0.01: "centimetres written for metres",
    0.0254: "inches written for metres",
    0.1: "a misplaced decimal point",
    1 / 2.54: "centimetres taken for inches",
    0.5: "the diameter written for the radius",
    1.0: "",
    2.0: "the radius written for the diameter",
    2.54: "inches taken for centimetres",
    10.0: "a misplaced decimal point",
    100.0: "metres divided as if they were centimetres",
    1000.0: "metres divided as if they were millimetres",
}


@dataclass(frozen=True)
class Scale:
    """`factor` is the measured size over the stated size, whether or not that is a fault."""

    factor: float
    wrong: bool = False
    ambiguous: bool = False  # either the array is smaller, or the talkers are near its broadside


@dataclass(frozen=True)
class DiffuseFit:
    """The array's size over its stated size, by the ambient coherence."""

    factor: float  # if all the ambience is diffuse
    corrected: float  # allowing for the talkers' direct sound in it
    error: float  # the mean squared error of the coherence


def projections(positions: Floats, leads: Floats) -> Floats:
    """The sounds' directions (n_sounds, 3), projected on the array: at most 1 long if it fits."""
    return leads @ np.linalg.pinv(positions - positions.mean(axis=0), 0.05).T


def estimate_scale(positions: Floats, arrivals: Arrivals, expected_length: float | None) -> Scale:
    """Estimate the size of the array at `positions` (n_microphones, 3).

    `expected_length` is how long the projections should be, if the directions are known.
    """
    length = float(
        np.percentile(np.linalg.norm(projections(positions, arrivals.leads), axis=1), 75)
    )
    extent = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)
    if len(positions) > 3 and extent[2] > 0.2 * extent[0]:
        return Scale(length, not _SMALLEST < length < _LARGEST)
    factor = length / (USUAL_COS_ELEVATION * (expected_length or 1))
    diffuse = fit_diffuse_field(positions, arrivals)
    if diffuse is None:
        wrong = length > _LARGEST or (expected_length is not None and factor < 0.6)
        return Scale(factor, wrong, not wrong and factor < _SMALLEST)
    diffuse_factor = diffuse.factor / 1.06  # floor and ceiling echo less than walls do
    if diffuse_factor > 1.3 * factor:
        factor = min(diffuse_factor, diffuse.corrected)
    elif diffuse_factor > factor / 1.3:
        factor = float(np.sqrt(factor * diffuse_factor))
    # Talkers at broadside hide the size, and their share of the ambience falsifies it.
    if length < 0.3 * diffuse_factor:
        return Scale(factor, length > _LARGEST, not _SMALLEST < factor < _LARGEST)
    # Sensor noise makes an array seem large, so the ambience alone is no proof of that.
    diffuse_says_larger = min(diffuse.factor, diffuse.corrected) > 1.65 and diffuse.error < 0.06
    larger = length > (_MAX_PROJECTION if diffuse_says_larger else _LARGEST)
    smaller = factor < _SMALLEST and length < 0.62 and diffuse.corrected < 0.8
    return Scale(factor, larger or smaller, not (larger or smaller) and factor < _SMALLEST)


def fit_diffuse_field(positions: Floats, arrivals: Arrivals) -> DiffuseFit | None:
    """Fit the sinc coherence of a diffuse field. None if the ambience is not diffuse."""
    if arrivals.rolloff_bins is None:
        return None
    stop = min(3 * arrivals.rolloff_bins.stop, len(arrivals.frequency))
    bins = np.arange(3, stop, max(1, stop // 40))
    first, second = np.triu_indices(len(positions), 1)
    distance = np.linalg.norm(positions[first] - positions[second], axis=1)
    cycles = arrivals.frequency[bins, None] / SPEED_OF_SOUND
    measured = arrivals.ambience[bins][:, first, second].ravel()
    waves = np.exp(2j * np.pi * cycles[..., None] * arrivals.leads.T)
    direct = (waves @ waves.conj().swapaxes(1, 2))[:, first, second].ravel() / waves.shape[2]
    guess = 0.3 * SPEED_OF_SOUND / arrivals.frequency[arrivals.rolloff_bins.stop] / distance.mean()
    factors = guess * np.geomspace(0.4, 2.5, 61)
    diffuse = np.sinc(2 * factors[:, None] * (cycles * distance).ravel())
    shares = np.linspace(0, 1, 11)
    errors = np.empty((len(shares), len(factors)))
    for index, share in enumerate(shares):
        model = (1 - share) * diffuse + share * direct
        gain = (model.conj() @ measured).real / np.square(np.abs(model)).sum(axis=1)
        errors[index] = np.square(np.abs(measured - gain.clip(0.7, 1)[:, None] * model)).mean(
            axis=1
        )
    diffuse_errors = errors[shares < 0.75]
    if diffuse_errors.min() > 1.15 * errors.min():
        return None
    column = diffuse_errors.min(axis=0).argmin()
    return DiffuseFit(
        float(factors[errors[0].argmin()]), float(factors[column]), float(diffuse_errors.min())
    )


def nearest_mistake(factor: float) -> tuple[float, str]:
    """The factor of a common mistake that is near `factor`, and the mistake in words.

    If there is none, `factor` is rounded and the words are empty.
    """
    nearest = min(_MISTAKES, key=lambda mistake: abs(np.log(factor / mistake)))
    if abs(np.log(factor / nearest)) < np.log(1.25 if 0.2 < factor < 5 else 1.5):
        return nearest, _MISTAKES[nearest]
    return float(f"{factor:.2g}"), ""
