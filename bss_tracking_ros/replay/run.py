"""Stream one recording through the stages into its result folder."""

from collections.abc import Callable

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.io.audio_file import AudioFile
from bss_tracking_ros.io.heading_file import Heading
from bss_tracking_ros.io.result_folder import ResultWriter, describe_run, result_files
from bss_tracking_ros.pipeline import Chain
from bss_tracking_ros.replay.job import Job, Outcome
from bss_tracking_ros.replay.record_keeping import fingerprint
from bss_tracking_ros.report.summary import Summary


def run(job: Job, progress: Callable[[float, float], None] = lambda *_: None) -> Outcome:
    """Check every input, then write the result. `progress` gets the seconds done, and in all."""
    array, path = job.array, job.reading.heading
    audio = AudioFile(job.inputs[0], array)
    heading = Heading(path) if path else None
    for old in result_files(job.out):
        if any(old.samefile(own.expanduser()) for own in (*job.inputs, path) if own):
            raise InputError(f"the result would replace its own input {old}; choose another --out")
    settings = describe_run(job.inputs[0], array, job.method, path) | fingerprint(job)
    chain, framer, summary = Chain(array, job.method), Framer(audio.rate, array.n_inputs), Summary()
    dead: set[int] = set()
    with ResultWriter(job.out, settings, job.overwrite) as writer:
        blocks = (b for chunk in audio.chunks() for b in framer.process(array.inputs(chunk)))
        for part in (lambda: blocks, framer.finish):
            for block in part():
                step = chain.step(block, heading(block.span.end_time) if heading else 0.0)
                dead.update(step.dead)
                summary.add(block.span, step.tracks.tracks)
                writer.add_tracks(block.span, step.tracks.tracks)
                for piece in step.audio:
                    writer.add_audio(piece)
                progress(block.span.end_time, audio.duration)
    warnings = [heading and heading.coverage_warning(audio.duration), audio.warning] + [
        f"the microphone on channel {array.used_channels[m]} (from 0) was dead for some or all of"
        " the input"
        for m in sorted(dead)
    ]
    return Outcome(audio.duration, summary, (), tuple(filter(None, warnings)))
