"""A node's line on `/diagnostics`, and the same news in its log."""

import socket
import time
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from bss_tracking_ros.core.types import Span
from bss_tracking_ros.io.levels import CLIPPED, LevelMeter
from bss_tracking_ros.messages.origin import SECOND, Origin

WARN, ERROR = DiagnosticStatus.WARN, DiagnosticStatus.ERROR
PERIOD = 1.0  # seconds between two reports
_SHOWN = 5.0  # seconds for which an event stays in the report, and is not logged again
_REMINDER = 60.0  # seconds after which a lasting fault is logged again
STEADY = Clock(clock_type=ClockType.STEADY_TIME)  # it runs while simulated time stands still


class Health:
    """Counts and faults. Before each report it calls `checks`, which may set `values`."""

    _nested = 0.0  # seconds that other nodes' work took, inside the work that is being timed

    def __init__(self, node: Node) -> None:
        self.gaps = self.drops = self.refused = 0
        self.values: dict[str, object] = {}
        self.state = "running"  # the report's message while nothing is wrong
        self.checks: list[Callable[[], None]] = []
        self.levels = LevelMeter()
        self._node = node
        # The node's time in nanoseconds. Its own clock takes many times as long to read.
        simulated = node.get_parameter("use_sim_time").value
        self.now = (lambda: node.get_clock().now().nanoseconds) if simulated else time.time_ns
        self._faults: dict[str, tuple[bytes, str, float]] = {}  # the level, the text, until when
        self._logged: dict[str, tuple[str, float]] = {}
        self._since, self._busy, self._audio = time.monotonic(), 0.0, 0.0
        self._delays: list[float] = []
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        node.create_timer(PERIOD, self._report, clock=STEADY)

    def work(self, function: Callable[..., None], *arguments: Any) -> None:
        """Call `function`, and count its time as this node's load."""
        outer, Health._nested, start = Health._nested, 0.0, time.perf_counter()
        try:
            function(*arguments)
        finally:
            taken = time.perf_counter() - start
            self._busy += taken - Health._nested
            Health._nested = outer + taken
        if (
            time.monotonic() - self._since > 2 * PERIOD
        ):  # under overload the timer hardly gets a turn
            self._report()

    def spent(self, seconds: float) -> None:
        """Count work that another thread did."""
        self._busy += seconds

    def done(self, origin: Origin, span: Span) -> None:
        """Note that a stretch of the input has been dealt with, for the rate and the delay."""
        duration = span.n_samples / span.rate
        self._audio += duration
        self._delays.append((self.now() - origin.stamp) / SECOND - duration)

    def event(self, key: str, text: str, level: bytes = WARN) -> None:
        """Something went wrong once. It may do so again at any rate, without flooding the log."""
        now = time.monotonic()
        self._faults[key] = level, text, now + _SHOWN
        if now >= self._logged.get(key, ("", 0.0))[1]:
            self._log(key, text, level, now + _SHOWN)

    def fault(self, key: str, text: str | None, level: bytes = WARN) -> None:
        """Something is wrong until this is called with None."""
        if text is None:
            self._faults.pop(key, None)
            self._logged.pop(key, None)
            return
        now = time.monotonic()
        self._faults[key] = level, text, float("inf")
        said, until = self._logged.get(key, ("", 0.0))
        if said != text or now >= until:
            self._log(key, text, level, now + _REMINDER)

    def _log(self, key: str, text: str, level: bytes, until: float) -> None:
        self._logged[key] = text, until
        if level == ERROR:  # rclpy ties each line of code to one severity
            self._node.get_logger().error(text)
        else:
            self._node.get_logger().warning(text)

    def _report(self) -> None:
        if time.monotonic() - self._since < PERIOD / 2:  # ticks that piled up during a stall
            return
        for check in self.checks:
            check()
        levels, clipped = self.levels.read()
        if loud := [channel for channel, share in enumerate(clipped) if share > CLIPPED]:
            self.event("clipping", f"channels {loud} (from 0) clip; lower the gain")
        now = time.monotonic()
        self._faults = {key: each for key, each in self._faults.items() if each[2] > now}
        elapsed = now - self._since
        values = {
            "input rate (audio s/s)": f"{self._audio / elapsed:.2f}",
            "levels (dBFS)": " ".join(f"{level:.0f}" for level in levels),
            "gaps": self.gaps,
            "drops": self.drops,
            "refused": self.refused,
            "load (%)": f"{100 * self._busy / elapsed:.1f}",
            "delay (ms)": f"{1000 * max(self._delays):.1f}" if self._delays else "",
        }
        self._since, self._busy, self._audio, self._delays = now, 0.0, 0.0, []
        if self._publisher.get_subscription_count():
            self._publish(values | self.values)

    def _publish(self, values: dict[str, object]) -> None:
        faults = sorted(self._faults.values(), key=lambda each: each[0], reverse=True)
        status = DiagnosticStatus(
            level=faults[0][0] if faults else DiagnosticStatus.OK,
            name=f"bss_tracking_ros: {self._node.get_fully_qualified_name()}",
            message="; ".join(text for _, text, _ in faults) or self.state,
            hardware_id=socket.gethostname(),
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(report)
