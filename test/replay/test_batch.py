"""`bss-tracking separate` on many recordings, with real processes and real kills."""

import csv
import importlib.util
import os
import resource
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
import yaml
from scenes import ROOT

from bss_tracking_ros import load_array, load_method
from bss_tracking_ros.cli.main import main
from bss_tracking_ros.replay.job import Job
from bss_tracking_ros.replay.pool import run_here
from bss_tracking_ros.replay.record_keeping import Done, remaining
from bss_tracking_ros.replay.run import run

needs_dask = pytest.mark.skipif(not importlib.util.find_spec("distributed"), reason="needs Dask")
CLUSTER = """
import sys
from distributed import LocalCluster
with LocalCluster(host="127.0.0.1", protocol="tcp://", dashboard_address=None, processes=False,
                  scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                  n_workers=1, threads_per_worker=2, silence_logs=50) as cluster:
    print(cluster.scheduler_address, flush=True)
    for line in sys.stdin:
        exec(line)
        print(flush=True)
"""


@pytest.fixture
def put(speech, tmp_path, monkeypatch):
    """Writes recordings of 1.5 s into `in`, below the working folder."""
    monkeypatch.chdir(tmp_path)

    def put(*names, length=24_000):
        for path in (Path("in", name) for name in names):
            path.parent.mkdir(parents=True, exist_ok=True)
            sf.write(os.fsencode(path), speech[:length], 16_000)

    return put


def endless(name):
    """Ten hours of silence, as a hole in a file: a job that is still at work when it is killed."""
    sf.write(name, np.zeros((1, 6)), 8000, "PCM_U8")
    header, size = Path(name).read_bytes()[:40], 6 * 8000 * 36_000
    Path(name).write_bytes(header + size.to_bytes(4, "little"))
    os.truncate(name, 44 + size)


def arguments(*more):
    return ["separate", "in", "--array=respeaker_usb_4", "--out=out", *more]


def index(column="status"):
    with open("out/index.csv", encoding="utf-8", errors="surrogateescape", newline="") as file:
        return {row["folder"][2:]: row[column] for row in csv.DictReader(file)}


def until(condition):
    """Poll for an event in another process, and return the condition's value once it is true."""
    while not (value := condition()):
        time.sleep(0.02)
    return value


def writer(folder):
    """The id of the process that has the table of this folder open."""
    table = os.path.realpath(f"{folder}/result.partial/new/tracks.csv")
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError):
            if any(os.readlink(link) == table for link in Path(f"/proc/{pid}/fd").iterdir()):
                return int(pid)
    return None


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] == "Z"
    except OSError:
        return True


@contextmanager
def started(*command):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen(
        [sys.executable, *command], env=environment, text=True, start_new_session=True, **pipes
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def command(*more):
    return started("-m", "bss_tracking_ros.cli", *arguments(*more))


def test_bad_files_fail_alone_and_a_second_run_skips_the_rest(put, capsys):
    odd = os.fsdecode(b"caf\xe9 \x1b[1m\n")
    put("a.wav", "=1+1.wav", f"robot/{odd}.flac")
    Path("in/bad.wav").write_text("no audio")
    Path("in/a.heading.csv").write_text("time,yaw_deg\n5,0\n6,0\n")
    assert main(arguments("--jobs=2")) == 1
    good = ("a", "=1+1", f"robot/{odd}")
    assert index() == dict.fromkeys(good, "done") | {"bad": "failed"}
    assert (index("duration")["a"], index("speakers")["a"]) == ("1.500", "1")
    assert all(path.startswith("/") for path in index("recording").values())
    printed = capsys.readouterr().out
    for words in (
        "failed in/bad.wav: ",
        "taken as still",
        r"caf\xe9 \x1b[1m\n",
        "3 done, 1 failed",
    ):
        assert words in printed

    assert main(["separate", "in/=1+1.wav", "--array=respeaker_usb_4", "--out=one"]) == 0
    for name in ("tracks.csv", "speaker_1.wav", "result.yaml"):
        assert Path("one", name).read_bytes() == Path("out/=1+1", name).read_bytes()

    written = Path("out/a/result.yaml").stat().st_mtime_ns
    assert main(arguments()) == 1
    assert index() == dict.fromkeys(good, "skipped") | {"bad": "failed"}
    assert "taken as still" in index("message")["a"]
    assert Path("out/a/result.yaml").stat().st_mtime_ns == written


def test_a_result_that_differs_is_neither_skipped_nor_replaced_unasked(put):
    names = ["same", "input", "heading", "edited", "old", "lacking"]
    put(*(f"{name}.wav" for name in names))
    for name in names:
        assert main(["separate", f"in/{name}.wav", *arguments(f"--out=out/{name}")[2:]]) == 0
    assert main(arguments("--set=tracking.max_speakers=1")) == 1
    assert set(index().values()) == {"differs"}

    record = Path("out/same/result.yaml")  # as a release before that parameter wrote it
    assert "{algorithm: standard, rate: 16000," in record.read_text()
    record.write_text(record.read_text().replace("standard, rate: 16000,", "standard,"))
    put("input.wav", length=20_000)
    Path("in/heading.heading.csv").write_text("time,yaw_deg\n0,0\n2,0\n")
    Path("out/edited/tracks.csv").write_text("mine")
    Path("out/old/result.yaml").write_text("format: 1\nduration: 1.5\ninput: old.wav\n")
    Path("out/lacking/speaker_1.wav").unlink()
    assert main(arguments()) == 1
    assert index() == dict.fromkeys(names, "differs") | {"same": "skipped", "lacking": "done"}
    assert Path("out/edited/tracks.csv").read_text() == "mine"
    assert Path("out/lacking/speaker_1.wav").exists()
    assert main(arguments("--overwrite")) == 0
    assert index() == dict.fromkeys(names, "done") | {"same": "skipped", "lacking": "skipped"}
    assert index("duration")["input"] == "1.250"


def test_a_further_output_is_made_without_losing_an_earlier_one(put):
    put("a.wav")
    job = Job((Path("in/a.wav"),), Path("out"), load_array("respeaker_usb_4"), load_method())
    run(replace(job, report=True))
    assert remaining(job) == remaining(replace(job, report=True)) == Done(1.5, 1)
    work = remaining(replace(job, bag=True))
    assert (work.report, work.bag, work.overwrite) == (True, True, True)


def test_a_folder_with_one_recording_gives_its_result_directly(put):
    put("a.wav")
    assert main(arguments()) == 0
    assert yaml.safe_load(Path("out/result.yaml").read_text())["input"] == "a.wav"


def test_what_is_refused_before_any_work(put, capsys):
    put("a.wav", "b.wav")
    assert main(arguments("--heading=h.csv")) == 2
    assert "NAME.heading.csv" in capsys.readouterr().err
    Path("out").mkdir()
    Path("out/index.csv").write_text("mine")
    assert main(arguments()) == 2
    assert "move it away" in capsys.readouterr().err
    assert [path.read_text() for path in Path("out").iterdir()] == ["mine"]


def test_a_job_that_raises_anything_fails_alone(put):
    put("a.wav")
    job = Job((Path("in/a.wav"),), Path("out"), load_array("respeaker_usb_4"), load_method())
    run(job)
    broken, good = run_here([replace(job, out=Path("other"), method=None), job], 1)
    assert (broken.status, good.status) == ("failed", "done")
    assert broken.messages[0].startswith("AttributeError")


def test_a_crash_fails_alone_and_is_redone_by_the_next_run(put):
    put("b.wav")
    endless("in/a.wav")
    with command() as process:
        worker = until(lambda: writer("out/a"))
        resource.prlimit(worker, resource.RLIMIT_CORE, (0, 0))
        os.kill(worker, signal.SIGSEGV)
        assert process.wait() == 1
    assert index() == {"a": "failed", "b": "done"}
    assert "signal 11" in index("message")["a"]
    assert os.listdir("out/a") == ["result.partial"]
    put("a.wav")
    assert main(["separate", "in/a.wav", "--array=respeaker_usb_4", "--out=out/a"]) == 0
    assert main(arguments()) == 0
    assert index() == {"a": "skipped", "b": "skipped"}


@pytest.mark.parametrize(
    ("send", "number"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM), (os.kill, signal.SIGKILL)],
)
def test_a_signal_leaves_no_process_and_keeps_what_is_done(put, send, number):
    put("a.wav")
    assert main(["separate", "in/a.wav", "--array=respeaker_usb_4", "--out=out/a"]) == 0
    endless("in/b.wav")
    with command() as process:
        worker = until(lambda: writer("out/b"))
        send(process.pid, number)
        printed, log = process.communicate()
    until(lambda: has_ended(worker))
    assert sorted(os.listdir("out")) == ["a", "index.csv"]
    assert Path("out/a/result.yaml").exists()
    if number != signal.SIGKILL:
        assert (process.returncode, index()) == (130, {"a": "skipped", "b": "pending"})
        assert "1 not done yet" in printed
        assert ["results are kept" in line for line in log.splitlines()] == [True]


@needs_dask
def test_a_cluster_behaves_alike_and_says_what_it_lacks(put, capsys):
    put("a.wav")
    endless("in/b.wav")
    endless("in/c.wav")
    with started("-c", CLUSTER) as cluster:
        scheduler = f"--scheduler={cluster.stdout.readline().strip()}"
        with command(scheduler) as process:
            os.kill(until(lambda: writer("out/b")), signal.SIGKILL)
            worker = until(lambda: writer("out/c"))
            assert sorted(process.stdout.readline().split()[1] for _ in "ab") == ["done", "failed"]
            process.send_signal(signal.SIGINT)
            assert process.wait() == 130
        assert index()["a"] == "done"
        until(lambda: has_ended(worker))
        assert not Path("out/c").exists()

        Path("in/b.wav").write_text("no audio")
        Path("in/c.wav").unlink()
        assert main(arguments(scheduler, "--jobs=1")) == 1
        assert index() == {"a": "skipped", "b": "failed", "c": "pending"}

        config = importlib.import_module("dask.config")
        for change, cause, seconds in (
            ("sys.modules['bss_tracking_ros'] = None", "lacks bss_tracking_ros", 10),
            ("cluster.scale(0); cluster.sync(cluster._correct_state)", "has no workers", 1),
        ):
            print(change, file=cluster.stdin, flush=True)
            cluster.stdout.readline()
            with config.set({"distributed.comm.timeouts.connect": seconds}):
                assert main(arguments(scheduler)) == 2
            assert cause in capsys.readouterr().err


@needs_dask
def test_a_scheduler_that_does_not_answer(put, capsys):
    put("a.wav")
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
    with importlib.import_module("dask.config").set({"distributed.comm.timeouts.connect": 0.3}):
        assert main(arguments(f"--scheduler=tcp://127.0.0.1:{port}")) == 2
    assert "does not answer" in capsys.readouterr().err
    assert not Path("out").exists()


def test_without_the_extra_the_error_names_it(put, capsys, monkeypatch):
    put("a.wav")
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(arguments("--scheduler=")) == 2
    assert "pip install distributed" in capsys.readouterr().err


def test_the_flags_for_raw_files_pass_over_those_with_a_header(put, speech):
    put("a.wav")
    Path("in/b.raw").write_bytes(speech[:24_000].tobytes())
    assert main(arguments("--rate=16000", "--channels=6", "--format=F32LE")) == 0
    assert index() == {"a": "done", "b": "done"}
