"""Run `bss-tracking separate`, or a rival program, on a scene's folder.

A scene is a folder with mixture.flac or mixture.wav, array.yaml, and perhaps heading.csv.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import soundfile as sf

DEFAULT_METHOD = "guided-wiener"
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
KIB_PER_MB = 977  # Linux counts memory in KiB


class Cost(NamedTuple):
    """What one run of the command took."""

    cpu: float  # seconds
    wall: float  # seconds
    megabytes: float  # of peak resident memory


def mixture_file(scene: Path) -> Path:
    for path in sorted(scene.glob("mixture.*")):
        return path
    raise SystemExit(f"{scene} has no mixture.flac or mixture.wav")


def stretched(scene: Path, seconds: float, work: Path) -> Path:
    """A copy of the scene's audio and array in `work`, repeated or cut to a length."""
    folder, source = Path(tempfile.mkdtemp(dir=work)), mixture_file(scene)
    shutil.copyfile(scene / "array.yaml", folder / "array.yaml")
    audio, rate = sf.read(source, dtype="int16")
    with sf.SoundFile(folder / source.name, "w", rate, audio.shape[1]) as file:
        for start in range(0, round(seconds * rate), len(audio)):
            file.write(audio[: round(seconds * rate) - start])
    return folder


def scene_arguments(scene: Path, out: Path, method: str = DEFAULT_METHOD) -> list[str]:
    """The arguments with which `bss-tracking separate` processes a scene."""
    arguments = [mixture_file(scene), "--array", scene / "array.yaml", "--method", method]
    if (scene / "heading.csv").exists():
        arguments += ["--heading", scene / "heading.csv"]
    return [*map(str, arguments), "--out", str(out), "--overwrite"]


def separate(arguments: Sequence[object]) -> Cost:
    """Run `bss-tracking separate` as a process. If it fails, this program ends with its output."""
    command = [sys.executable, "-m", "bss_tracking_ros.cli", "separate", *map(str, arguments)]
    with tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=log)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - start
        if process.returncode:
            log.seek(0)
            raise SystemExit(f"failed: {shlex.join(command)}\n{log.read().decode().strip()}")
    return Cost(usage.ru_utime + usage.ru_stime, wall, usage.ru_maxrss / KIB_PER_MB)


def run_rival(template: str, scene: Path, out: Path) -> str:
    """Run a command with `{scene}` and `{out}` filled in, without a shell. Returns its output."""
    command = [
        word.replace("{scene}", str(scene)).replace("{out}", str(out))
        for word in shlex.split(template)
    ]
    try:
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise SystemExit(f"the rival failed: {error}") from None


def rival_cpu(template: str, scene: Path) -> float:
    """The CPU seconds that a rival used on a scene, which it must print last."""
    output = run_rival(template, scene, scene / "rival")
    try:
        return float(output.split()[-1])
    except (IndexError, ValueError):
        raise SystemExit("the rival must print the CPU seconds that it used, last") from None
