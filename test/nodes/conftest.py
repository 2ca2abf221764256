"""These tests run the built nodes on real rclpy, with discovery on localhost."""

import os
import time

import pytest
from scenes import ROOT


@pytest.fixture(scope="session")
def ros(tmp_path_factory):
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from bss_tracking_ros.nodes.harness.processes import keep_to_this_machine

    keep_to_this_machine()
    os.environ["ROS_HOME"] = str(tmp_path_factory.mktemp("ros_home"))
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    yield
    rclpy.shutdown()


class Graph:
    """Nodes in a namespace of their own, and a recorder that hears them.

    `start` runs them as processes, and `make` in this one, which is quicker.
    """

    def __init__(self, folder):
        from diagnostic_msgs.msg import DiagnosticArray
        from rclpy.executors import SingleThreadedExecutor

        from bss_tracking_ros.nodes.harness.recorder import Recorder

        self.namespace = f"/{folder.name}_{os.getpid()}"
        self.made, self.health = {}, {}
        self.tracks, self.audio, self.processes = [], [], []
        self.node = Recorder(
            lambda *heard: self.tracks.append(heard),
            lambda *heard: self.audio.append(heard),
            namespace=self.namespace,
        )
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._log = folder / "log"
        self._log.touch()
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_health, 100)

    def _on_health(self, report):
        for status in report.status:
            namespace, _, name = status.name.partition(": ")[2].rpartition("/")
            if namespace == self.namespace:
                values = {each.key: each.value for each in status.values}
                self.health[name] = values | {"level": status.level, "message": status.message}

    def says(self, node, text):
        self.until(lambda: text in self.health.get(node, {}).get("message", ""))

    def count(self, node, key):
        return int(self.health.get(node, {}).get(key) or 0)

    def make(self, *names, **parameters):
        from rclpy.parameter import Parameter

        from bss_tracking_ros.nodes.main import make_node
        from bss_tracking_ros.nodes.support.wiring import Wiring

        given = {"array": "respeaker_usb_4"} | parameters
        overrides = [
            Parameter(name, value=str(value) if isinstance(value, os.PathLike) else value)
            for name, value in given.items()
        ]
        wiring = Wiring(namespace=self.namespace, parameter_overrides=overrides)
        for name in names:
            self.made[name] = make_node(name, wiring)
            self._executor.add_node(self.made[name])

    def publisher(self, kind, topic, listeners=1, qos=None):
        from bss_tracking_ros.nodes.support.topics import QOS

        made = self.node.create_publisher(kind, topic, qos or QOS)
        self.until(lambda: made.get_subscription_count() >= listeners)
        return made

    def values(self, topic):
        """What comes on one of this package's topics, as pairs of an origin and a value."""
        heard = []
        self.node.listen(topic, lambda *pair: heard.append(pair))
        return heard

    def settle(self, seconds=0.3):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)

    @property
    def log(self):
        return self._log.read_text()

    def start(self, *executables, arguments=(), **parameters):
        from bss_tracking_ros.nodes.harness.processes import start

        parameters = {"array": "respeaker_usb_4"} | parameters
        given = {name: value for name, value in parameters.items() if value is not None}
        with self._log.open("ab") as log:
            for name in executables:
                own = ["-r", f"__ns:={self.namespace}", *arguments]
                self.processes.append(start(name, given, log, own))

    def listen(self, kind, topic, qos=1000):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def until(self, condition):
        deadline = time.monotonic() + (180 if self.processes else 30)  # a first start compiles
        while not condition():
            assert time.monotonic() < deadline, f"{self.log}{self.health}"
            self._executor.spin_once(timeout_sec=0.05)

    def call(self, kind, service, **fields):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        for _ in range(20):  # a reply is lost if the server has not yet discovered the client
            future, patience = client.call_async(kind.Request(**fields)), time.monotonic() + 2
            self.until(lambda f=future, p=patience: f.done() or time.monotonic() > p)
            if future.done():
                return future.result()
        raise AssertionError(f"{service} does not answer")

    def destroy(self):
        for node in self.made.values():
            self._executor.remove_node(node)
            node.destroy_node()
        self.made.clear()
        self.settle(0.1)
        self.health.clear()

    def stop(self):
        from bss_tracking_ros.nodes.harness.processes import stop

        return stop(self.processes)


@pytest.fixture
def graph(ros, tmp_path, monkeypatch):
    # Processes take the sources, as the tests do, so that no kernel is compiled for the copy too.
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    graph = Graph(tmp_path)
    yield graph
    graph.stop()
    graph.destroy()
    graph.node.destroy_node()
