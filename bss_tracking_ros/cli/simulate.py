"""`bss-tracking simulate`."""

import argparse
import math
import shlex
from contextlib import nullcontext
from pathlib import Path

from rich.progress import Progress

from bss_tracking_ros.cli.console import console
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.evaluation.scene_file import load_scene


def simulate(arguments: argparse.Namespace) -> int:
    """Render a scene file into a folder."""
    try:
        from bss_tracking_ros.evaluation.render import render
        from bss_tracking_ros.evaluation.scene_folder import SceneFolder
    except ImportError as error:
        raise InputError(
            f"simulate needs the 'simulate' extra: pip install pyroomacoustics ({error})"
        ) from None
    scene = load_scene(arguments.scene)
    folder = SceneFolder(arguments.out, scene, arguments.overwrite)
    log = console(stderr=True)
    bar = Progress(console=log, transient=True)
    task = bar.add_task("Rendering", total=len(scene.talkers))
    with bar if log.is_terminal else nullcontext():
        rendering = render(scene, lambda: bar.advance(task))
        folder.write(rendering)

    lines = [f"The scene of {scene.duration:.1f} s is in {arguments.out}"]
    if rendering.gain < 1:
        lines.append(f"It is {-20 * math.log10(rendering.gain):.1f} dB quieter, so as not to clip.")
    if folder.not_joined:
        lines.append(f"The arrays get no array file together: {folder.not_joined}.")
    lines += ["To try it:", *_next_steps(arguments.out, list(folder.files))]
    console().print("\n".join(lines).encode(errors="replace").decode())
    return 0


def _next_steps(out: Path, names: list[str]) -> list[str]:
    """The commands that separate and score the sound of all arrays, or else of the first."""
    files = [out / name for name in names]
    array = next(file for file in files if file.name == "array.yaml")
    folder, result = array.parent, array.parent / "result"
    mixture = next(file for file in files if file.parent == folder and file.stem == "mixture")
    heading = ["--heading", folder / "heading.csv"] if folder / "heading.csv" in files else []
    commands = (
        ["separate", mixture, "--array", array, *heading, "--out", result],
        ["evaluate", result, "--truth", folder],
    )
    return [f"  bss-tracking {shlex.join(map(str, words))}" for words in commands]
