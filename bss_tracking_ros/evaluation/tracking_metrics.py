"""Score tracks against talkers: OSPA, CLEAR MOT's id switches, recall, precision and error."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.optimize import linear_sum_assignment

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.evaluation.trajectories import Distance, Trajectory, degrees_between

_GRACE = 0.5  # seconds around a talker's speech in which their track may be active
_IRREGULAR = 5  # usual steps between two of a talker's rows, beyond which the talker is away
_LEAST_RANGE = 1.0  # metres from which two positions are seen at least
_MOST_FILLED = 1_000_000  # times


@dataclass(frozen=True)
class Rules:
    """What the figures depend on."""

    distance: Distance = field(default_factory=Distance)
    cutoff_deg: float = 30.0
    order: float = 1.0
    gate_deg: float = 20.0
    hold: float = 0.1


@dataclass(frozen=True)
class TrackingScore:
    """A figure is None where there is nothing to take it over."""

    ospa_deg: float
    ospa_localisation_deg: float
    ospa_cardinality_deg: float
    id_switches: int
    recall: float | None
    precision: float | None
    error_deg: float | None
    owners: dict[str, str]  # for each track that ever matched, the talker whom it matched most
    # (n_matches, 3): from each talker to their track; NaN without a position
    offsets: Floats = field(compare=False, repr=False)


def ospa(distances: Floats, cutoff: float, order: float = 1.0) -> tuple[float, float, float]:
    """OSPA (Schuhmacher, Vo and Vo, 2008) with its localisation and its cardinality part.

    `distances` (n_first, n_second) is between the members of two sets, which may be empty.
    """
    fewer, more = sorted(distances.shape)
    if not more:
        return 0.0, 0.0, 0.0
    cost = np.minimum(distances, cutoff) ** order
    placed = float(cost[linear_sum_assignment(cost)].sum()) / more
    unpaired = cutoff**order * (more - fewer) / more
    return (placed + unpaired) ** (1 / order), placed ** (1 / order), unpaired ** (1 / order)


def matches(distances: Floats, gate: float) -> list[tuple[int, int]]:
    """As many one-to-one pairs within `gate` as there can be, and of those the closest."""
    near = distances <= gate
    rows, columns = linear_sum_assignment(np.where(near, distances, gate * (1 + distances.size)))
    return [(i, k) for i, k in zip(rows.tolist(), columns.tolist(), strict=True) if near[i, k]]


class SwitchCounter:
    """CLEAR MOT's mismatches (Bernardin and Stiefelhagen, 2008).

    A talker keeps their last track while it is within the gate, even if another is closer.
    """

    def __init__(self, gate: float) -> None:
        self.count = 0
        self._gate = gate
        self._last: dict[str, str] = {}  # each talker's track; the latest match comes last

    def add(self, talkers: list[str], tracks: list[str], distances: Floats) -> None:
        """Count one frame, with `distances` (n_talkers, n_tracks)."""
        free, pairs = distances.copy(), []
        for talker, track in reversed(self._last.items()):
            if talker in talkers and track in tracks:
                i, k = talkers.index(talker), tracks.index(track)
                if free[i, k] <= self._gate:
                    pairs.append((i, k))
                    free[i] = free[:, k] = np.inf
        for i, k in pairs + matches(free, self._gate):
            self.count += self._last.pop(talkers[i], tracks[k]) != tracks[k]
            self._last[talkers[i]] = tracks[k]


def score_tracks(
    truth: Mapping[str, Trajectory], tracks: Mapping[str, Trajectory], rules: Rules
) -> TrackingScore:
    """Compare at each of the truth's times, and in its pauses; with no talkers, at the tracks'."""
    times, own = (
        np.unique(np.concatenate([[], *(each.times for each in table.values())]))
        for table in (truth, tracks)
    )
    times = _with_pauses(times, max(map(_usual_step, truth.values()))) if truth else own
    switches = SwitchCounter(rules.gate_deg)
    together: Counter[tuple[str, str]] = Counter()
    parts, errors, offsets = [], [], []
    n_speaking = n_active = n_justified = 0
    frames = zip(
        _frames(truth, times, rules, None), _frames(tracks, times, rules, rules.hold), strict=True
    )
    for (talkers, places, speaking, lately, true), (ids, estimates, active, _, found) in frames:
        # Near the origin of several arrays, a small step is a large angle.
        apart = np.linalg.norm(true[:, None, :2] - found[:, :2], axis=-1)
        distances = np.fmin(degrees_between(places, estimates), np.degrees(apart / _LEAST_RANGE))
        heard, speakers, live = distances[speaking], talkers[speaking].tolist(), ids.tolist()
        if speaking.any() or active.any():
            parts.append(ospa(heard[:, active], rules.cutoff_deg, rules.order))
        switches.add(speakers, live, heard)
        for i, k in matches(heard, rules.gate_deg):
            errors.append(heard[i, k])
            offsets.append(found[k] - true[speaking][i])
            together[live[k], speakers[i]] += 1
        n_justified += len(matches(distances[lately][:, active], rules.gate_deg))
        n_speaking += len(speakers)
        n_active += int(active.sum())
    whole, localisation, cardinality = np.mean(parts or [(0, 0, 0)], axis=0).tolist()
    return TrackingScore(
        whole,
        localisation,
        cardinality,
        switches.count,
        recall=len(errors) / n_speaking if n_speaking else None,
        precision=n_justified / n_active if n_active else None,
        error_deg=float(np.mean(errors)) if errors else None,
        owners=dict(pair for pair, _ in reversed(together.most_common())),
        offsets=np.reshape(offsets, (-1, 3)),
    )


def position_errors(offsets: Floats) -> dict[str, float | None] | None:
    """In metres: those seen from above, and in height. None if no match has two positions."""
    level, height = np.hypot(*offsets[:, :2].T), np.abs(offsets[:, 2])
    level, height = level[np.isfinite(level)], height[np.isfinite(height)]
    if not len(level):
        return None
    return {
        "error_m": float(level.mean()),
        "median_error_m": float(np.median(level)),
        "height_error_m": float(height.mean()) if len(height) else None,
    }


def _usual_step(trajectory: Trajectory) -> float:
    return float(np.median(np.diff(trajectory.times))) if len(trajectory.times) > 1 else 0.0


def _with_pauses(times: Floats, step: float) -> Floats:
    """`times` with their holes filled: a truth may have rows only while somebody speaks."""
    holes = np.flatnonzero(np.diff(times) > (_IRREGULAR * step or np.inf))
    step = max(step, (times[-1] - times[0]) / _MOST_FILLED)
    filled = [np.arange(times[at] + step, times[at + 1] - step / 2, step) for at in holes]
    return np.unique(np.concatenate([times, *filled]))


def _frames(
    trajectories: Mapping[str, Trajectory], times: Floats, rules: Rules, hold: float | None
) -> Iterator[tuple[np.ndarray, ...]]:
    """For each time: who is there, in which direction, whether they talk then or about then, where.

    Without `hold`, a row stands until the next, or before a hole until the next is due.
    """
    nothing = np.zeros(0, bool)
    columns: list[tuple[np.ndarray, ...]] = [
        (
            np.zeros(0, int),
            np.zeros(0, object),
            np.zeros((0, 3)),
            nothing,
            nothing,
            np.zeros((0, 3)),
        )
    ]
    for name, each in trajectories.items():
        usual = _usual_step(each)
        frames, rows = each.held(times, _IRREGULAR * usual if hold is None else hold)
        if hold is None:
            followed = np.diff(each.times, append=np.inf) <= _IRREGULAR * usual
            kept = followed[rows] | (times[frames] - each.times[rows] <= 0.99 * usual + 1e-6)
            frames, rows = frames[kept], rows[kept]
        spoken, reach = each.times[each.talking], _GRACE + 1e-6
        before, after = (np.searchsorted(spoken, times[frames] + s * reach) for s in (-1, 1))
        names, points = np.full(len(rows), name, object), rules.distance.points(each)[rows]
        at = np.full((len(rows), 3), np.nan) if each.position is None else each.position[rows]
        columns.append((frames, names, points, each.talking[rows], after > before, at))
    frame, *values = (np.concatenate(column) for column in zip(*columns, strict=True))
    order = np.argsort(frame, kind="stable")
    edges = np.searchsorted(frame[order], np.arange(len(times) + 1))
    for first, end in pairwise(edges):
        yield tuple(value[order[first:end]] for value in values)
