"""Find which microphone each channel comes from.

A plane wave's leads are a linear function of the positions, whatever its direction and the array's
scale. Under a wrong order, part of them is left unexplained. The same holds for the coherence of
the diffuse ambience at low frequencies, which settles what a talker in one place leaves open.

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

_AMBIENCE_WEIGHT = 0.15  # the ambience's part of the misfit, against 1 for the sounds
_INLIER_SHARE = 0.8  # the share of sounds that count; the worst are echoes and mixtures
_CURVATURE_LENGTH = 0.25  # m; keeps the curvature of a talker at 1 m under 1 % of misfit
_STARTS = 150  # random starts of the search
_POLISHED = 6  # so many of the best results are improved by swaps


class Misfit:
    """The share of the arrivals that an order leaves unexplained: near 0 for the right one.

    `informative` is False if the sounds come from too near the broadside to tell orders apart.
    """

    def __init__(self, array: MicrophoneArray, arrivals: Arrivals) -> None:
        points = array.centred @ array.axes.T
        radius = float(np.sqrt(np.square(points).sum(axis=1).mean()))
        self.points = points / radius
        self.count = arrivals.leads.shape[1]
        self._ambience = np.zeros((self.count, 0))
        if (bins := arrivals.rolloff_bins) is not None:
            radius = 0.22 * SPEED_OF_SOUND / arrivals.frequency[bins.stop]  # as measured
            centring = np.eye(self.count) - 1 / self.count
            power, shapes = np.linalg.eigh(
                centring @ arrivals.ambience[bins].real.mean(axis=0) @ centring
            )
            rank = min(len(array.axes), self.count - 1)
            power = np.maximum(power[-rank:], 1e-12)
            self._ambience = shapes[:, -rank:] * np.sqrt(_AMBIENCE_WEIGHT * power / power.sum())
        # A sound that reaches every microphone at once says little, and normalizing must not
        # magnify its errors. The largest error is a near talker's curved wave, which goes with the
        # radius squared.
        error_floor = self.count * (
            (0.2 * radius) ** 2 + (radius**2 / _CURVATURE_LENGTH) ** 2 + 0.002**2
        )
        self._sounds = arrivals.leads.T / np.sqrt(
            np.square(arrivals.leads).sum(axis=1) + error_floor
        )
        self.informative = bool(np.percentile(arrivals.leads.std(axis=1), 75) > 0.2 * radius)

    def __call__(self, orders: Orders) -> Floats:
        """The misfit of each of `orders` (n_orders, n_microphones)."""
        points = self.points[orders[:, : self.count]]
        points = points - points.mean(axis=1, keepdims=True)
        rest = np.eye(self.count) - points @ np.linalg.pinv(points, 1e-3)
        sounds = np.sort(np.square(rest @ self._sounds).sum(axis=1), axis=1)
        direct = sounds[:, : int(_INLIER_SHARE * sounds.shape[1])].mean(axis=1)
        return direct + np.square(rest @ self._ambience).sum(axis=(1, 2))

    def search(self) -> tuple[Orders, Floats]:
        """Good orders with their misfits, the best first.

        The signals get coordinates from an SVD of the arrivals. These are rotated at random, and
        then in turn assigned to the positions and fitted to them. The best results are improved by
        swaps.
        """
        rng = np.random.default_rng(0)
        total, rank = self.points.shape
        features = np.hstack([self._sounds / np.sqrt(self._sounds.shape[1]), self._ambience])
        shapes, strength, _ = np.linalg.svd(features, full_matrices=False)
        shapes, strength = shapes[:, :rank], strength[:rank]
        whitened = np.linalg.svd(self.points, full_matrices=False)[0]
        results = [np.arange(total)]
        for _ in range(_STARTS):
            rotation = np.linalg.qr(rng.standard_normal((rank, rank)))[0] * rng.choice(
                [-1, 1], rank
            )
            rotation = rotation[:, : len(strength)]
            for _ in range(4):
                cost = np.square((shapes[:, None] - whitened @ rotation) * strength).sum(axis=2)
                chosen = linear_sum_assignment(cost)[1]
                rotation = np.linalg.lstsq(whitened[chosen], shapes, rcond=None)[0]
            results.append(np.concatenate([chosen, np.setdiff1d(np.arange(total), chosen)]))
        orders = np.unique(results, axis=0)
        misfits = self(orders)
        distinct = np.unique(misfits.round(6), return_index=True)[1][:_POLISHED]
        polished = [self._polish(order) for order in (results[0], *orders[distinct])]
        orders = np.unique(np.vstack([orders, *polished]), axis=0)
        misfits = self(orders)
        ranking = np.argsort(misfits, kind="stable")
        return orders[ranking], misfits[ranking]

    def _polish(self, order: Orders) -> Orders:
        """Swap pairs while that helps.

        Returns the last order, and all that are one swap from it.
        """
        first, second = np.triu_indices(len(order), 1)
        rows = np.arange(1, len(first) + 1)
        for _ in range(2 * len(order)):
            neighbours = np.tile(order, (len(first) + 1, 1))
            neighbours[rows, first], neighbours[rows, second] = order[second], order[first]
            if not (best := self(neighbours).round(9).argmin()):
                break
            order = neighbours[best]
        return neighbours


def symmetries(array: MicrophoneArray) -> Orders:
    """The orders that plane waves cannot tell from the given one, which comes first."""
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
