"""The four nodes together."""

import filecmp
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
import soxr
from scenes import ROOT, lend_kernels, run, streams

pytest.importorskip("bss_tracking_ros.msg", reason="needs ROS 2 and the build: run `make test`")
from visualization_msgs.msg import Marker, MarkerArray

from bss_tracking_ros import load_array, load_method, msg
from bss_tracking_ros.cli.main import main
from bss_tracking_ros.io.result_folder import ResultWriter
from bss_tracking_ros.messages.origin import Origin
from bss_tracking_ros.nodes.harness.processes import SEPARATE
from bss_tracking_ros.nodes.harness.recorder import WAIT_FOR


def assert_same_result(first, second):
    assert filecmp.cmp(first / "tracks.csv", second / "tracks.csv", shallow=False)
    names = [sorted(path.name for path in folder.glob("*.wav")) for folder in (first, second)]
    assert names[0] == names[1] == ["speaker_1.wav", "speaker_2.wav"]
    for name in names[0]:
        np.testing.assert_array_equal(sf.read(first / name)[0], sf.read(second / name)[0])


@pytest.mark.parametrize(("executables", "rate"), [(SEPARATE, 16_000), (["all_nodes"], 44_100)])
def test_the_nodes_give_the_commands_result(graph, speech, tmp_path, executables, rate):
    file, heading = tmp_path / "a: b.wav", tmp_path / "heading.csv"
    sf.write(file, soxr.resample(speech, 16_000, rate), rate)
    heading.write_text("time,yaw_deg\n0,0\n5,20\n")
    options = ["--array=respeaker_usb_4", f"--heading={heading}", "--set=tracking.hold=4"]
    assert main(["separate", str(file), f"--out={tmp_path / 'command'}", *options]) == 0

    frames = graph.listen(msg.AudioFrame, "audio")
    measurements = graph.listen(msg.Measurements, "measurements")
    markers = graph.listen(MarkerArray, "markers")
    parameters = {"file": file, "heading": heading, "tracking.hold": 4, "frame_id": "head"}
    graph.start(*executables, wait_for=WAIT_FOR, **parameters)
    graph.until(lambda: graph.node.finished and frames[-1].span.last and measurements[-1].span.last)
    now = graph.now()
    assert graph.stop() == [0] * len(executables)
    assert not any(word in graph.log for word in ("Traceback", "ERROR")), graph.log
    assert all("no input" in line for line in graph.log.splitlines() if "WARN" in line), graph.log

    with ResultWriter(tmp_path / "nodes", {}, overwrite=False) as writer:
        for _, tracks in graph.tracks:
            writer.add_tracks(tracks.span, tracks.tracks)
        for _, audio in graph.audio:
            writer.add_audio(audio)
    assert_same_result(tmp_path / "nodes", tmp_path / "command")

    # Every stamp is its first sample's capture time, and no block came before its time.
    stamped = [(Origin.of(m.header), m.span) for m in frames + measurements]
    stamped += [(origin, value.span) for origin, value in graph.tracks + graph.audio]
    (start,) = {origin.stamp - span.first_sample * 62_500 for origin, span in stamped}
    assert {origin.frame_id for origin, _ in stamped} == {"head"}
    assert now - start >= len(speech) * 62_500
    assert {frame.n_channels for frame in frames} == {6}
    assert sum(len(message.azimuth) for message in measurements) > 1000
    labels = [m.text for m in markers[-1].markers if m.type == Marker.TEXT_VIEW_FACING]
    assert [label.split(":")[0] for label in labels] == ["1", "2"]


@pytest.mark.parametrize(
    ("method", "changes"),
    [
        ("phase-ransac", {"tracking.algorithm": "phase-particles"}),
        ("particle-mask", {"conditioning.rate": 48_000}),
        ("ica-phd", {}),
    ],
)
def test_four_processes_give_the_pipelines_result_for_a_published_method(
    graph, recording, method, changes
):
    audio = sf.read(recording, dtype="float32")[0]
    results = run(load_array("respeaker_usb_4"), audio, load_method(method, changes))
    graph.start(*SEPARATE, file=recording, method=method, wait_for=WAIT_FOR, **changes)
    graph.until(lambda: graph.node.finished)
    assert graph.stop() == [0] * 4
    assert [tracks.tracks for _, tracks in graph.tracks] == [result.tracks for result in results]
    expected = streams(results)
    assert len(expected) >= 2
    for _, piece in graph.audio:
        stretch = expected[piece.id][piece.span.first_sample : piece.span.end_sample]
        np.testing.assert_array_equal(piece.samples, stretch)
    assert len(graph.audio) == sum(len(result.audio) for result in results)
    assert all("no input" in line for line in graph.log.splitlines() if "WARN" in line), graph.log


def test_the_demo_shows_tracks_and_leaves_audio_and_a_picture(recording, tmp_path):
    """Its nodes are the installed ones."""
    assert main(["separate", str(recording), "--array=respeaker_usb_4", f"--out={tmp_path}"]) == 0
    lend_kernels(Path(msg.__file__).parents[2])
    demo = [
        sys.executable,
        "-m",
        "bss_tracking_ros.nodes.harness.demo",
        recording,
        "respeaker_usb_4",
    ]
    done = subprocess.run([*demo, tmp_path / "demo"], cwd=ROOT, capture_output=True, timeout=180)
    assert done.returncode == 0, done.stderr
    assert b"O" in done.stdout.split(b"behind")[-1].split(b"talked")[0]
    assert (tmp_path / "demo/tracks.png").read_bytes().startswith(b"\x89PNG")
    assert "Traceback" not in (tmp_path / "demo/nodes.log").read_text()
    assert_same_result(tmp_path / "demo", tmp_path)
