"""What a result was made from, and so whether a job has been done."""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from bss_tracking_ros import __version__
from bss_tracking_ros.bags.files import is_bag_file
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.io.array_file import describe_array
from bss_tracking_ros.io.staging import RECORD, recover
from bss_tracking_ros.io.text import about
from bss_tracking_ros.pipeline.method import Method
from bss_tracking_ros.replay.job import Job
from bss_tracking_ros.speech.parameters import WhisperParameters


@dataclass(frozen=True)
class Done:
    """A job whose folder holds what it asks for."""

    duration: float  # seconds
    n_speakers: int


class Differs(InputError):
    """A job's folder holds another result, which only `overwrite` replaces."""


def fingerprint(job: Job) -> dict[str, Any]:
    """The keys for `result.yaml` that, with its array and method, tell this job from any other."""
    layout, heading = job.reading.layout, job.reading.heading
    reading = {k: getattr(job.reading, k) for k in ("topic", "motion", "fixed_frame", "frame_id")}
    reading |= {key: getattr(layout, key) for key in ("rate", "n_channels", "sample_format")}
    return {
        "fingerprint": {
            "place": location_digest(job.inputs),
            "inputs": file_stamps(job.inputs),
            "heading": heading and file_stamps((heading,))[0],
            "reading": reading,
            "report": job.report,
            "bag": job.bag,
            "whisper": job.whisper and asdict(job.whisper),
        }
    }


def location_digest(inputs: tuple[Path, ...]) -> str:
    """A hash of a recording's path, so that a result that is passed on does not reveal it."""
    first = inputs[0].expanduser()
    if os.path.isdir(first):
        path = os.path.realpath(first)
    else:
        path = os.path.join(os.path.realpath(first.parent), first.name)
    return hashlib.sha256(os.fsencode(path)).hexdigest()[:16]


def file_stamps(inputs: tuple[Path, ...]) -> list[dict[str, Any]]:
    """The name, size and modification time of each file. Of a folder, only a bag's files count."""
    files = []
    for path in map(Path.expanduser, inputs):
        with about(path):
            for file in sorted(filter(is_bag_file, path.iterdir())) if path.is_dir() else [path]:
                stat = file.stat()
                files.append(
                    {"name": file.name, "size": stat.st_size, "mtime_ns": stat.st_mtime_ns}
                )
    return files


def read_record(folder: Path) -> dict[str, Any] | None:
    """The folder's `result.yaml`: None if it has none, and empty if it cannot be understood."""
    if not os.path.isfile(folder / RECORD):
        return None
    # libyaml is ten times as fast, but refuses a file name that is not Unicode.
    for loader in (getattr(yaml, "CSafeLoader", yaml.SafeLoader), yaml.SafeLoader):
        try:
            record = yaml.load((folder / RECORD).read_bytes(), loader)
        except (OSError, ValueError, RecursionError, yaml.YAMLError):
            continue
        return record if isinstance(record, dict) else {}
    return {}


def remaining(job: Job) -> Job | Done:
    """The job that is left to do, with `overwrite` set only if it is to replace a result.

    A result from the same input and settings that lacks a file is made again, with the outputs
    that it had as well as those now asked for. Any other raises `Differs`, unless `job.overwrite`.
    """
    with about(job.out):
        recover(job.out)
    if (record := read_record(job.out)) is None:
        return job
    current = fingerprint(job)["fingerprint"]
    try:
        if not (difference := _difference(job, current, record)):
            return _missing_outputs(job, record)
    except (AttributeError, KeyError, TypeError, ValueError):
        difference = "does not say what it was made from"
    if job.overwrite:
        return job
    raise Differs(f"the result in {job.out} {difference}; pass --overwrite to replace it")


def _difference(job: Job, current: dict[str, Any], record: dict[str, Any]) -> str:
    """A phrase that says how the stored result differs from the job. Empty if it does not."""
    stored = record["fingerprint"]
    method = record["method"]
    # A result of an earlier release lacks the parameters that have come since.
    with suppress(InputError):
        method = Method(method).describe()
    pairs = {
        "is from before the input changed": (stored["inputs"], current["inputs"]),
        "has another heading file": (stored["heading"], current["heading"]),
        "has another array": (record["array"], describe_array(job.array)),
        "has another method or parameters": (method, job.method.describe()),
        "read the input with other flags": (stored["reading"], current["reading"]),
    }
    if stored["whisper"] and current["whisper"]:
        pairs["has other settings for transcripts"] = stored["whisper"], current["whisper"]
    if job.overwrite:
        pairs["is from another version"] = record["version"], __version__
    for difference, (old, new) in pairs.items():
        if old != json.loads(json.dumps(new)):  # a file has lists for tuples
            return difference
    for name, size in record["files"].items():
        if os.path.isfile(job.out / name) and os.path.getsize(job.out / name) != size:
            return f"has a {name} that was changed"
    return ""


def _missing_outputs(job: Job, record: dict[str, Any]) -> Job | Done:
    """`Done` if the result has every file, or else a job for its outputs and the new ones."""
    stored, files = record["fingerprint"], record["files"]
    asked = {"report": job.report, "bag": job.bag, "whisper": job.whisper}
    if all(stored[key] for key, wanted in asked.items() if wanted) and all(
        os.path.isfile(job.out / name) for name in files
    ):
        return Done(float(record["duration"]), sum(name.startswith("speaker_") for name in files))
    return replace(
        job,
        report=job.report or stored["report"],
        bag=job.bag or stored["bag"],
        whisper=job.whisper or (stored["whisper"] and WhisperParameters(**stored["whisper"])),
        overwrite=True,
    )
