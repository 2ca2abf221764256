"""Check an array's order, scale and bearing against what its microphones heard, and mend them."""

from dataclasses import dataclass, field

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.doctor import bearings
from bss_tracking_ros.doctor.arrivals import Arrivals
from bss_tracking_ros.doctor.findings import Finding, listed, note
from bss_tracking_ros.doctor.order import Misfit, Orders, symmetries
from bss_tracking_ros.doctor.scale import explain, fit_room, judge_scale, projections

_BETTER = 0.008, 2.5  # by how much, and how many times, another order must fit better
_FITS = 0.05  # the most that a right geometry leaves unexplained
_ALIKE = 0.15  # of the width: orders whose distances differ by less are as good as each other
_AIM = np.radians(22)  # how far from a stated direction a user may stand
_MORE = "Speak from two directions a quarter turn apart, and pass them, such as --from 0,90."


@dataclass
class Geometry:
    """The array as it sounds. Signal `i` comes from `positions[order[i]]`."""

    positions: Floats
    order: Orders
    misfit: float = 0.0
    scale: float = 1.0  # the heard size over that of `positions`
    mended: bool = True  # False where a fault has no sure correction
    findings: list[Finding] = field(default_factory=list)

    @property
    def fits(self) -> bool:
        """Whether the array was right, but perhaps for how it is turned."""
        return not any(f.fault and f.topic != "bearing" for f in self.findings)


def check_geometry(
    array: MicrophoneArray, present: list[int], arrivals: Arrivals, stated: Floats, unit: float = 1
) -> Geometry:
    """`arrivals` holds the signals of the microphones `present`, and `stated` the user's azimuths.

    `unit` is the factor that the file's positions have been multiplied by already.
    """
    own = np.array([*present, *(index for index in range(len(array)) if index not in present)])
    result = Geometry(array.microphones, own)
    twins = symmetries(array)
    rivals = _check_order(result, array, arrivals, twins)
    if not len(rivals):
        return result
    turns = bearings.split_turns(arrivals.leads, stated) if len(stated) else None
    reach = None if turns is None else bearings.reach_of(array, stated)
    # Azimuths need no scale and may change the order, but an angle to a line needs the scale.
    all_around = bearings.sideways(array) is None
    if turns is not None and all_around:
        rivals = _check_bearing(result, array, rivals, turns, stated)
    _check_scale(result, arrivals, reach, unit)
    if turns is not None and not all_around:
        rivals = _check_bearing(result, array, rivals, turns, stated)
    if turns is None and len(stated):
        result.findings.append(
            note(
                "turns",
                f"The speech does not come from {len(stated)} distinct"
                f" place{'s' * (len(stated) > 1)} in turn, so --from was not used.",
                "Speak alone, for 3 s or more from each direction, standing still.",
            )
        )
    chosen, *others = _spacings(array, np.vstack([result.order, rivals])[:, : len(present)])
    if np.abs(others - chosen).max() > _ALIKE * chosen.max():
        result.mended &= result.fits
        result.findings.append(note("rivals", "Several orders fit this recording alike.", _MORE))
    if turns is None or (all_around and not bearings.shows_mirrors(stated)):
        what = "turned or mirrored" if turns is None else "mirrored"
        how = ", which on this layout a wrong channel order can do too" if len(twins) > 1 else ""
        text = f"Sound alone cannot tell whether the array is {what}{how}."
        result.findings.append(note("symmetry", text, _MORE))
    elif len(array.axes) == 3 or (len(array.axes) == 2 and not all_around):
        result.findings.append(
            note(
                "symmetry",
                "Azimuths cannot tell whether the array's top and bottom are swapped.",
                "See that a talker above it gets a positive elevation.",
            )
        )
    return result


def _check_order(
    result: Geometry, array: MicrophoneArray, arrivals: Arrivals, twins: Orders
) -> Orders:
    """Set the order. The result is every order that fits as well: none if the shape is wrong."""
    own, misfit = result.order, Misfit(array, arrivals)
    result.misfit = float(misfit(own[None])[0])
    if not misfit.telling:
        text = "The talkers are too nearly above the array, or square to it, to check the order."
        result.findings.append(note("order", text, _MORE))
        return twins[:, own]
    orders, misfits = misfit.search()
    if misfits[0] > _FITS:
        result.mended = False
        result.findings.append(
            Finding(
                "shape",
                "The sound does not fit these positions, in any order or at any scale.",
                "Check that this is the right array, and measure its positions again.",
            )
        )
        return orders[:0]
    good = orders[misfits < 1.3 * misfits[0] + 0.002][:64]
    if result.misfit <= max(misfits[0] + _BETTER[0], misfits[0] * _BETTER[1]):
        good = np.vstack([own, good])
    rivals = np.unique(twins[:, good].reshape(-1, len(own)), axis=0)
    rivals = _by_spacing(array, arrivals, rivals)
    result.order = rivals[(rivals != own).sum(axis=1).argmin()]
    if (result.order != own)[: misfit.count].any():
        result.misfit = float(misfit(result.order[None])[0])
        result.findings.append(
            Finding(
                "order",
                "The channels are not in the order of the positions.",
                "Correct 'channels' in the array file, or the wiring.",
            )
        )
    return rivals


def _by_spacing(array: MicrophoneArray, arrivals: Arrivals, rivals: Orders) -> Orders:
    """Plane waves fit any triangle in any order, but the room shows which side is the long one."""
    heard = rivals[:, : arrivals.leads.shape[1]]
    points, spacing = array.microphones[heard], _spacings(array, heard)
    _, first, kind = np.unique(spacing.round(3), axis=0, return_index=True, return_inverse=True)
    if not 1 < len(first) <= 24:
        return rivals
    fits = [fit_room(points[index], arrivals) for index in first]
    errors = np.array([fit.error for fit in fits if fit])
    if len(errors) < len(fits):
        return rivals
    return rivals[(errors < 1.2 * errors.min() + 0.012)[kind.ravel()]]


def _spacings(array: MicrophoneArray, orders: Orders) -> Floats:
    """The distances between the signals' microphones under each order, (n_orders, n_pairs)."""
    first, second = np.triu_indices(orders.shape[1], 1)
    points = array.microphones[orders]
    return np.linalg.norm(points[:, first] - points[:, second], axis=2)


def _check_scale(result: Geometry, arrivals: Arrivals, reach: float | None, unit: float) -> None:
    scale = judge_scale(result.positions[result.order[: arrivals.leads.shape[1]]], arrivals, reach)
    result.scale = scale.factor
    if scale.open:
        result.findings.append(
            note(
                "scale",
                "The sound reaches all microphones at nearly the same time. Either the array's"
                " size is wrong in its file, or the talkers are above it or square to it:"
                " sound alone cannot tell which.",
                "Speak level with the array, and pass the directions, such as --from 0,90.",
            )
        )
    if not scale.wrong and unit == 1:
        return
    factor, slip = explain(max(scale.factor, 1e-3) * unit)
    result.positions = result.positions * factor / unit
    result.scale = scale.factor * unit / factor
    result.mended &= not scale.open
    result.findings.append(
        Finding(
            "scale",
            f"The array sounds about {scale.factor * unit:.2g} times as large as its file says"
            + (f", which suggests {slip}." if slip else "."),
            f"Multiply the positions by {factor:.3g}, and check them with a ruler.",
        )
    )


def _check_bearing(
    result: Geometry, array: MicrophoneArray, rivals: Orders, turns: Floats, stated: Floats
) -> Orders:
    """Choose the rival that hears the stated azimuths, or else turn the positions to them."""

    def heard(order: Orders) -> Floats:
        return projections(result.positions[order[: turns.shape[1]]], turns)

    def error(directions: Floats) -> float:
        return bearings.bearing_error(array, directions, stated)

    errors = np.array([error(heard(order)) for order in rivals])
    now, all_around = heard(result.order), bearings.sideways(array) is None
    reordered = any(f.fault and f.topic == "order" for f in result.findings)
    if error(now) < _AIM and not reordered:
        result.findings.append(note("bearing", "The array hears the stated directions."))
        return result.order[None]
    text = "The array does not hear the stated directions"
    if all_around:
        found, meant = (np.degrees(a).round().astype(int) for a in (bearings.azimuths(now), stated))
        text = f"Speech from {listed(meant)} degrees is heard at {listed(found)}"
    if errors.min() < _AIM and errors.min() < 0.6 * error(now) + reordered:
        rivals = rivals[errors < errors.min() + np.radians(4)]
        result.order = rivals[(rivals != result.order).sum(axis=1).argmin()]
        if not reordered:
            text += ": the channels' order turns or mirrors the array."
            result.findings.append(
                Finding("bearing", text, "Correct 'channels' in the array file.")
            )
        return rivals
    matrix, angle, mirror = bearings.best_turn(now, stated)
    if all_around and error(now @ matrix.T) < _AIM:
        result.positions = result.positions @ matrix.T
        steps = ["negate y"] * mirror
        steps += [f"turn the positions by {np.degrees(angle):.0f} degrees about z"] * bool(angle)
        advice = f"In the array file, {', then '.join(steps)}."
    else:
        result.mended = False
        advice = "Check the directions (0 is +x, 90 is +y, to the left) and the array file's axes."
    result.findings.append(Finding("bearing", text + ".", advice))
    return rivals
