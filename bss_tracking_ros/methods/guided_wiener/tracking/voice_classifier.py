"""Tell a new talker from clatter, a reflection or an alias, by the features of their sound."""

from typing import NamedTuple, Protocol

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.methods.guided_wiener.tracking.voice_features import FEATURE_NAMES
from bss_tracking_ros.methods.guided_wiener.weights import (
    Signature,
    Weights,
    check_shapes,
    shipped_weights,
)
from bss_tracking_ros.tracking.births import Candidate


class LogOdds(NamedTuple):
    """A classifier's opinion of a peak of the birth histogram."""

    voice: float  # that it is a voice, and no other sound
    talker: float  # that somebody talks there: it is no reflection or alias either


SIGNATURE = Signature("voice", FEATURE_NAMES, LogOdds._fields)


class VoiceClassifier(Protocol):
    """What the initiator asks about each candidate. Training puts a teacher in this place."""

    def classify(self, features: Floats, candidate: Candidate) -> LogOdds:
        """`features` is float32, in the order of `FEATURE_NAMES`, and new at each call."""


class VoiceNetwork:
    """A network with one hidden layer. It takes the package's weights unless it is given others."""

    def __init__(self, weights: Weights | None = None) -> None:
        self._weights = weights or shipped_weights(SIGNATURE)
        check_shapes(self._weights, SIGNATURE)

    def classify(self, features: Floats, candidate: Candidate) -> LogOdds:
        """The network's two outputs, which depend on `features` alone."""
        return LogOdds(*forward(features, *self._weights))


@kernel
def forward(
    features: Floats, hidden: Floats, hidden_bias: Floats, output: Floats, output_bias: Floats
) -> tuple[float, float]:
    """The two outputs of a network with one hidden layer."""
    first, second = float(output_bias[0]), float(output_bias[1])
    for unit in range(len(hidden)):
        total = float(hidden_bias[unit])
        for i in range(len(features)):
            total += hidden[unit, i] * features[i]
        first += output[0, unit] * max(total, 0.0)
        second += output[1, unit] * max(total, 0.0)
    return first, second
