"""Stream one recording through the stages into its result folder."""

from collections.abc import Callable
from contextlib import ExitStack, closing

from bss_tracking_ros.io.heading_file import Heading
from bss_tracking_ros.io.result_folder import ResultWriter, describe_run
from bss_tracking_ros.replay.job import Job, Outcome
from bss_tracking_ros.replay.recording import open_recording
from bss_tracking_ros.replay.steps import steps
from bss_tracking_ros.report.summary import Summary


def run(job: Job, progress: Callable[[float, float], None] = lambda *_: None) -> Outcome:
    """Check every input, then write the result. `progress` gets the seconds done, and in all."""
    array, path = job.array, job.reading.heading
    with ExitStack() as stack:
        recording = stack.enter_context(closing(open_recording(job.inputs, array, job.reading)))
        heading = Heading(path) if path else None
        settings = describe_run(job.inputs[0], array, job.method, path)
        writer = stack.enter_context(ResultWriter(job.out, settings, job.overwrite))
        summary = Summary()
        if job.bag:
            from bss_tracking_ros.bags.results import ResultBag

            bag = ResultBag(writer.path("result.mcap"))
        for origin, step in steps(recording, array, job.method, heading):
            summary.add(step.block.span, step.tracks.tracks)
            writer.add_tracks(step.block.span, step.tracks.tracks)
            for piece in step.audio:
                writer.add_audio(piece)
            if job.bag:
                bag.add(origin, step, [])
        if job.bag:
            bag.file.close()
    return Outcome(0, summary, tuple(recording.notes), tuple(recording.warnings()))
