"""The localization node: audio in, direction measurements out."""

from bss_tracking_ros.core.types import Block, Localizer
from bss_tracking_ros.nodes.audio_input import AudioInput
from bss_tracking_ros.nodes.base import ArrayNode
from bss_tracking_ros.nodes.messages import Origin
from bss_tracking_ros.nodes.topics import AUDIO, MEASUREMENTS, Wiring


class LocalizationNode(ArrayNode):
    """Wraps the method's localizer."""

    def __init__(self, wiring: Wiring) -> None:
        super().__init__("localization")
        self._localizer: Localizer = self.build_stage("localization")
        self._publish = wiring.publisher(self, MEASUREMENTS)
        wiring.subscribe(self, AUDIO, AudioInput(self, self.array, self._on_block))

    def _on_block(self, origin: Origin, block: Block) -> None:
        self._publish(origin, self._localizer.process(block))
