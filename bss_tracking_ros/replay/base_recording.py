"""The interface that audio files and bags share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

from bss_tracking_ros.core.types import Frame


class Recording(ABC):
    """Close it after use."""

    rate: int
    n_channels: int
    duration: float  # seconds; a bag's is an estimate
    frame_id = ""
    fixed_frame = ""  # that the heading is in
    topic = ""  # of a bag
    not_numbers = 0  # samples that were NaN or infinite
    notes: Sequence[str] = ()  # what was chosen for the user

    @abstractmethod
    def frames(self) -> Iterator[Frame]:
        """All its channels, from sample 0 and with any gaps. The last one ends the input."""

    @abstractmethod
    def warnings(self) -> list[str]:
        """What was amiss in the frames that have been read."""

    def heading(self, time: float, logged: int) -> tuple[float, float]:
        """The array's heading at a time on its clock, and the angle that it has turned."""
        return 0.0, 0.0

    def close(self) -> None:  # noqa: B027
        """Let go of its files."""
