"""`bss-tracking separate`."""

import argparse
from collections.abc import Iterator
from contextlib import nullcontext

from rich.progress import Progress

from bss_tracking_ros.cli.console import console
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.io.array_file import load_array
from bss_tracking_ros.io.audio_file import AudioFile
from bss_tracking_ros.io.heading_file import Heading
from bss_tracking_ros.io.method_file import load_method
from bss_tracking_ros.io.result_folder import ResultWriter, describe_run, result_files
from bss_tracking_ros.pipeline import Pipeline, Result
from bss_tracking_ros.report.summary import Summary

_PLAIN_STEP = 60.0  # seconds of audio between two lines of progress in a log


def separate(arguments: argparse.Namespace) -> None:
    """Check every input, then stream the recording through the pipeline into the result folder."""
    out, log = console(), console(stderr=True)
    array = load_array(arguments.array)
    method = load_method(arguments.method, dict(arguments.set))
    audio = AudioFile(arguments.input, array)
    heading = Heading(arguments.heading) if arguments.heading else None
    heading_warning = heading.coverage_warning(audio.duration) if heading else None
    pipeline = Pipeline(array, method, rate=audio.rate, heading=heading)
    for path in result_files(arguments.out):
        if any(
            path.samefile(own.expanduser()) for own in (arguments.input, arguments.heading) if own
        ):
            raise InputError(f"the result would replace its own input {path}; choose another --out")
    settings = describe_run(arguments.input, array, method, arguments.heading)

    summary, progress = Summary(), Progress(console=log, transient=True)
    with (
        ResultWriter(arguments.out, settings, arguments.overwrite) as writer,
        progress if log.is_terminal else nullcontext(),
    ):
        task = progress.add_task("Separating", total=audio.duration)
        next_line = _PLAIN_STEP
        for result in _results(pipeline, audio):
            summary.add(result.span, result.tracks)
            writer.add_tracks(result.span, result.tracks)
            for piece in result.audio:
                writer.add_audio(piece)
            progress.update(task, completed=result.span.end_time)
            if not log.is_terminal and result.span.end_time >= next_line:
                log.print(f"{next_line:.0f} of {audio.duration:.0f} s")
                next_line += _PLAIN_STEP

    channels = array.used_channels
    dead = [
        f"the microphone on channel {channels[m]} (from 0) was dead for some or all of the input"
        for m in sorted(pipeline._ever_dead)
    ]
    for warning in filter(None, (heading_warning, audio.warning, *dead)):
        log.print(f"bss-tracking: warning: {warning}")
    out.print(summary.table() if summary else "Nobody spoke.")
    out.print(f"The result is in {arguments.out}".encode(errors="replace").decode())


def _results(pipeline: Pipeline, audio: AudioFile) -> Iterator[Result]:
    for chunk in audio.chunks():
        yield from pipeline.process(chunk)
    yield from pipeline.finish()
