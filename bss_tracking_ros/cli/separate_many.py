"""`bss-tracking separate` for many recordings."""

import signal
from contextlib import ExitStack, closing
from pathlib import Path

from bss_tracking_ros.cli.console import console
from bss_tracking_ros.cli.printable import printable
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.interrupts import STOP_SIGNALS, handling
from bss_tracking_ros.replay.archive import Archive
from bss_tracking_ros.replay.batch import Batch
from bss_tracking_ros.replay.cluster import Cluster
from bss_tracking_ros.replay.index import Entry, Status
from bss_tracking_ros.replay.job import Job
from bss_tracking_ros.replay.pool import run_here

_STATUS_WORDS: dict[Status, str] = {
    "done": "done",
    "skipped": "skipped as done before",
    "differs": "with another result in the way",
    "failed": "failed",
    "pending": "not done yet",
}


def separate_many(archive: Archive, template: Job, jobs: int | None, scheduler: str | None) -> int:
    """The exit status: 0, 1 if a recording has no result, 2 if the run broke off, or 130."""
    with handling(_interrupt, *STOP_SIGNALS), ExitStack() as stack:
        cluster = None if scheduler is None else stack.enter_context(closing(Cluster(scheduler)))
        batch = Batch(archive, template)
        printer, status = _Printer(archive, batch), 0
        try:
            for entry in batch.entries.values():
                printer.show_entry(entry)
            if cluster:
                entries = cluster.run(batch.jobs, batch.index.path, jobs)
            else:
                entries = run_here(batch.jobs, jobs or 1)
            with closing(entries):
                for entry in entries:
                    batch.add(entry)
                    printer.show_entry(entry)
            _ignore_signals()
        except KeyboardInterrupt:
            status = 130
            printer.to_stderr("interrupted; finished results are kept; run it again for the rest")
        except InputError as error:
            _ignore_signals()
            status = 2
            printer.to_stderr(f"error: {error}")
        if cluster:
            cluster.close()
        for entry in batch.look_again():
            batch.add(entry)
            printer.show_entry(entry)
        printer.show_counts()
        try:
            batch.index.save()
        except InputError as error:
            printer.to_stderr(f"error: {error}")
            return status or 2
        printer.to_stdout(f"The results are listed in {template.out / batch.index.path.name}")
    counts = batch.counts()
    return status or int(counts["failed"] + counts["differs"] > 0)


def _interrupt(*_: object) -> None:
    _ignore_signals()  # a second Ctrl-C must not cut short the ending of the workers
    raise KeyboardInterrupt


def _ignore_signals() -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: None)


class _Printer:
    """Prints a line for each recording as it ends, and the totals."""

    def __init__(self, archive: Archive, batch: Batch) -> None:
        self._out, self._log = console(), console(stderr=True)
        self._batch, self._shown = batch, 0
        self._inputs = {recording.inputs[0]: recording.inputs for recording in archive.recordings}

    def to_stdout(self, line: str) -> None:
        self._out.print(printable(line))

    def to_stderr(self, line: str) -> None:
        self._log.print(printable(f"bss-tracking: {line}"))

    def show_entry(self, entry: Entry) -> None:
        if entry.status == "pending":
            return
        self._shown += 1
        start = (
            f"[{self._shown}/{len(self._batch.entries)}] {entry.status} {_short(entry.recording)}"
        )
        if entry.folder is None or entry.status in ("failed", "differs"):
            self.to_stdout(f"{start}: {'; '.join(entry.messages)}")
            return
        speakers = f"{entry.n_speakers} speaker{'' if entry.n_speakers == 1 else 's'}"
        self.to_stdout(f"{start}: {entry.duration:.1f} s, {speakers}, in {_short(entry.folder)}")
        if entry.status == "done" and len(inputs := self._inputs[entry.recording]) > 1:
            self.to_stdout(f"    from {', '.join(path.name for path in inputs)}")
        for line in (*entry.notes, *(f"warning: {warning}" for warning in entry.messages)):
            self.to_stdout(f"    {line}")

    def show_counts(self) -> None:
        counts, total = self._batch.counts(), len(self._batch.entries)
        parts = [
            f"{counts[status]} {words}" for status, words in _STATUS_WORDS.items() if counts[status]
        ]
        self.to_stdout(f"{total} recording{'' if total == 1 else 's'}: {', '.join(parts)}.")


def _short(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
