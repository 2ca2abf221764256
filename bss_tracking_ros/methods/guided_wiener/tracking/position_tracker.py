"""The default tracker with several arrays: one filter of position per speaker, fed by bearings."""

import math
from collections import deque

import numpy as np

from bss_tracking_ros.core.array_group import ArrayGroup
from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import AT_REST, Floats, Measurements, RobotPose, Tracks
from bss_tracking_ros.methods.guided_wiener.tracking import tracker as kalman
from bss_tracking_ros.methods.guided_wiener.tracking.joint_association import associate_jointly
from bss_tracking_ros.methods.guided_wiener.tracking.position_filter import Walker
from bss_tracking_ros.tracking import association
from bss_tracking_ros.tracking.births import REFLECTION, BirthHistogram, Candidate
from bss_tracking_ros.tracking.floor_plan import USUAL_RANGE, FloorPlan, Rays
from bss_tracking_ros.tracking.presence import BlockClock, smoothed
from bss_tracking_ros.tracking.roster import Roster
from bss_tracking_ros.tracking.speaker import WIDEST, bearing_noise
from bss_tracking_ros.tracking.triangulation import agreement

_RECENT = 10  # blocks whose points place a birth on its bearing
_PLACED = 1.0  # the weight of points that a birth needs
_AGREED = math.radians(8)  # points whose bearings differ by less are one talker's
_UNSUPPORTED = 0.15  # of a track's best support: an array with less does not hear it there
_SUPPORT_MEMORY = 0.3  # seconds


class PositionKalman:
    """A birth starts as a peak in one array's directions, and the others give it a distance."""

    def __init__(self, group: ArrayGroup, parameters: kalman.Parameters) -> None:
        self._parameters, self._clock = parameters, BlockClock()
        self._plan = FloorPlan(group, parameters.reach)
        self._births = [BirthHistogram(member.array) for member in group.members]
        self._roster: Roster[Walker] = Roster(parameters, self._plan.apart)
        self._recent: deque[tuple[Floats, Floats]] = deque(maxlen=_RECENT)
        self._everybody = 0.0

    def process(self, measurements: Measurements, pose: RobotPose = AT_REST) -> Tracks:
        """Predict, associate, update, end and start."""
        elapsed, afresh = self._clock.advance(measurements.span)
        if afresh:
            self._forget()
        plan, walkers = self._plan, self._roster.live
        rays = plan.observe(measurements, pose, elapsed)
        spread, weight = association.in_azimuth(measurements, rays.elevation)

        predicted = np.empty((len(walkers), len(plan.centres), 2))
        for walker, own in zip(walkers, predicted, strict=True):
            self._predict(walker, elapsed, own)
        sums, unexplained = np.empty((*predicted.shape[:2], 4)), np.empty(len(weight))
        total = float(weight.sum() / plan.heard.sum())
        priors = [association.prior_share(w.evidence) for w in walkers]
        shares = np.array([*priors, 0.0])
        for _ in range(association.ROUNDS):
            shares[-1] = association.CLUTTER_PRIOR + max(total - shares[:-1].sum(), 0)
            associate_jointly(
                rays.order, rays.starts, measurements.array, rays.azimuth, rays.elevation, spread,
                weight, predicted, shares, sums, unexplained,
            )  # fmt: skip
            evidence = sums[:, :, association.EVIDENCE].sum(axis=1) / plan.heard.sum()
            shares[:-1] = priors + evidence

        self._everybody = smoothed(self._everybody, total, elapsed)
        totals = np.bincount(measurements.array, weight, len(plan.centres)) + 1e-9
        for k, walker in enumerate(walkers):
            walker.listen(float(evidence[k]), self._everybody, elapsed)
            self._update(walker, predicted[k], sums[k], totals, elapsed)
        self._roster.retire(elapsed)
        self._start(measurements, rays, spread, unexplained, elapsed)
        tracks = (
            plan.to_track(w, w.covariance[:2, :2], w.elevations, (w.state[2], w.state[3]))
            for w in self._roster.live
        )
        return Tracks(measurements.span, tuple(tracks), pose)

    def _forget(self) -> None:
        self._roster.forget()
        self._recent.clear()
        self._everybody = 0.0
        for births in self._births:
            births.forget()

    def _predict(self, walker: Walker, elapsed: float, predicted: Floats) -> None:
        """Fill `predicted` with each array's bearing of the walker, and its variance."""
        agility = USUAL_RANGE * math.radians(self._parameters.agility_deg)
        farthest = self._plan.sight(walker.place)[1].max()
        walker.predict(elapsed, agility**2, 4 * WIDEST * farthest**2)
        bearing, distance = self._plan.sight(walker.place)
        across = np.stack([-np.sin(bearing), np.cos(bearing)]) / distance
        predicted[:, 0] = bearing
        predicted[:, 1] = np.minimum(
            np.sum(across * (walker.covariance[:2, :2] @ across), 0), WIDEST
        )

    def _update(
        self, walker: Walker, predicted: Floats, sums: Floats, totals: Floats, elapsed: float
    ) -> None:
        centres = self._plan.centres
        crossing = association.crossing(walker, self._roster)
        for array, (evidence, information, innovation, _) in enumerate(sums.tolist()):
            trust = association.trust(walker, evidence / totals[array], crossing)
            bearing = predicted[array, 0] + innovation
            walker.update(
                array, centres[array], bearing, bearing_noise(information, trust), elapsed
            )
        walker.stay_within(centres[self._plan.sight(walker.place)[1].argmin()], self._plan.reach)
        weights = sums[:, association.EVIDENCE]
        walker.support = smoothed(walker.support, weights, elapsed, _SUPPORT_MEMORY)
        weights = walker.activity**2 * weights
        walker.elevations.add(weights, weights * sums[:, association.ELEVATION])

    def _start(
        self, found: Measurements, rays: Rays, spread: Floats, unexplained: Floats, elapsed: float
    ) -> None:
        self._recent.append((rays.points, unexplained[rays.pairs].max(axis=1)))
        loudest = max((walker.evidence for walker in self._roster.live), default=0.0)
        threshold = self._parameters.birth_threshold + REFLECTION * loudest
        for array, births in enumerate(self._births):
            own = found.array == array
            columns = rays.azimuth, rays.elevation, spread, unexplained, found.frequency
            births.add(elapsed, *(column[own] for column in columns))
        for array, births in enumerate(self._births):
            for candidate in births.peaks(threshold):
                if (place := self._place(array, candidate)) is not None and self._admit(
                    array, place, candidate.spread
                ):
                    for other, bearing in zip(
                        self._births, self._plan.sight(place)[0], strict=True
                    ):
                        other.claim(candidate._replace(azimuth=bearing))
                    self._recent.clear()
                    return

    def _place(self, array: int, candidate: Candidate) -> Floats | None:
        """The point on the candidate's bearing that most recent points agree with."""
        points, weights = map(np.concatenate, zip(*self._recent, strict=True))
        bearings = self._plan.bearings(points)
        near = np.abs(wrap(bearings[:, array] - candidate.azimuth)) < _AGREED + candidate.spread
        points, weights = points[near], weights[near]
        bearings = np.ascontiguousarray(bearings[near][:, self._plan.heard])
        support = agreement(bearings, bearings, weights, _AGREED)
        if support.max(initial=0) < _PLACED:
            return None
        agreed = np.abs(wrap(bearings - bearings[support.argmax()])).max(axis=1) < _AGREED
        return np.median(points[agreed], axis=0)

    def _admit(self, array: int, place: Floats, spread: float) -> bool:
        born = Walker.at(place, 2 * self._plan.covariance(place), len(self._births))
        for index, walker in enumerate(self._roster.live):
            # It is on this talker for another array, but at the wrong distance from it.
            astray = walker.support[array] < _UNSUPPORTED * walker.support.max()
            shared = walker.support.argmax()
            off = wrap(self._plan.sight(place)[0] - self._plan.sight(walker.place)[0])[shared]
            if astray and abs(off) < _AGREED:
                born.id, born.slot, born.spoken = walker.id, walker.slot, walker.spoken
                self._roster.live[index] = born
                return True
        return self._roster.admit(born, spread)
