"""The graph's topics."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy

from bss_tracking_ros import msg
from bss_tracking_ros.core.types import SpeakerAudio
from bss_tracking_ros.nodes import messages
from bss_tracking_ros.nodes.messages import Origin

T = TypeVar("T")
Listener = Callable[[Origin, T], None]

DEPTH = 64  # blocks: 2 s

# Reliable, since a lost block is a click in every stream; bounded, so that a slow reader loses the
# oldest blocks and holds nobody up; volatile, since old audio is no use to one who joins late.
QOS = QoSProfile(
    reliability=ReliabilityPolicy.RELIABLE,
    history=HistoryPolicy.KEEP_LAST,
    depth=DEPTH,
    durability=DurabilityPolicy.VOLATILE,
)
# For the robot's own sensors: it takes reliable and best-effort publishers alike.
SENSOR_QOS = QoSProfile(reliability=ReliabilityPolicy.BEST_EFFORT, depth=200)


@dataclass(frozen=True)
class Topic(Generic[T]):
    """A relative name, a message type, and the conversions to it and from it."""

    name: str
    kind: type
    fill: Callable[[Any, T], None]
    read: Callable[[Any], T]
    steady: bool = False  # it has a message for every block, so silence is a fault

    def write(self, origin: Origin, value: T, message: Any = None) -> Any:
        """A message that holds `value`. To fill an old one again is quicker."""
        message = message or self.kind()
        origin.fill(message.header)
        messages.write_span(message.span, value.span)  # type: ignore[attr-defined]
        self.fill(message, value)
        return message


AUDIO = Topic("audio", msg.AudioFrame, messages.write_audio, messages.read_audio, steady=True)
MEASUREMENTS = Topic(
    "measurements",
    msg.Measurements,
    messages.write_measurements,
    messages.read_measurements,
    steady=True,
)
TRACKS = Topic("tracks", msg.Tracks, messages.write_tracks, messages.read_tracks, steady=True)
UTTERANCES = Topic("utterances", msg.Utterance, messages.write_utterance, messages.read_utterance)
TRANSCRIPTS = Topic(
    "transcripts", msg.Transcript, messages.write_transcript, messages.read_transcript
)
HEAD_AUDIO = Topic(
    "head/audio", msg.SpeakerAudio, messages.write_speaker_audio, messages.read_speaker_audio
)


def speaker_topic(slot: int) -> Topic[SpeakerAudio]:
    """The audio topic of one slot."""
    return replace(HEAD_AUDIO, name=f"speakers/slot_{slot}/audio")
