"""The interface that audio files and bags share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

from bss_tracking_ros.core.types import AT_REST, Frame, RobotPose


class Recording(ABC):
    """Stored audio, with the array's heading if it is known. Close it after use."""

    rate: int  # Hz
    n_channels: int
    duration: float  # seconds; a bag's is an estimate
    frame_id = ""
    topic = ""  # a bag's audio topic
    n_not_finite = 0  # samples that were NaN or infinite
    notes: Sequence[str] = ()  # what was chosen for the user

    @abstractmethod
    def frames(self) -> Iterator[Frame]:
        """Yield all channels from sample 0 on, with any gaps. The last frame ends the input."""

    @abstractmethod
    def warnings(self) -> list[str]:
        """Warnings about the frames that have been read so far."""

    def pose(self, time: float, logged: int) -> RobotPose:
        """The robot's pose at a `time` on the audio's clock, for audio that was `logged` then."""
        return AT_REST

    def close(self) -> None:  # noqa: B027
        """Close its files."""
