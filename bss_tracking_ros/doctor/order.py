"""Which microphone each channel is.

A plane wave's leads are a linear function of the positions, whatever its direction and the array's
scale. Under a wrong order, part of them is left unexplained. The same holds for the coherence of
long waves from all around, which settles what a talker in one place leaves open.

An order is an array of indices: entry `i` is the microphone that signal `i` comes from. Where
there are fewer signals than microphones, the entries after them are the microphones left over.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from bss_tracking_ros.core.array import SPEED_OF_SOUND, MicrophoneArray
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.doctor.arrivals import Arrivals

Orders = NDArray[np.intp]

_AMBIENCE_WEIGHT = 0.15
_STRAY = 0.8  # the share of sounds that count; the worst are echoes and mixtures
_NEAR = 0.25  # m; keeps the curvature of a talker at 1 m under 1 % of misfit
_STARTS = 150
_POLISHED = 6


class Misfit:
    """The share of what was heard that an order leaves unexplained: near 0 for the right one.

    `telling` is False where the sounds come from too near the broadside to judge by.
    """

    def __init__(self, array: MicrophoneArray, arrivals: Arrivals) -> None:
        points = array.centred @ array.axes.T
        radius = float(np.sqrt(np.square(points).sum(axis=1).mean()))
        self.points = points / radius
        self.count = arrivals.leads.shape[1]
        self._ambience = np.zeros((self.count, 0))
        if (bins := arrivals.fading) is not None:
            radius = 0.22 * SPEED_OF_SOUND / arrivals.frequency[bins.stop]  # as it sounds
            centring = np.eye(self.count) - 1 / self.count
            power, shapes = np.linalg.eigh(
                centring @ arrivals.ambience[bins].real.mean(axis=0) @ centring
            )
            rank = min(len(array.axes), self.count - 1)
            power = np.maximum(power[-rank:], 1e-12)
            self._ambience = shapes[:, -rank:] * np.sqrt(_AMBIENCE_WEIGHT * power / power.sum())
        # A sound that reaches every microphone at once says little, and its errors must not grow.
        # The largest is a near talker's curved wave, which goes with the radius squared.
        least = self.count * ((0.2 * radius) ** 2 + (radius**2 / _NEAR) ** 2 + 0.002**2)
        self._sounds = arrivals.leads.T / np.sqrt(np.square(arrivals.leads).sum(axis=1) + least)
        self.telling = bool(np.percentile(arrivals.leads.std(axis=1), 75) > 0.2 * radius)

    def __call__(self, orders: Orders) -> Floats:
        """The misfit of each of `orders` (n_orders, n_microphones)."""
        points = self.points[orders[:, : self.count]]
        points = points - points.mean(axis=1, keepdims=True)
        rest = np.eye(self.count) - points @ np.linalg.pinv(points, 1e-3)
        sounds = np.sort(np.square(rest @ self._sounds).sum(axis=1), axis=1)
        direct = sounds[:, : int(_STRAY * sounds.shape[1])].mean(axis=1)
        return direct + np.square(rest @ self._ambience).sum(axis=(1, 2))

    def search(self) -> tuple[Orders, Floats]:
        """Good orders with their misfits, the best first.

        The signals get coordinates from what they heard. These are turned at random and matched
        with the positions, then both steps are repeated, and the best results improved by swaps.
        """
        rng = np.random.default_rng(0)
        total, rank = self.points.shape
        heard = np.hstack([self._sounds / np.sqrt(self._sounds.shape[1]), self._ambience])
        shapes, strength, _ = np.linalg.svd(heard, full_matrices=False)
        shapes, strength = shapes[:, :rank], strength[:rank]
        white = np.linalg.svd(self.points, full_matrices=False)[0]
        found = [np.arange(total)]
        for _ in range(_STARTS):
            turn = np.linalg.qr(rng.standard_normal((rank, rank)))[0] * rng.choice([-1, 1], rank)
            turn = turn[:, : len(strength)]
            for _ in range(4):
                cost = np.square((shapes[:, None] - white @ turn) * strength).sum(axis=2)
                chosen = linear_sum_assignment(cost)[1]
                turn = np.linalg.lstsq(white[chosen], shapes, rcond=None)[0]
            found.append(np.concatenate([chosen, np.setdiff1d(np.arange(total), chosen)]))
        orders = np.unique(found, axis=0)
        misfits = self(orders)
        distinct = np.unique(misfits.round(6), return_index=True)[1][:_POLISHED]
        polished = [self._polish(order) for order in (found[0], *orders[distinct])]
        orders = np.unique(np.vstack([orders, *polished]), axis=0)
        misfits = self(orders)
        ranking = np.argsort(misfits, kind="stable")
        return orders[ranking], misfits[ranking]

    def _polish(self, order: Orders) -> Orders:
        """Swap pairs while that helps. The result is the last order and all its neighbours."""
        first, second = np.triu_indices(len(order), 1)
        rows = np.arange(1, len(first) + 1)
        for _ in range(2 * len(order)):
            near = np.tile(order, (len(first) + 1, 1))
            near[rows, first], near[rows, second] = order[second], order[first]
            if not (best := self(near).round(9).argmin()):
                break
            order = near[best]
        return near


def symmetries(array: MicrophoneArray) -> Orders:
    """The orders that plane waves cannot tell from the array's own, which comes first."""
    basis = np.linalg.svd(array.centred @ array.axes.T, full_matrices=False)[0]
    projection = basis @ basis.T
    tolerance = 0.04 * projection.diagonal().mean()
    partial: list[list[int]] = [[]]
    for index in range(len(array)):
        wanted = projection[index, : index + 1]
        partial = [
            [*order, other]
            for order in partial
            for other in range(len(array))
            if other not in order
            and np.abs(projection[other, [*order, other]] - wanted).max() < tolerance
        ][:256]  # microphones that almost touch would multiply them without end
    return np.array(partial)
