"""Every file that a job asks for, fed a step at a time."""

from collections.abc import Mapping
from contextlib import ExitStack, closing

from bss_tracking_ros.core.types import Step
from bss_tracking_ros.io.result_folder import ResultWriter
from bss_tracking_ros.messages.origin import SECOND, Origin
from bss_tracking_ros.replay.job import Job
from bss_tracking_ros.replay.recording import Recording
from bss_tracking_ros.replay.words import Words
from bss_tracking_ros.report import labels
from bss_tracking_ros.report.page import Report
from bss_tracking_ros.report.turns import Turns


class Outputs:
    """`stack` lets go of the files, whether or not they are finished."""

    def __init__(
        self,
        job: Job,
        recording: Recording,
        writer: ResultWriter,
        words: Words | None,
        stack: ExitStack,
    ) -> None:
        self._recording, self._writer, self._words = recording, writer, words
        self._input = job.inputs[0].expanduser().absolute()
        self._more = f" and {len(job.inputs) - 1} more" if job.inputs[1:] else ""
        self._turns = Turns()
        self._start: float | None = None  # on a bag's clock
        self._report = self._bag = None
        if job.report:
            report = Report(writer.scratch(), job.array, recording.duration)
            self._report = stack.enter_context(closing(report))
        if job.bag:
            from bss_tracking_ros.bags.results import ResultBag  # slow to import

            self._bag = ResultBag(writer.path("result.mcap"))
            stack.callback(self._bag.file.abandon)

    def add(self, origin: Origin, step: Step) -> None:
        """`origin` is that of the step's block."""
        span = step.block.span
        if self._start is None and self._recording.topic:
            self._start = origin.stamp / SECOND
        self._writer.add_tracks(span, step.tracks.tracks, origin.end_of(span))
        for piece in step.audio:
            self._writer.add_audio(piece)
        self._turns.add(step.tracks)
        heard = self._words.add(step) if self._words else []
        if self._report:
            self._report.add(step)
        if self._bag:
            self._bag.add(origin, step, heard)

    def finish(self, settings: Mapping[str, object], warnings: list[str]) -> None:
        """Write what needs the whole run."""
        path, turns, notes = self._writer.path, self._turns.finish(), list(self._recording.notes)
        transcripts = self._words.transcripts if self._words else None
        facts = {"start_time": self._start, "notes": notes, "warnings": warnings}
        self._writer.describe({key: fact for key, fact in facts.items() if fact not in (None, [])})
        labels.write_rttm(path("speakers.rttm"), turns, self._input.stem)
        labels.write_labels(path("speakers.labels.txt"), turns, transcripts)
        if transcripts is not None:
            labels.write_transcripts(path("transcripts.jsonl"), transcripts)
        if self._bag:
            self._bag.file.close()
        if self._report:
            self._report.write(
                path("report.html"),
                title=self._input.name + self._more,
                settings=settings,
                notes=notes,
                warnings=warnings,
                turns=turns,
                transcripts=transcripts,
                start_time=self._start,
            )
