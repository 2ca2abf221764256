"""The stages' types to ROS messages and back. Nothing is rounded on the way."""

import array
from dataclasses import dataclass
from typing import Any

import numpy as np
from std_msgs.msg import Header

from bss_tracking_ros import msg
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.types import Block, Measurements, Span, SpeakerAudio, Track, Tracks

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
SECOND = 1_000_000_000  # nanoseconds


@dataclass(frozen=True)
class Origin:
    """When a span's first sample was captured, in nanoseconds, and in which frame."""

    stamp: int
    frame_id: str

    @classmethod
    def of(cls, header: Header) -> "Origin":
        """From a message's header."""
        return cls(header.stamp.sec * SECOND + header.stamp.nanosec, header.frame_id)

    def moved(self, own: Span, other: Span) -> "Origin":
        """The origin of `other`, given that this is the origin of `own`."""
        shift = other.first_sample * SECOND // other.rate - own.first_sample * SECOND // own.rate
        return Origin(self.stamp + shift, self.frame_id)

    def fill(self, header: Header) -> None:
        """Write it into a message's header."""
        header.stamp.sec, header.stamp.nanosec = divmod(self.stamp, SECOND)
        header.frame_id = self.frame_id


def _packed(values: np.ndarray, code: str) -> "array.array[Any]":
    """rclpy takes an `array.array` whole, and checks anything else item by item."""
    return array.array(code, values.astype(code, copy=False).tobytes())


def _new(kind: type, origin: Origin, span: Span) -> Any:
    message = kind()
    origin.fill(message.header)
    own = message.span
    own.first_sample, own.n_samples = span.first_sample, span.n_samples
    own.sample_rate, own.last = span.rate, span.last
    return message


def _span(message: Any) -> Span:
    own = message.span
    if own.sample_rate == 0:
        raise InputError("its sample_rate is 0")
    return Span(own.first_sample, own.n_samples, own.sample_rate, own.last)


def _samples(message: Any) -> np.ndarray:
    shape = message.span.n_samples, message.n_channels
    if len(message.samples) != shape[0] * shape[1]:
        raise InputError(
            f"it holds {len(message.samples)} values for {shape[0]} samples of {shape[1]} channels"
        )
    return np.frombuffer(message.samples, np.float32).reshape(shape)


def write_audio(origin: Origin, block: Block) -> Any:
    """An `AudioFrame`."""
    message = _new(msg.AudioFrame, origin, block.span)
    message.n_channels = block.samples.shape[1]
    message.samples = _packed(block.samples, "f")
    return message


def read_audio(message: Any) -> Block:
    """From an `AudioFrame`, with all its channels and at its own rate."""
    return Block(_span(message), _samples(message))


def write_measurements(origin: Origin, measurements: Measurements) -> Any:
    """A `Measurements`."""
    message = _new(msg.Measurements, origin, measurements.span)
    for name, code in _COLUMNS.items():
        setattr(message, name, _packed(getattr(measurements, name), code))
    return message


def read_measurements(message: Any) -> Measurements:
    """From a `Measurements`."""
    columns = {name: np.frombuffer(getattr(message, name), code) for name, code in _COLUMNS.items()}
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError("its arrays differ in length")
    if not np.isfinite(np.concatenate(list(columns.values()))).all():
        raise InputError("it holds values that are not finite")
    return Measurements(_span(message), **columns)


def write_tracks(origin: Origin, tracks: Tracks) -> Any:
    """A `Tracks`."""
    message = _new(msg.Tracks, origin, tracks.span)
    message.heading = tracks.heading
    for track in tracks.tracks:
        own = msg.Track(**{name: getattr(track, name) for name in _TRACK_FIELDS})
        own.direction_covariance[[0, 3]] = track.azimuth_variance, track.elevation_variance
        message.tracks.append(own)
    return message


def read_tracks(message: Any) -> Tracks:
    """From a `Tracks`."""
    tracks = tuple(
        Track(
            **{name: getattr(own, name) for name in _TRACK_FIELDS},
            azimuth_variance=float(own.direction_covariance[0]),
            elevation_variance=float(own.direction_covariance[3]),
        )
        for own in message.tracks
    )
    if not np.isfinite([(t.azimuth, t.elevation, t.activity) for t in tracks]).all():
        raise InputError("it holds values that are not finite")
    return Tracks(_span(message), tracks, message.heading)


def write_speaker_audio(origin: Origin, audio: SpeakerAudio) -> Any:
    """A `SpeakerAudio`."""
    message = _new(msg.SpeakerAudio, origin, audio.span)
    message.id, message.slot, message.n_channels = audio.id, audio.slot, 1
    message.samples = _packed(audio.samples, "f")
    return message


def read_speaker_audio(message: Any) -> SpeakerAudio:
    """From a `SpeakerAudio`: its first channel."""
    return SpeakerAudio(_span(message), message.id, message.slot, _samples(message)[:, 0])
