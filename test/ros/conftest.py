"""These tests run the built nodes on real rclpy, with discovery on localhost."""

import time

import pytest


@pytest.fixture(scope="session")
def ros():
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from bss_tracking_ros.nodes.processes import keep_to_this_machine

    keep_to_this_machine()
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    yield
    rclpy.shutdown()


class Graph:
    """Node processes in a namespace of their own, and a recorder that hears them."""

    def __init__(self, folder):
        from rclpy.executors import SingleThreadedExecutor

        from bss_tracking_ros.nodes.recorder import Recorder

        self.namespace = f"/{folder.name}"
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

    @property
    def log(self):
        return self._log.read_text()

    def start(self, *executables, arguments=(), **parameters):
        from bss_tracking_ros.nodes.processes import start

        parameters = {"array": "respeaker_usb_4"} | parameters
        given = {name: value for name, value in parameters.items() if value is not None}
        with self._log.open("ab") as log:
            for name in executables:
                own = ["-r", f"__ns:={self.namespace}", *arguments]
                self.processes.append(start(name, given, log, own))

    def listen(self, kind, topic):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, 1000)
        return heard

    def until(self, condition):
        deadline = time.monotonic() + 180  # a first start compiles
        while not condition():
            assert time.monotonic() < deadline, self.log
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

    def stop(self):
        from bss_tracking_ros.nodes.processes import stop

        return stop(self.processes)


@pytest.fixture
def graph(ros, tmp_path):
    graph = Graph(tmp_path)
    yield graph
    graph.stop()
    graph.node.destroy_node()
