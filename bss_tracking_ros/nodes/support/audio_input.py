"""Audio frames of any size and rate in, conditioned spectra out, each with its capture time."""

from typing import Any

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import whose
from bss_tracking_ros.core.framing import GapFramer
from bss_tracking_ros.core.types import Block
from bss_tracking_ros.dsp.stft import Analysis, SpectralBlock
from bss_tracking_ros.io.array_file import describe_array
from bss_tracking_ros.io.levels import copies_warning
from bss_tracking_ros.messages.origin import Origin
from bss_tracking_ros.nodes.support.base import ArrayNode
from bss_tracking_ros.nodes.support.inputs import PATIENCE, Input
from bss_tracking_ros.nodes.support.topics import AUDIO, Listener
from bss_tracking_ros.nodes.support.wiring import Wiring

_NO_ECHO = (
    "the microphones do not hear what playback_topic plays; is the loudspeaker muted,"
    " ahead of the messages, or over 0.5 s behind them?"
)


class _Blocks:
    """Framing, conditioning and the STFT. Two nodes of one process share one, to do this once."""

    def __init__(self, array: MicrophoneArray, conditioner: Any, rate: int) -> None:
        self._array, self.conditioner = array, conditioner
        self._framer, self._analysis = GapFramer(rate), Analysis()
        self.frame: Block | None = None
        self._blocks: list[SpectralBlock] = []

    def of(self, frame: Block) -> list[SpectralBlock]:
        if frame is not self.frame:
            self._array.check_channel_count(frame.samples.shape[1])
            self.frame = frame
            cut = self._framer.process(frame.span, self._array.inputs(frame.samples))
            self._blocks = [self._analysis.process(self.conditioner.process(each)) for each in cut]
        return self._blocks


def listen_to_audio(node: ArrayNode, wiring: Wiring, listener: Listener[SpectralBlock]) -> Input:
    """Call `listener` with the microphones' blocks, and report on the microphones."""
    array, health = node.array, node.health
    node.declare_stage("conditioning")
    topic = node.resolve_topic_name(AUDIO.name)
    alike = repr((describe_array(array), node.method.describe()))
    blocks = wiring.shared(
        topic, alike, lambda: _Blocks(array, node.build_stage("conditioning"), node.method.rate)
    )

    unfound = 0  # reports in a row with playback, and without its echo

    def on_frame(origin: Origin, frame: Block) -> None:
        for block in blocks.of(frame):
            listener(origin.moved(frame.span, block.span), block)
        health.levels.add(frame.samples)

    def check() -> None:
        nonlocal unfound
        conditioner = blocks.conditioner
        if blocks.frame:
            health.fault("copies", copies_warning(blocks.frame.samples, array.used_channels))
        dead = [array.used_channels[each] for each in conditioner.dead]
        where = f"on channels {dead} (from 0){whose(array, conditioner.dead)}"
        text = f"the microphones {where} are dead; try `bss-tracking doctor`"
        health.fault("dead", text if dead else None)
        if array.playback_channel is not None:
            reduction, delay = conditioner.echo_reduction_db, conditioner.echo_delay
            health.values["echo reduction (dB)"] = "" if reduction is None else f"{reduction:.0f}"
            health.values["echo delay (ms)"] = "" if delay is None else f"{1000 * delay:.0f}"
            unfound = unfound + 1 if reduction is not None and delay is None else 0
            if unfound >= PATIENCE and node.setting("playback_topic"):
                health.event("echo", _NO_ECHO)

    health.checks.append(check)
    return wiring.subscribe(node, AUDIO, on_frame)
