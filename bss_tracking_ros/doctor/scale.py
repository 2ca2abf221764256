"""How large the array sounds, against what its file says.

A talker's leads give a lower bound on a flat array or a line, since they shrink towards its
broadside. A room's sound comes from all around, so its coherence gives the size itself, roughly.
"""

from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.core.array import SPEED_OF_SOUND
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.doctor.arrivals import Arrivals

# Sound that bends around a housing takes up to half as long again, which is no fault.
_SMALLEST, _LARGEST = 0.65, 1.5
_POSSIBLE = 1.1  # the longest projection on an open array, with its error
_USUAL_REACH = 0.93  # the cosine of a talker's usual elevation
_SLIPS = {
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
    """`factor` is the heard size over the stated size, whether or not that is a fault."""

    factor: float
    wrong: bool = False
    open: bool = False  # a smaller array, or talkers near its broadside


@dataclass(frozen=True)
class RoomFit:
    factor: float  # as if all the ambience came from all around
    corrected: float  # allowing for the talkers' share of it
    error: float


def projections(positions: Floats, leads: Floats) -> Floats:
    """The sounds' directions (n_sounds, 3) as the array hears them: at most 1 long if it fits."""
    return leads @ np.linalg.pinv(positions - positions.mean(axis=0), 0.05).T


def judge_scale(positions: Floats, arrivals: Arrivals, known_reach: float | None) -> Scale:
    """`known_reach` is how long the projections should be, where the directions are known."""
    reach = float(np.percentile(np.linalg.norm(projections(positions, arrivals.leads), axis=1), 75))
    extent = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)
    if len(positions) > 3 and extent[2] > 0.2 * extent[0]:
        return Scale(reach, not _SMALLEST < reach < _LARGEST)
    factor = reach / (_USUAL_REACH * (known_reach or 1))
    room = fit_room(positions, arrivals)
    if room is None:
        wrong = reach > _LARGEST or (known_reach is not None and factor < 0.6)
        return Scale(factor, wrong, not wrong and factor < _SMALLEST)
    around = room.factor / 1.06  # floor and ceiling echo less than walls do
    if around > 1.3 * factor:
        factor = min(around, room.corrected)
    elif around > factor / 1.3:
        factor = float(np.sqrt(factor * around))
    # Talkers at broadside hide the size, and their share of the ambience falsifies it.
    if reach < 0.3 * around:
        return Scale(factor, reach > _LARGEST, not _SMALLEST < factor < _LARGEST)
    # The microphones' own noise makes an array sound large, so the room alone cannot convict it.
    roomy = min(room.factor, room.corrected) > 1.65 and room.error < 0.06
    larger = reach > (_POSSIBLE if roomy else _LARGEST)
    smaller = factor < _SMALLEST and reach < 0.62 and room.corrected < 0.8
    return Scale(factor, larger or smaller, not (larger or smaller) and factor < _SMALLEST)


def fit_room(positions: Floats, arrivals: Arrivals) -> RoomFit | None:
    """Fit the coherence of a diffuse field. None where the ambience is not one."""
    if arrivals.fading is None:
        return None
    stop = min(3 * arrivals.fading.stop, len(arrivals.frequency))
    bins = np.arange(3, stop, max(1, stop // 40))
    first, second = np.triu_indices(len(positions), 1)
    distance = np.linalg.norm(positions[first] - positions[second], axis=1)
    cycles = arrivals.frequency[bins, None] / SPEED_OF_SOUND
    heard = arrivals.ambience[bins][:, first, second].ravel()
    waves = np.exp(2j * np.pi * cycles[..., None] * arrivals.leads.T)
    direct = (waves @ waves.conj().swapaxes(1, 2))[:, first, second].ravel() / waves.shape[2]
    guess = 0.3 * SPEED_OF_SOUND / arrivals.frequency[arrivals.fading.stop] / distance.mean()
    factors = guess * np.geomspace(0.4, 2.5, 61)
    diffuse = np.sinc(2 * factors[:, None] * (cycles * distance).ravel())
    shares = np.linspace(0, 1, 11)
    errors = np.empty((len(shares), len(factors)))
    for index, share in enumerate(shares):
        model = (1 - share) * diffuse + share * direct
        gain = (model.conj() @ heard).real / np.square(np.abs(model)).sum(axis=1)
        errors[index] = np.square(np.abs(heard - gain.clip(0.7, 1)[:, None] * model)).mean(axis=1)
    roomy = errors[shares < 0.75]
    if roomy.min() > 1.15 * errors.min():
        return None
    column = roomy.min(axis=0).argmin()
    return RoomFit(float(factors[errors[0].argmin()]), float(factors[column]), float(roomy.min()))


def explain(factor: float) -> tuple[float, str]:
    """The factor of a common slip that is near `factor`, and the slip; or else `factor` and ""."""
    nearest = min(_SLIPS, key=lambda slip: abs(np.log(factor / slip)))
    if abs(np.log(factor / nearest)) < np.log(1.25 if 0.2 < factor < 5 else 1.5):
        return nearest, _SLIPS[nearest]
    return float(f"{factor:.2g}"), ""
