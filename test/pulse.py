"""A real PulseAudio server with a null sink, which stands for a six-channel sound card."""

import os
import shutil
import subprocess
import tempfile
import time
from ctypes.util import find_library

MAP = "front-left,front-right,rear-left,rear-right,front-center,lfe"
ABSENT = not (shutil.which("pulseaudio") and shutil.which("paplay") and find_library("portaudio"))
NEEDS = "needs: apt install pulseaudio pulseaudio-utils libportaudio2 libasound2-plugins"


class Pulse:
    """A private server. Programs that run with `environment` reach it, and no other."""

    def __init__(self):
        self._folder = tempfile.TemporaryDirectory()  # a socket's path must be short
        self._socket = f"{self._folder.name}/socket"
        self.environment = {"PULSE_SERVER": f"unix:{self._socket}"}
        self._players = []
        self.start()

    def start(self):
        private_folders = dict.fromkeys(
            ("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"), self._folder.name
        )
        self._server = subprocess.Popen(
            [
                *("pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no"),
                f"--load=module-null-sink rate=16000 channels=6 channel_map={MAP} norewinds=1",
                f"--load=module-native-protocol-unix auth-anonymous=1 socket={self._socket}",
            ],
            env=os.environ | private_folders,
            stderr=subprocess.DEVNULL,
        )
        deadline = time.monotonic() + 30
        while self._run("pactl", "info").wait():
            assert time.monotonic() < deadline, "PulseAudio does not start"
            time.sleep(0.05)

    def play(self, file):
        self._players.append(self._run("paplay", f"--channel-map={MAP}", file))
        return self._players[-1]

    def stop(self):
        for process in (*self._players, self._server):
            process.terminate()
            process.wait()

    def _run(self, *command):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        return subprocess.Popen(command, env=os.environ | self.environment, **quiet)
