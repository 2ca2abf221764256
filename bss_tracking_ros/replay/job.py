"""What is asked for one recording, and what came of it. Both can be sent to another process."""

from dataclasses import dataclass, field
from pathlib import Path

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.io.foreign_audio import Layout
from bss_tracking_ros.pipeline.method import Method
from bss_tracking_ros.report.summary import Summary
from bss_tracking_ros.speech.parameters import WhisperParameters


@dataclass(frozen=True)
class Reading:
    """How to read a recording: what the user says where the recording does not say it."""

    layout: Layout = field(default_factory=Layout)  # of raw files and of bare messages
    topic: str = ""  # a bag's audio topic
    heading: Path | None = None  # a heading file
    motion: str = "auto"  # a bag's odometry or IMU topic, `tf`, `none` or `auto`
    fixed_frame: str = ""  # the TF frame that the heading is taken in
    frame_id: str = ""  # the array's frame
    topic_setting: str = "--topic"  # the flag or parameter for `topic`, for error messages


@dataclass(frozen=True)
class Job:
    """One recording to one result folder. `inputs` is a file, a bag, or a file per channel."""

    inputs: tuple[Path, ...]
    out: Path
    array: MicrophoneArray
    method: Method
    reading: Reading = field(default_factory=Reading)
    report: bool = False
    bag: bool = False
    whisper: WhisperParameters | None = None  # if transcripts are wanted
    overwrite: bool = False


@dataclass(frozen=True)
class Outcome:
    """What a job that succeeded has to report."""

    duration: float  # seconds
    summary: Summary
    notes: tuple[str, ...]  # what was chosen for the user, such as a bag's topics
    warnings: tuple[str, ...]
