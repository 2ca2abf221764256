"""When and where a message's audio was captured."""

from dataclasses import dataclass
from typing import Any

from bss_tracking_ros.core.types import Span

ARRAY_FRAME = "microphone_array"  # unless the user names another
SECOND = 1_000_000_000  # nanoseconds


@dataclass(frozen=True)
class Origin:
    """When a span's first sample was captured, in nanoseconds, and in which frame."""

    stamp: int
    frame_id: str

    @classmethod
    def of(cls, header: Any) -> "Origin":
        """Read the origin from a message's header."""
        return cls(header.stamp.sec * SECOND + header.stamp.nanosec, header.frame_id)

    def end_of(self, span: Span) -> float:
        """The time in seconds at which `span` ends, given that this is its origin."""
        return self.stamp / SECOND + span.n_samples / span.rate

    def moved(self, span: Span, other: Span) -> "Origin":
        """The origin of `other`, given that this is the origin of `span`."""
        shift = other.first_sample * SECOND // other.rate - span.first_sample * SECOND // span.rate
        return Origin(self.stamp + shift, self.frame_id)

    def fill(self, header: Any) -> None:
        """Write the stamp and the frame into a message's header."""
        header.stamp.sec, header.stamp.nanosec = divmod(self.stamp, SECOND)
        header.frame_id = self.frame_id


def seconds_of(header: Any) -> float:
    """A header's stamp, in seconds."""
    return header.stamp.sec + header.stamp.nanosec / SECOND
