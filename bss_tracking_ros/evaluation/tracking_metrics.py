"""Score tracks against talkers: OSPA, CLEAR MOT's id switches, recall, precision and error."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.evaluation.trajectories import Distance, Trajectory, degrees_between

_GRACE = 0.5  # seconds around a talker's speech in which their track may be active
_GAP_STEPS = 5  # a talker is absent in a gap between rows that is longer than so many usual steps
_MIN_RANGE = 1.0  # metres; the angle between two positions is never more than from this range
_MAX_FILLED = 1_000_000  # the most times that are added to fill the truth's gaps


@dataclass(frozen=True)
class Rules:
    """What the figures depend on."""

    distance: Distance = field(default_factory=Distance)
    cutoff_deg: float = 30.0  # OSPA's cutoff
    order: float = 1.0  # OSPA's order
    gate_deg: float = 20.0  # a track and a talker further apart do not match
    hold: float = 0.1  # seconds for which a track's row stands


@dataclass(frozen=True)
class TrackingScore:
    """The tracking figures. One is None where there is nothing to average it over."""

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


class _Frame(NamedTuple):
    """The n talkers, or tracks, that are present at one time."""

    names: np.ndarray  # (n,)
    directions: Floats  # (n, 3): unit vectors from `Distance.points`
    talking: np.ndarray  # (n,)
    near_speech: np.ndarray  # (n,): whether they talk within `_GRACE` of this time
    positions: Floats  # (n, 3) in metres; NaN where there is none


def ospa(distances: Floats, cutoff: float, order: float = 1.0) -> tuple[float, float, float]:
    """OSPA (Schuhmacher, Vo and Vo, 2008) with its localisation and its cardinality part.

    `distances` (n_first, n_second) is between the members of two sets, which may be empty.
    """
    fewer, more = sorted(distances.shape)
    if not more:
        return 0.0, 0.0, 0.0
    cost = np.minimum(distances, cutoff) ** order
    localisation = float(cost[linear_sum_assignment(cost)].sum()) / more
    cardinality = cutoff**order * (more - fewer) / more
    return (
        (localisation + cardinality) ** (1 / order),
        localisation ** (1 / order),
        cardinality ** (1 / order),
    )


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
    """Score `tracks` against `truth`, at each of the truth's times and in its pauses.

    If there are no talkers, the tracks' times are used.
    """
    times, track_times = (
        np.unique(np.concatenate([[], *(rows.times for rows in table.values())]))
        for table in (truth, tracks)
    )
    times = _with_pauses(times, max(map(_usual_step, truth.values()))) if truth else track_times
    switches = SwitchCounter(rules.gate_deg)
    match_counts: Counter[tuple[str, str]] = Counter()
    ospa_parts, errors, offsets = [], [], []
    n_speaking = n_active = n_justified = 0
    frames = zip(
        _frames(truth, times, rules, None), _frames(tracks, times, rules, rules.hold), strict=True
    )
    for true, estimated in frames:
        # Near the origin of several arrays, a small step is a large angle.
        apart = np.linalg.norm(true.positions[:, None, :2] - estimated.positions[:, :2], axis=-1)
        angles = degrees_between(true.directions, estimated.directions)
        distances = np.fmin(angles, np.degrees(apart / _MIN_RANGE))
        speaking, active = true.talking, estimated.talking
        speakers, ids = true.names[speaking].tolist(), estimated.names.tolist()
        to_speakers = distances[speaking]
        if speaking.any() or active.any():
            ospa_parts.append(ospa(to_speakers[:, active], rules.cutoff_deg, rules.order))
        switches.add(speakers, ids, to_speakers)
        for i, k in matches(to_speakers, rules.gate_deg):
            errors.append(to_speakers[i, k])
            offsets.append(estimated.positions[k] - true.positions[speaking][i])
            match_counts[ids[k], speakers[i]] += 1
        n_justified += len(matches(distances[true.near_speech][:, active], rules.gate_deg))
        n_speaking += len(speakers)
        n_active += int(active.sum())
    total, localisation, cardinality = np.mean(ospa_parts or [(0, 0, 0)], axis=0).tolist()
    return TrackingScore(
        total,
        localisation,
        cardinality,
        switches.count,
        recall=len(errors) / n_speaking if n_speaking else None,
        precision=n_justified / n_active if n_active else None,
        error_deg=float(np.mean(errors)) if errors else None,
        owners=dict(pair for pair, _ in reversed(match_counts.most_common())),
        offsets=np.reshape(offsets, (-1, 3)),
    )


def position_errors(offsets: Floats) -> dict[str, float | None] | None:
    """The horizontal and the height errors in metres, from `offsets` (n_matches, 3).

    None if no match has both positions.
    """
    horizontal, height = np.hypot(*offsets[:, :2].T), np.abs(offsets[:, 2])
    horizontal, height = horizontal[np.isfinite(horizontal)], height[np.isfinite(height)]
    if not len(horizontal):
        return None
    return {
        "error_m": float(horizontal.mean()),
        "median_error_m": float(np.median(horizontal)),
        "height_error_m": float(height.mean()) if len(height) else None,
    }


def _usual_step(trajectory: Trajectory) -> float:
    return float(np.median(np.diff(trajectory.times))) if len(trajectory.times) > 1 else 0.0


def _with_pauses(times: Floats, step: float) -> Floats:
    """`times` with their holes filled: a truth may have rows only while somebody speaks."""
    holes = np.flatnonzero(np.diff(times) > (_GAP_STEPS * step or np.inf))
    step = max(step, (times[-1] - times[0]) / _MAX_FILLED)
    filled = [np.arange(times[at] + step, times[at + 1] - step / 2, step) for at in holes]
    return np.unique(np.concatenate([times, *filled]))


def _frames(
    trajectories: Mapping[str, Trajectory], times: Floats, rules: Rules, hold: float | None
) -> Iterator[_Frame]:
    """Yield a frame for each of `times`.

    A row stands for `hold` seconds. Without `hold` it stands until the next row, or before a gap
    until the next is due.
    """
    flags, vectors = np.zeros(0, bool), np.zeros((0, 3))
    # Each trajectory adds the indexes of its times, and then the fields of `_Frame` at those times.
    columns: list[tuple[np.ndarray, ...]] = [
        (np.zeros(0, int), np.zeros(0, object), vectors, flags, flags, vectors)
    ]
    for name, trajectory in trajectories.items():
        usual = _usual_step(trajectory)
        frames, rows = trajectory.held(times, _GAP_STEPS * usual if hold is None else hold)
        if hold is None:
            followed = np.diff(trajectory.times, append=np.inf) <= _GAP_STEPS * usual
            kept = followed[rows] | (times[frames] - trajectory.times[rows] <= 0.99 * usual + 1e-6)
            frames, rows = frames[kept], rows[kept]
        spoken, reach = trajectory.times[trajectory.talking], _GRACE + 1e-6
        before, after = (np.searchsorted(spoken, times[frames] + s * reach) for s in (-1, 1))
        names, points = np.full(len(rows), name, object), rules.distance.points(trajectory)[rows]
        positions = np.full((len(rows), 3), np.nan)
        if trajectory.position is not None:
            positions = trajectory.position[rows]
        columns.append((frames, names, points, trajectory.talking[rows], after > before, positions))
    frame, *values = (np.concatenate(column) for column in zip(*columns, strict=True))
    order = np.argsort(frame, kind="stable")
    edges = np.searchsorted(frame[order], np.arange(len(times) + 1))
    for first, end in pairwise(edges):
        yield _Frame(*(value[order[first:end]] for value in values))
