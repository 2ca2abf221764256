"""Plan the jobs of an archive, and keep account of how they end."""

import time
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.io.audio_file import NO_LAYOUT, has_header
from bss_tracking_ros.replay.archive import HEADING_SUFFIX, Archive, absolute
from bss_tracking_ros.replay.index import Entry, Index, Status
from bss_tracking_ros.replay.job import Job
from bss_tracking_ros.replay.naming import result_folders
from bss_tracking_ros.replay.record_keeping import Differs, Done, remaining
from bss_tracking_ros.replay.worker import failure, finished

_SAVE_PERIOD = 5.0  # seconds between saves, so that a large index is not rewritten for every job


class Batch:
    """The recordings of `archive`, each with the settings of `template` and a folder in its `out`.

    `jobs` are those that are left to do, and `entries` says where each recording stands.
    """

    def __init__(self, archive: Archive, template: Job) -> None:
        self.out, heading_file = absolute(template.out), template.reading.heading
        if heading_file and len(archive.recordings) > 1:
            raise InputError(
                f"--heading is for one recording; put NAME{HEADING_SUFFIX} beside each NAME.wav"
            )
        if self.out.is_file():
            raise InputError(f"{template.out}: this is a file, and the results need a folder")
        self.index = Index(self.out)
        self.jobs: list[Job] = []
        self.entries = {
            folder: Entry(folder, None, "failed", messages=(f"cannot search it: {cause}",))
            for folder, cause in archive.unreadable.items()
        }
        folders = result_folders(archive.recordings, self.out)
        for recording, folder in zip(archive.recordings, folders, strict=True):
            heading = absolute(heading_file) if heading_file else recording.heading
            reading = replace(template.reading, heading=heading)
            if len(folders) > 1 and _describes_itself(recording.inputs[0]):
                reading = replace(reading, layout=NO_LAYOUT)  # the flags are for the raw ones
            job = replace(template, inputs=recording.inputs, out=folder, reading=reading)
            self.entries[job.inputs[0]] = self._plan(job)
        self.index.begin(self.entries.values())
        self.index.save()
        self._saved = time.monotonic()

    def add(self, entry: Entry) -> None:
        """Note how a job has ended."""
        self.entries[entry.recording] = entry
        self.index.add(entry)
        if time.monotonic() > self._saved + _SAVE_PERIOD:
            with suppress(InputError):  # the disk may have space again by the final save
                self.index.save()
            self._saved = time.monotonic()

    def look_again(self) -> list[Entry]:
        """After a stop: the entries of jobs that had ended well, and had not said so yet."""
        entries = []
        for job in self.jobs:
            if self.entries[job.inputs[0]].status == "pending":
                with suppress(InputError):
                    if isinstance(work := remaining(job), Done):
                        entries.append(finished(job, "done", work))
        return entries

    def counts(self) -> Counter[Status]:
        """How many recordings have each status."""
        return Counter(entry.status for entry in self.entries.values())

    def _plan(self, job: Job) -> Entry:
        try:
            work = remaining(job)
        except Differs as error:
            return replace(failure(job, str(error)), status="differs")
        except InputError as error:
            return failure(job, str(error))
        if isinstance(work, Done):
            return finished(job, "skipped", work)
        self.jobs.append(job)
        return Entry(job.inputs[0], job.out, "pending")


def _describes_itself(path: Path) -> bool:
    with suppress(InputError):  # its job fails with the cause
        return has_header(path)
    return False
