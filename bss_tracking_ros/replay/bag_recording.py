"""A bag as a recording."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from bss_tracking_ros.bags.audio import BagAudio
from bss_tracking_ros.bags.audio_topic import find_audio
from bss_tracking_ros.bags.motion import find_motion
from bss_tracking_ros.bags.reader import Bag
from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.types import AT_REST, Frame, RobotPose
from bss_tracking_ros.io.text import about
from bss_tracking_ros.replay.base_recording import Recording
from bss_tracking_ros.replay.job import Reading


class BagRecording(Recording):
    """A bag's audio topic, and the robot's motion unless `reading` has a heading file."""

    def __init__(
        self, paths: Sequence[Path], array: MicrophoneArray | None, reading: Reading
    ) -> None:
        self._bag = bag = Bag(paths)
        with ExitStack() as undo, about(paths[0]):
            undo.callback(bag.close)
            audio = find_audio(bag, reading.topic, reading.layout, array, reading.topic_setting)
            self.topic, self.rate, self.n_channels = audio.name, audio.rate, audio.n_channels
            self.frame_id = reading.frame_id or audio.frame_id
            self._audio = BagAudio(bag, audio)
            self.duration = self._audio.duration
            according_to = f", as {audio.layout_source} said" if audio.layout_source else ""
            self.notes = [f"Audio: {audio.name}, {audio.summary()}{according_to}."]
            self._motion = None
            if reading.motion != "none" and not reading.heading:
                self._motion = motion = find_motion(
                    bag,
                    reading.motion,
                    audio.name,
                    audio.first.logged,
                    self.frame_id,
                    reading.fixed_frame,
                )
                source = motion.origin if motion else "none in the bag; the array is taken as still"
                self.notes.append(f"Heading: {source}.")
                if reading.frame_id and f"TF ({reading.frame_id} in " not in source:
                    self.notes.append(f"The bag's TF has no turns of {reading.frame_id!r}.")
            undo.pop_all()

    def frames(self) -> Iterator[Frame]:
        """Yield the audio, stamped on the bag's clock."""
        return self._audio.frames()

    def pose(self, time: float, logged: int) -> RobotPose:
        """The pose that the bag gives. Times must come in the audio's order."""
        return self._motion.at(time, logged) if self._motion else AT_REST

    def warnings(self) -> list[str]:
        """Warnings about the bag's files, its audio and its motion."""
        topics, motion = (
            (self._motion.topics, self._motion.warnings()) if self._motion else ([], [])
        )
        return [*self._bag.warnings([self.topic, *topics]), *self._audio.warnings, *motion]

    def close(self) -> None:
        """Remove the unpacked copies."""
        self._bag.close()
