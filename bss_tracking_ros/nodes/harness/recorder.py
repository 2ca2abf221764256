"""A node that hands the graph's output to Python functions: for the demo, tests and benchmarks."""

from typing import TypeVar

from rclpy.node import Node

from bss_tracking_ros.core.types import SpeakerAudio, Tracks
from bss_tracking_ros.messages.origin import Origin
from bss_tracking_ros.nodes.support.settings import SETTINGS
from bss_tracking_ros.nodes.support.topics import QOS, TRACKS, Listener, Topic, speaker_topic

T = TypeVar("T")

# A value for the capture node's `wait_for`, by which it also waits for the recorder.
WAIT_FOR = f"{SETTINGS['wait_for'].default}, recorder"


class Recorder(Node):
    """Listens to the tracks and to `slots` audio topics."""

    def __init__(
        self,
        on_tracks: Listener[Tracks],
        on_audio: Listener[SpeakerAudio],
        slots: int = 4,
        namespace: str = "",
    ) -> None:
        super().__init__("recorder", namespace=namespace)
        self._on_tracks, self._on_audio = on_tracks, on_audio
        self._final: Tracks | None = None
        self._ended_at: dict[int, int] = {}  # by id, the sample at which a stream ended
        for slot in range(slots):
            self.listen(speaker_topic(slot), self._take_audio)
        self.listen(TRACKS, self._take_tracks)

    def listen(self, topic: Topic[T], listener: Listener[T]) -> None:
        """Call `listener` with each value on `topic`."""
        self.create_subscription(
            topic.kind, topic.name, lambda m: listener(Origin.of(m.header), topic.read(m)), QOS
        )

    @property
    def finished(self) -> bool:
        """Whether the input has ended, and every speaker's stream with it."""
        final = self._final
        return final is not None and all(
            self._ended_at.get(track.id) == final.span.end_sample for track in final.tracks
        )

    def _take_tracks(self, origin: Origin, tracks: Tracks) -> None:
        self._final = tracks if tracks.span.last else None
        self._on_tracks(origin, tracks)

    def _take_audio(self, origin: Origin, audio: SpeakerAudio) -> None:
        if audio.span.last:
            self._ended_at[audio.id] = audio.span.end_sample
        self._on_audio(origin, audio)
