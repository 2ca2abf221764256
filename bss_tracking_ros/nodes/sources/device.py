"""Pass on a sound card's audio."""

import time

from bss_tracking_ros.core.types import BLOCK, RATE
from bss_tracking_ros.io.sound_card import open_for
from bss_tracking_ros.messages.origin import SECOND
from bss_tracking_ros.nodes.sources.outlet import Outlet
from bss_tracking_ros.nodes.support.base import BaseNode
from bss_tracking_ros.nodes.support.health import ERROR

_CLOCK_JITTER = SECOND // 200  # a smaller change of the clocks' offset is ignored


class DeviceSource:
    """Sends a sound card's audio.

    The card is open from the node's start, so that a wrong name shows at once.
    """

    def __init__(self, node: BaseNode, outlet: Outlet) -> None:
        self._node, self._outlet = node, outlet
        self._started = False
        self._clock_offset = 0  # nanoseconds from the card's monotonic clock to the node's
        self._reopened = 0  # the card's count, when it was last logged
        device, n_channels, rate = map(node.setting, ("device", "n_channels", "sample_rate"))
        self._card = open_for(
            outlet.array,
            device,
            n_channels,
            rate,
            lambda: node.call_soon(self._send_captured),
            outlet.rate,
        )
        node.health.checks.append(self._check)

    def start(self) -> None:
        """Send what comes from now on."""
        self._node.get_logger().info(f"listening to {self._card.stream}")
        self._card.restart()
        self._started = True

    def close(self) -> None:
        """Release the card."""
        self._card.close()

    def _send_captured(self) -> None:
        offset = self._node.health.now() - time.monotonic_ns()
        if abs(offset - self._clock_offset) > _CLOCK_JITTER:
            self._clock_offset = self._steady_offset()
        for captured, frame in self._card.take():
            if self._started:
                self._outlet.send(max(round(captured * SECOND) + self._clock_offset, 0), frame)

    def _steady_offset(self) -> int:
        """The clocks' offset: the median of three readings, since a stall may spoil one."""
        return sorted(self._node.health.now() - time.monotonic_ns() for _ in range(3))[1]

    def _check(self) -> None:
        card, health = self._card, self._node.health
        health.fault("device", card.fault and f"trying to reopen the device: {card.fault}", ERROR)
        if card.reopened > self._reopened:
            self._reopened = card.reopened
            self._node.get_logger().info(f"reopened {card.stream}")
        if self._started and (drops := round(card.dropped * RATE / BLOCK)) > health.drops:
            health.drops = drops
            health.event("behind", "too slow for the device: dropped the oldest audio")
        health.values |= {
            "device": card.stream,
            "overruns": card.overruns,
            "reopened": card.reopened,
        }
