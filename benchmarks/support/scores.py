"""Score tracks and separated speech that are in memory, as docs/benchmarks.md defines it."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.optimize import linear_sum_assignment

from bss_tracking_ros import Result
from bss_tracking_ros.core.types import RATE, TALKING, Floats
from bss_tracking_ros.evaluation.tracking_metrics import Rules, matches
from bss_tracking_ros.evaluation.trajectories import Trajectory

Id = TypeVar("Id", bound=Hashable)

_RULES = Rules()  # the gate and the hold time of `bss-tracking evaluate`
_GRACE = 0.5  # seconds around a talker's speech in which their track may be active


class TrackScore(NamedTuple):
    """Without talkers, every figure but `extra_ids` is NaN."""

    recall: float
    precision: float
    identity: float
    error_deg: float  # the gate, if no track ever lies on a talker
    extra_ids: int
    talker_of_track: dict  # by id, the index of the talker whom the track followed longest


class AudioScore(NamedTuple):
    """Means over the talkers, of whom one without a stream gains nothing."""

    sdr_gain: float  # dB
    stoi_gain: float


def trajectories(results: Iterable[Result]) -> dict[int, Trajectory]:
    """A pipeline's tracks by id, with the rows that `tracks.csv` would have."""
    rows = defaultdict(list)
    for result in results:
        for track in result.tracks if result.span.n_samples else ():
            rows[track.id].append((result.span.end_time, track.azimuth, track.activity))
    columns = {track_id: np.array(table).T for track_id, table in rows.items()}
    return {
        track_id: Trajectory(times, azimuth, None, activity >= TALKING)
        for track_id, (times, azimuth, activity) in columns.items()
    }


def score_tracks(truth: Iterable[Trajectory], tracks: Mapping[Id, Trajectory]) -> TrackScore:
    """Compare azimuths at the truth's times, which must be the same for every talker.

    The truth of a scene is `read_truth(path).values()`. The tracks come from `read_tracks(path)`
    or from `trajectories`.
    """
    talkers = list(truth)
    if not talkers:
        return TrackScore(np.nan, np.nan, np.nan, np.nan, len(tracks), {})
    times = talkers[0].times
    if not all(np.array_equal(talker.times, times) for talker in talkers):
        raise ValueError("every talker needs rows at the same times")
    speaking = np.stack([talker.talking for talker in talkers], axis=1)
    near_speech = np.stack([_near_speech(talker) for talker in talkers], axis=1)
    true_azimuth = np.stack([talker.azimuth for talker in talkers], axis=1)

    # Degrees between each track and each talker, and infinity where the track has no row.
    errors = np.full((len(times), len(tracks), len(talkers)), np.inf)
    active = np.zeros((len(times), len(tracks)), bool)
    for index, track in enumerate(tracks.values()):
        frames, rows = track.held(times, _RULES.hold)
        difference = track.azimuth[rows, None] - true_azimuth[frames]
        errors[frames, index] = np.abs(np.angle(np.exp(1j * difference), deg=True))
        active[frames, index] = track.talking[rows]

    on_speech = _matched(errors, speaking[:, None])
    justified = _matched(errors, active[:, :, None] & near_speech[:, None])
    frames_together, n_speaking = on_speech.sum(axis=0), max(speaking.sum(), 1)
    best_ids = linear_sum_assignment(frames_together, maximize=True)
    return TrackScore(
        recall=float(on_speech.sum() / n_speaking),
        precision=float(justified.sum() / max(active.sum(), 1)),
        identity=float(frames_together[best_ids].sum() / n_speaking),
        error_deg=float(errors[on_speech].mean()) if on_speech.any() else _RULES.gate_deg,
        extra_ids=max(len(tracks) - len(talkers), 0),
        talker_of_track={
            track_id: int(counts.argmax())
            for track_id, counts in zip(tracks, frames_together, strict=True)
            if counts.any()
        },
    )


def speaker_audio(results: Iterable[Result], n_samples: int) -> dict[int, Floats]:
    """A pipeline's audio by id, each (n_samples,) and in step with the input."""
    audio: dict[int, Floats] = defaultdict(lambda: np.zeros(n_samples))
    for piece in (piece for result in results for piece in result.audio):
        place = audio[piece.id][piece.span.first_sample : piece.span.end_sample]
        place += piece.samples[: len(place)]
    return dict(audio)


def talker_streams(
    audio: Mapping[Id, Floats], talker_of_track: Mapping[Id, int], shape: tuple[int, ...]
) -> Floats:
    """For each talker the sum of their tracks' audio, with `shape` (n_talkers, n_samples)."""
    streams = np.zeros(shape)
    for track_id, talker in talker_of_track.items():
        samples = audio[track_id][: shape[1]]
        streams[talker, : len(samples)] += samples
    return streams


def score_audio(references: Floats, streams: Floats, microphone: Floats) -> AudioScore:
    """The gains of `streams` (n_talkers, n_samples) over `microphone` (n_samples,), at 16 kHz."""
    from bss_tracking_ros.evaluation.audio_metrics import score_streams  # needs the extra

    pairs = score_streams(references, streams, microphone, RATE)
    sdr = [_gain(stream.sdr, unprocessed.sdr) for stream, unprocessed in pairs]
    stoi = [_gain(stream.stoi, unprocessed.stoi) for stream, unprocessed in pairs]
    return AudioScore(float(np.mean(sdr)), float(np.mean(stoi)))


def _gain(after: float | None, before: float | None) -> float:
    return 0.0 if after is None or before is None else after - before


def _near_speech(talker: Trajectory) -> np.ndarray:
    """For each row, whether the talker speaks within `_GRACE` of it."""
    spoken, reach = talker.times[talker.talking], _GRACE + 1e-6
    first, end = np.searchsorted(spoken, [talker.times - reach, talker.times + reach])
    return end > first


def _matched(errors: Floats, eligible: np.ndarray) -> np.ndarray:
    """Which eligible pairs (n_times, n_tracks, n_talkers) match, one to one within the gate."""
    errors = np.where(eligible, errors, np.inf)
    matched = errors <= _RULES.gate_deg
    contested = (matched.sum(axis=1) > 1).any(axis=1) | (matched.sum(axis=2) > 1).any(axis=1)
    for frame in np.flatnonzero(contested):
        matched[frame] = False
        for track, talker in matches(errors[frame], _RULES.gate_deg):
            matched[frame, track, talker] = True
    return matched
