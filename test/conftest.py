import pulse as pulse_audio
import pytest
import soundfile as sf
from hypothesis import settings
from scenes import DEMO

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def speech():
    """Five seconds of the demo scene, in which a second talker starts; not whole blocks."""
    return sf.read(DEMO, frames=80_100, dtype="float32")[0]


@pytest.fixture(scope="session")
def recording(speech, tmp_path_factory):
    path = tmp_path_factory.mktemp("audio") / "talk.flac"
    sf.write(path, speech, 16_000)
    return path


@pytest.fixture
def pulse(monkeypatch):
    """A sound card named `pulse`."""
    if pulse_audio.ABSENT:
        pytest.skip(pulse_audio.NEEDS)
    server = pulse_audio.Pulse()
    monkeypatch.setenv("PULSE_SERVER", server.environment["PULSE_SERVER"])
    yield server
    server.stop()
