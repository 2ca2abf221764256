"""The stages' types to ROS messages and back. Nothing is rounded on the way."""

import array
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.framing import check_rate
from bss_tracking_ros.core.types import (
    Block,
    Measurements,
    Point,
    Pose,
    Span,
    SpeakerAudio,
    Track,
    Tracks,
    Transcript,
    Utterance,
)
from bss_tracking_ros.io.pcm import check_channels

_COLUMNS = {
    "frequency": "f",
    "azimuth": "f",
    "elevation": "f",
    "spread": "f",
    "weight": "f",
    "array": "B",
    "offset": "i",
}
_TRACK_FIELDS = ("id", "slot", "azimuth", "elevation", "activity", "azimuth_rate")
_LAST_SAMPLE = 1 << 52  # so that a float holds it exactly

Kinds = Callable[[str], Any]  # the class for a name such as `std_msgs/msg/Header`


def packed(values: np.ndarray, code: str) -> "array.array[Any]":
    """rclpy takes an `array.array` whole, and checks anything else item by item."""
    return array.array(code, values.astype(code, copy=False).tobytes())


def write_span(own: Any, span: Span) -> None:
    """Fill a `Span`."""
    own.first_sample, own.n_samples = span.first_sample, span.n_samples
    own.sample_rate, own.last = span.rate, span.last


def _span(message: Any) -> Span:
    own = message.span
    check_rate(own.sample_rate)
    if own.first_sample > _LAST_SAMPLE:
        raise InputError(f"its first_sample is {own.first_sample}, which no capture reaches")
    return Span(own.first_sample, own.n_samples, own.sample_rate, own.last)


def _samples(message: Any, n_channels: int) -> np.ndarray:
    check_channels(n_channels)
    shape = message.span.n_samples, n_channels
    if len(message.samples) != shape[0] * shape[1]:
        raise InputError(
            f"it holds {len(message.samples)} values for {shape[0]} samples of {shape[1]} channels"
        )
    return np.frombuffer(message.samples, np.float32).reshape(shape)


def _speech(message: Any, n_channels: int) -> np.ndarray:
    samples = _samples(message, n_channels)[:, 0]
    if not np.isfinite(samples).all():
        raise InputError("it holds values that are not finite")
    return samples


def write_audio(message: Any, block: Block) -> None:
    """Fill the rest of an `AudioFrame`."""
    message.n_channels = block.samples.shape[1]
    message.samples = packed(block.samples, "f")


def read_audio(message: Any) -> Block:
    """From an `AudioFrame`, with all its channels and at its own rate."""
    return Block(_span(message), _samples(message, message.n_channels))


def _resize(items: list[Any], count: int, kinds: Kinds, kind: str) -> list[Any]:
    """A message is filled again and again, and keeps the items that it has."""
    items[count:] = [kinds(kind)() for _ in range(count - len(items))]
    return items


def _write_point(message: Any, point: Sequence[float]) -> None:
    message.x, message.y, message.z = point[:3]


def _point(message: Any) -> Point:
    return message.x, message.y, message.z


def _write_extra(channels: list[Any], extra: Mapping[str, np.ndarray], kinds: Kinds) -> None:
    own = _resize(channels, len(extra), kinds, "sensor_msgs/msg/ChannelFloat32")
    for each, (name, values) in zip(own, extra.items(), strict=True):
        each.name, each.values = name, packed(values, "f")


def _extra(channels: Sequence[Any]) -> dict[str, np.ndarray]:
    return {each.name: np.frombuffer(each.values, np.float32) for each in channels}


def write_measurements(message: Any, measurements: Measurements, kinds: Kinds) -> None:
    """Fill the rest of a `Measurements`."""
    poses = _resize(message.array_poses, len(measurements.poses), kinds, "geometry_msgs/msg/Pose")
    for own, pose in zip(poses, measurements.poses, strict=True):
        _write_point(own.position, pose.position)
        _write_point(own.orientation, pose.orientation)
        own.orientation.w = pose.orientation[3]
    for name, code in _COLUMNS.items():
        setattr(message, name, packed(getattr(measurements, name), code))
    _write_extra(message.block_extra, measurements.block_extra, kinds)


def read_measurements(message: Any) -> Measurements:
    """From a `Measurements`."""
    columns = {name: np.frombuffer(getattr(message, name), code) for name, code in _COLUMNS.items()}
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError("its arrays differ in length")
    if not np.isfinite(np.concatenate(list(columns.values()))).all():
        raise InputError("it holds values that are not finite")
    if min(columns[name].min(initial=0) for name in ("weight", "spread")) < 0:
        raise InputError("it holds a negative weight or spread")
    poses = tuple(
        Pose(_point(own.position), (*_point(own.orientation), own.orientation.w))
        for own in message.array_poses
    )
    if not all(math.isfinite(sum(at + turn)) and any(turn) for at, turn in poses):
        raise InputError("it holds a pose that is not finite, or has no orientation")
    if poses and (last := columns["array"].max(initial=0)) >= len(poses):
        raise InputError(f"it names array {last} (from 0), but has {len(poses)} poses")
    extra = _extra(message.block_extra)
    return Measurements(_span(message), **columns, poses=poses, block_extra=extra)


def _write_track(message: Any, track: Track) -> None:
    for name in _TRACK_FIELDS:
        setattr(message, name, getattr(track, name))
    covariance = message.direction_covariance
    covariance[0], covariance[3] = track.azimuth_variance, track.elevation_variance
    if track.position or message.has_position:
        message.has_position = track.position is not None
        _write_point(message.position, track.position or (0.0, 0.0, 0.0))
        _write_point(message.velocity, track.velocity)
        message.position_covariance[:] = track.position_covariance


def _read_track(message: Any) -> Track:
    variances = message.direction_covariance.tolist()[::3]
    values = [*(getattr(message, name) for name in _TRACK_FIELDS), *variances]
    place: tuple[Any, ...] = ()
    if message.has_position:
        covariance = tuple(message.position_covariance.tolist())
        place = _point(message.position), _point(message.velocity), covariance
    if not math.isfinite(sum(values) + sum(map(sum, place))):
        raise InputError("it holds values that are not finite")
    return Track(*values, *place)


def write_tracks(message: Any, tracks: Tracks, kinds: Kinds) -> None:
    """Fill the rest of a `Tracks`."""
    message.heading, message.fixed_frame_id = tracks.heading, tracks.fixed_frame
    own = _resize(message.tracks, len(tracks.tracks), kinds, "bss_tracking_ros/msg/Track")
    for each, track in zip(own, tracks.tracks, strict=True):
        _write_track(each, track)
    _write_extra(message.extra, tracks.extra, kinds)


def read_tracks(message: Any) -> Tracks:
    """From a `Tracks`."""
    tracks = tuple(map(_read_track, message.tracks))
    if not len({t.id for t in tracks}) == len({t.slot for t in tracks}) == len(tracks):
        raise InputError("two of its tracks have the same id or slot")
    if not math.isfinite(message.heading):
        raise InputError("its heading is not finite")
    extra = _extra(message.extra)
    return Tracks(_span(message), tracks, message.heading, message.fixed_frame_id, extra)


def write_speaker_audio(message: Any, audio: SpeakerAudio) -> None:
    """Fill the rest of a `SpeakerAudio`."""
    message.id, message.slot, message.n_channels = audio.id, audio.slot, 1
    message.samples = packed(audio.samples, "f")


def read_speaker_audio(message: Any) -> SpeakerAudio:
    """From a `SpeakerAudio`: its first channel."""
    samples = _speech(message, message.n_channels)
    return SpeakerAudio(_span(message), message.id, message.slot, samples)


def write_utterance(message: Any, utterance: Utterance) -> None:
    """Fill the rest of an `Utterance`."""
    _write_track(message.track, utterance.track)
    message.samples = packed(utterance.samples, "f")


def read_utterance(message: Any) -> Utterance:
    """From an `Utterance`."""
    return Utterance(_span(message), _read_track(message.track), _speech(message, 1))


def write_transcript(message: Any, transcript: Transcript) -> None:
    """Fill the rest of a `Transcript`."""
    _write_track(message.track, transcript.track)
    message.text = transcript.text
    message.language, message.confidence = transcript.language, transcript.confidence


def read_transcript(message: Any) -> Transcript:
    """From a `Transcript`."""
    track = _read_track(message.track)
    return Transcript(_span(message), track, message.text, message.language, message.confidence)
