"""Find a bag's audio topic, and learn what its messages hold."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from bss_tracking_ros.bags import bare_bytes
from bss_tracking_ros.bags.definitions import AUDIO_INFO, AUDIO_KINDS, OURS
from bss_tracking_ros.bags.reader import Bag
from bss_tracking_ros.bags.timeline import Piece
from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.io.foreign_audio import Layout, bare_data, read_foreign
from bss_tracking_ros.io.text import about
from bss_tracking_ros.messages.fields import read_audio
from bss_tracking_ros.messages.origin import SECOND, Origin

_PROBED_MESSAGES = 300  # messages that are looked at to tell what bare bytes hold


class AudioTopic:
    """One audio topic. Raises `InputError` if its audio cannot be read or does not fit `array`."""

    def __init__(self, bag: Bag, name: str, layout: Layout, array: MicrophoneArray | None) -> None:
        self.name = name
        self.counts_samples = bag.topics[name].kind == f"{OURS}AudioFrame"
        self.layout_source = ""  # who gave the layout, if the messages do not: a topic, or "you"
        self.layout_warning = ""  # why that layout may be wrong
        self._bag, self._layout, self._shape = bag, layout, (0, 0)
        with about(name):
            first = next(bag.messages([name]), (name, 0, None))[2]
            if first is not None and bare_data(first) is not None:
                self._describe_bytes(array)
            if not (piece := next(islice(self.pieces(), _PROBED_MESSAGES), None)):
                raise InputError(bag.fault(name))
            self.first, self.frame_id = piece, getattr(getattr(first, "header", 0), "frame_id", "")
            self._shape = self.rate, self.n_channels = piece.rate, piece.samples.shape[1]
            if (layout.rate or self.rate, layout.n_channels or self.n_channels) != self._shape:
                raise InputError(f"its messages say {self.summary()}, which is not what was given")
            if array is not None:
                array.check_channel_count(self.n_channels)

    def summary(self) -> str:
        """Its channels and sample rate, in words for the user."""
        channels = "mono" if self.n_channels == 1 else f"{self.n_channels} channels"
        return f"{channels} at {self.rate} Hz"

    def pieces(self) -> Iterator[Piece]:
        """Yield the audio of every message that can be read and is not empty."""
        for _, logged, (samples, rate, stamp, span) in self._bag.messages([self.name], self._read):
            if len(samples):
                yield Piece(samples, rate, stamp, span, logged)

    def _read(self, message: Any) -> tuple[Any, ...]:
        span = None
        if self.counts_samples:
            frame = read_audio(message)
            samples, rate, span = frame.samples, frame.span.rate, frame.span
        else:
            samples, rate = read_foreign(message, self._layout)
        if self._shape[0] and (rate, samples.shape[1]) != self._shape:
            raise InputError(
                f"it has {samples.shape[1]} channels at {rate} Hz, after {self.summary()}"
            )
        stamp = Origin.of(message.header).stamp if hasattr(message, "header") else 0
        return samples, rate, stamp, span

    def _describe_bytes(self, array: MicrophoneArray | None) -> None:
        """Settle the layout of messages that hold bytes alone, and check it against the bytes."""
        from_user = self._layout
        if info := self._info():
            self._layout, self.layout_source = from_user.filled_from(info[1]), info[0]
        if from_user.rate or from_user.n_channels or from_user.sample_format:
            self.layout_source = "you"
        layout = self._layout
        probed = list(islice(self._bag.messages([self.name], bare_data), _PROBED_MESSAGES))
        data = [bytes(message) for _, _, message in probed]
        if layout.coding.lower() == "mp3" or bare_bytes.look_like_mp3(data):
            self._layout = Layout(coding="MP3")
        elif layout.n_channels == 1 and array is not None:
            array.check_channel_count(1)
        elif layout.n_channels != 1 and not info and bare_bytes.look_mono(data):
            seconds = (probed[-1][1] - probed[0][1]) / SECOND
            rate = sum(map(len, data[1:])) / 2 / seconds if len(data) > 50 and seconds else 0
            at_rate = f" at about {round(rate, -3):.0f} Hz" if rate else ""
            self.layout_warning = f"the audio is mono by the look of its bytes (16 bits{at_rate})"
            if not (layout.rate and layout.n_channels and layout.sample_format):
                raise InputError(
                    f"{self.layout_warning}, and directions take two microphones or more. The bag"
                    f" has no AudioInfo; if there are more channels, {layout.advice}"
                )

    def _info(self) -> tuple[str, Any] | None:
        """The name and first message of the `AudioInfo` topic that describes this topic.

        It is the one in the same namespace, or else the only one with no audio topic beside it.
        """
        infos, others = self._bag.of_kind(AUDIO_INFO), self._bag.of_kind(*AUDIO_KINDS)
        beside = [name for name in infos if namespace(name) == namespace(self.name)]
        unclaimed = [name for name in infos if namespace(name) not in map(namespace, others)]
        for choice in ([n for n in beside if n == f"{self.name}_info"], beside, unclaimed):
            if len(choice) == 1:
                for name, _, info in islice(self._bag.messages(choice), 1):
                    return (name, info) if hasattr(info, "coding_format") else None
        return None


def namespace(topic: str) -> str:
    """A topic's name without its last part."""
    return topic.rpartition("/")[0]


def find_audio(
    bag: Bag, name: str, layout: Layout, array: MicrophoneArray | None, setting: str
) -> AudioTopic:
    """Open the topic `name`, or without a name the only audio topic that fits `array`.

    `setting` is the flag or parameter that chooses a topic, for the error if several fit.
    """
    if name:
        return AudioTopic(bag, bag.named(name), layout, array)
    names = bag.of_kind(*AUDIO_KINDS)
    if not names:
        raise InputError(f"it has no audio topic; {bag.contents()}")
    names = [name for name in names if f"{name}_stamped" not in names]  # the same audio twice
    fitting, faults = [], []
    for name in names:
        try:
            fitting.append(AudioTopic(bag, name, layout, array))
        except InputError as error:
            faults.append(str(error))
    if not fitting:
        raise InputError(faults[0] if len(names) == 1 else f"no topic fits. {'. '.join(faults)}")
    # If the capture node's output was recorded beside its source, it is what the graph processed.
    if len(best := [topic for topic in fitting if topic.counts_samples] or fitting) > 1:
        choices = ", ".join(f"{topic.name} ({topic.summary()})" for topic in fitting)
        raise InputError(f"it has several audio topics; choose one with {setting}: {choices}")
    return best[0]
