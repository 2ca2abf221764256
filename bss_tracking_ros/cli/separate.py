"""`bss-tracking separate`."""

import argparse
import os
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from rich.progress import Progress

from bss_tracking_ros.cli.arguments import layout_from_flags
from bss_tracking_ros.cli.console import console, warn
from bss_tracking_ros.cli.printable import printable
from bss_tracking_ros.core.array_group import ArrayGroup
from bss_tracking_ros.core.errors import InputError, unknown
from bss_tracking_ros.core.parameters import declarations
from bss_tracking_ros.io.array_file import load_array
from bss_tracking_ros.io.method_file import load_method
from bss_tracking_ros.replay.job import Job, Reading
from bss_tracking_ros.replay.run import run
from bss_tracking_ros.speech.parameters import WhisperParameters

_LOG_STEP = 60.0  # seconds of audio between two lines of progress in a log


def separate(arguments: argparse.Namespace) -> int:
    """Turn each recording among the inputs into a result folder."""
    job = _job(arguments)
    warn(job.method.warnings(job.array))
    as_batch = arguments.jobs is not None or arguments.scheduler is not None
    if not as_batch and len(job.inputs) == 1 and not os.path.isdir(job.inputs[0].expanduser()):
        return _separate_one(job)
    # One file should not wait for the imports that only a search and a batch need.
    from bss_tracking_ros.replay.archive import find_recordings

    array, n_parts, n_channels_in_all = job.array, len(job.array), 2
    if isinstance(array, ArrayGroup):  # it may have a file per array, as well as per channel
        n_parts, n_channels_in_all = len(array.members), array.needed_channels
    archive = find_recordings(job.inputs, job.out, n_parts, arguments.channels, n_channels_in_all)
    if as_batch or not archive.is_one:
        from bss_tracking_ros.cli.separate_many import separate_many

        return separate_many(archive, job, arguments.jobs, arguments.scheduler)
    log, inputs = console(stderr=True), archive.recordings[0].inputs
    warn(f"cannot search {folder}: {cause}" for folder, cause in archive.unreadable.items())
    if (names := [path.name for path in inputs]) != [path.name for path in job.inputs]:
        log.print(printable(f"Reading {', '.join(names)}"))
    return _separate_one(replace(job, inputs=inputs))


def _job(arguments: argparse.Namespace) -> Job:
    changes = dict(arguments.set)
    whisper = {name: changes.pop(name) for name in list(changes) if name.startswith("whisper.")}
    if whisper and not arguments.transcribe:
        raise InputError(f"--set {next(iter(whisper))} has no effect without --transcribe")
    inputs = arguments.input
    if len(inputs) == 1 and inputs[0].name == "metadata.yaml":
        inputs = [inputs[0].parent]
    reading = Reading(
        layout_from_flags(arguments),
        arguments.topic,
        arguments.heading,
        arguments.motion,
        arguments.fixed_frame,
        arguments.frame_id,
    )
    return Job(
        tuple(inputs),
        arguments.out,
        load_array(arguments.array),
        load_method(arguments.method, changes),
        reading,
        arguments.report,
        arguments.bag,
        _whisper(whisper) if arguments.transcribe else None,
        arguments.overwrite,
    )


def _whisper(changes: dict[str, str]) -> WhisperParameters:
    declared = {f"whisper.{name}": each for name, each in declarations(WhisperParameters).items()}
    if unknown_names := changes.keys() - declared.keys():
        raise unknown("parameter", min(unknown_names), declared)
    values: dict[str, Any] = {
        name.removeprefix("whisper."): declared[name].check(name, value)
        for name, value in changes.items()
    }
    return WhisperParameters(**values)


def _separate_one(job: Job) -> int:
    out, log = console(), console(stderr=True)
    bar, next_line = Progress(console=log, transient=True), _LOG_STEP
    task, in_terminal = bar.add_task("Separating", total=None), log.is_terminal

    def progress(done: float, total: float) -> None:
        nonlocal next_line
        if in_terminal:
            bar.update(task, completed=done, total=total)
        elif done >= next_line:
            log.print(f"{done:.0f} of {total:.0f} s")
            next_line = (done // _LOG_STEP + 1) * _LOG_STEP

    with bar if in_terminal else nullcontext():
        outcome = run(job, progress)
    for note in outcome.notes:
        log.print(printable(note))
    warn(outcome.warnings)
    out.print(outcome.summary.table() if outcome.summary else "Nobody spoke.")
    if not outcome.summary and (layout := job.reading.layout).sample_format:
        stated = f"{layout.n_channels} channels of {layout.sample_format} at {layout.rate} Hz"
        out.print(printable(f"If somebody did, check that it really is {stated}."))
    out.print(printable(f"The result is in {job.out}"))
    if job.report:
        out.print(printable(f"Open {job.out / 'report.html'} to see and hear it."))
    return 0
