"""Find out whether the graph is connected, before a file starts.

Two processes can discover each other seconds after a third has seen them both, and what is
published until then is lost. So capture asks every process how many subscribers its publishers have
reached. The two topics are hidden, and private to this package.
"""

import json
from collections.abc import Iterable

from rclpy.node import Node, NodeNameNonExistentError
from std_msgs.msg import Empty, String

from bss_tracking_ros.nodes.support.wiring import Wiring

_QUESTION, _ANSWER = "_roll_call/question", "_roll_call/answer"


def answer_roll_calls(node: Node, wiring: Wiring) -> None:
    """Let `node` answer each roll call, for all the publishers of its process."""
    publisher = node.create_publisher(String, _ANSWER, 1)
    node.create_subscription(
        Empty, _QUESTION, lambda _: publisher.publish(String(data=json.dumps(wiring.reached()))), 1
    )


class RollCall:
    """Asks the processes in the namespace of `node` how far their discovery has got."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self.reached: dict[str, int] = {}  # subscribers, by the full name of their topic
        self._questions = node.create_publisher(Empty, _QUESTION, 1)
        node.create_subscription(
            String, _ANSWER, lambda answer: self.reached.update(json.loads(answer.data)), 10
        )

    def ask(self) -> None:
        """Have every process answer. The answers update `reached` as they arrive."""
        self._questions.publish(Empty())

    def topics_of(self, name: str) -> list[str]:
        """The topics of this package's types to which the node `name` subscribes."""
        try:
            topics = self._node.get_subscriber_names_and_types_by_node(
                name, self._node.get_namespace()
            )
        except NodeNameNonExistentError:
            return []
        return [topic for topic, kinds in topics if kinds[0].startswith("bss_tracking_ros/")]

    def connected(self, names: Iterable[str]) -> bool:
        """Whether, by the answers so far, the nodes' topics reach all their subscribers."""
        self.ask()
        return all(
            self.reached.get(topic, 0) >= self._node.count_subscribers(topic)
            for name in names
            for topic in self.topics_of(name)
            if self._node.count_publishers(topic)
        )
