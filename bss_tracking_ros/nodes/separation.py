"""The separation node: audio and tracks in, one audio topic per slot out."""

from collections import deque
from dataclasses import replace

from bss_tracking_ros.core.types import Block, Separator, Tracks
from bss_tracking_ros.nodes.audio_input import AudioInput
from bss_tracking_ros.nodes.base import ArrayNode
from bss_tracking_ros.nodes.messages import Origin
from bss_tracking_ros.nodes.topics import AUDIO, DEPTH, LOG_PERIOD, TRACKS, Wiring, speaker_topic


class SeparationNode(ArrayNode):
    """Wraps the method's separator, and gives it each block with the tracks made from it."""

    def __init__(self, wiring: Wiring) -> None:
        super().__init__("separation")
        self._separator: Separator = self.build_stage("separation")
        self.declare_stage("tracking", only="max_speakers")
        slots = range(self.method.stages["tracking"].parameters.max_speakers)
        self._slots = [wiring.publisher(self, speaker_topic(slot)) for slot in slots]
        self._blocks: deque[tuple[Origin, Block]] = deque(maxlen=DEPTH)
        self._tracks: deque[Tracks] = deque(maxlen=DEPTH)
        self._dropped = 0
        wiring.subscribe(self, AUDIO, AudioInput(self, self.array, self._on_block))
        wiring.subscribe(self, TRACKS, self._on_tracks)

    def _on_block(self, origin: Origin, block: Block) -> None:
        if len(self._blocks) == DEPTH:
            self._dropped += 1
            self.get_logger().warning(
                f"no tracks come for the audio; {self._dropped} blocks dropped so far."
                " Are localization and the tracker running?",
                throttle_duration_sec=LOG_PERIOD,
            )
        self._blocks.append((origin, block))
        for index, tracks in enumerate(self._tracks):
            if tracks.span == block.span:
                self._separate(len(self._blocks) - 1, index)
                return

    def _on_tracks(self, _: Origin, tracks: Tracks) -> None:
        fitting = tuple(track for track in tracks.tracks if track.slot < len(self._slots))
        if len(fitting) < len(tracks.tracks):
            tracks = replace(tracks, tracks=fitting)
            self.get_logger().error(
                f"a track has a slot beyond this node's {len(self._slots)}, and gets no audio;"
                " give the tracker and this node the same tracking.max_speakers",
                throttle_duration_sec=LOG_PERIOD,
            )
        self._tracks.append(tracks)
        for index, (_, block) in enumerate(self._blocks):
            if block.span == tracks.span:
                self._separate(index, len(self._tracks) - 1)
                return

    def _separate(self, block_index: int, tracks_index: int) -> None:
        """Process a matched pair. Earlier blocks, whose own tracks were lost, take these too."""
        for _ in range(tracks_index + 1):
            tracks = self._tracks.popleft()
        for _ in range(block_index + 1):
            origin, block = self._blocks.popleft()
            for audio in self._separator.process(block, replace(tracks, span=block.span)):
                self._slots[audio.slot](origin.moved(block.span, audio.span), audio)
