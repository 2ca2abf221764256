"""The graph's topics, and how values travel on them: as messages, or in memory in one process."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy

from bss_tracking_ros import msg
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.types import SpeakerAudio
from bss_tracking_ros.nodes import messages
from bss_tracking_ros.nodes.messages import Origin

T = TypeVar("T")
Listener = Callable[[Origin, T], None]

DEPTH = 64  # blocks: 2 s
LOG_PERIOD = 5.0  # seconds between two lines about the same fault

# Reliable, since a lost block is a click in every stream; bounded, so that a slow reader loses the
# oldest blocks and holds nobody up; volatile, since old audio is no use to one who joins late.
QOS = QoSProfile(
    reliability=ReliabilityPolicy.RELIABLE,
    history=HistoryPolicy.KEEP_LAST,
    depth=DEPTH,
    durability=DurabilityPolicy.VOLATILE,
)


@dataclass(frozen=True)
class Topic(Generic[T]):
    """A relative name, a message type, and the conversions to it and from it."""

    name: str
    kind: type
    write: Callable[[Origin, T], Any]
    read: Callable[[Any], T]


AUDIO = Topic("audio", msg.AudioFrame, messages.write_audio, messages.read_audio)
MEASUREMENTS = Topic(
    "measurements", msg.Measurements, messages.write_measurements, messages.read_measurements
)
TRACKS = Topic("tracks", msg.Tracks, messages.write_tracks, messages.read_tracks)


def speaker_topic(slot: int) -> Topic[SpeakerAudio]:
    """The audio topic of one slot."""
    return Topic(
        f"speakers/slot_{slot}/audio",
        msg.SpeakerAudio,
        messages.write_speaker_audio,
        messages.read_speaker_audio,
    )


class Wiring:
    """Connects the nodes of one process. A topic's publisher must be made before its listeners."""

    def __init__(self) -> None:
        self.listening: set[str] = set()  # the nodes that take their input in memory
        self._published: dict[str, Publisher] = {}
        self._listeners: dict[str, list[Listener[Any]]] = defaultdict(list)

    def reached(self) -> dict[str, int]:
        """How many subscribers each topic that is published here has, by its full name."""
        return {name: each.get_subscription_count() for name, each in self._published.items()}

    def publisher(self, node: Node, topic: Topic[T]) -> Listener[T]:
        """A function that publishes. It builds a message only if somebody subscribes."""
        publisher = node.create_publisher(topic.kind, topic.name, QOS)
        name = node.resolve_topic_name(topic.name)
        self._published[name] = publisher
        listeners = self._listeners[name]

        def publish(origin: Origin, value: T) -> None:
            for listener in listeners:
                listener(origin, value)
            if publisher.get_subscription_count():
                publisher.publish(topic.write(origin, value))

        return publish

    def subscribe(self, node: Node, topic: Topic[T], listener: Listener[T]) -> None:
        """Call `listener` with each value. One that cannot be used is logged and passed over."""
        name = node.resolve_topic_name(topic.name)

        def receive(message: Any) -> None:
            try:
                listener(Origin.of(message.header), topic.read(message))
            except InputError as error:
                node.get_logger().error(
                    f"refused a message on {name}: {error}", throttle_duration_sec=LOG_PERIOD
                )

        if name in self._published:
            self._listeners[name].append(listener)
            self.listening.add(node.get_name())
        else:
            node.create_subscription(topic.kind, topic.name, receive, QOS)
