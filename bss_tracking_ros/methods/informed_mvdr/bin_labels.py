"""The labels of the STFT's bins that the PMHT sends to the separator, in `Tracks.extra`."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.stft import N_BINS

NO_OWNER = -1  # in place of a slot, for a bin that no tracked speaker dominates
_OWNER = "owner"
_SPEECH_PRESENCE = "speech_presence"


class BinLabels(NamedTuple):
    """Two values for each bin of a block's last STFT frame. Both arrays are (n_bins,)."""

    owner: Floats  # the slot of the speaker who dominates the bin, or `NO_OWNER`
    speech_presence: Floats  # the probability that the bin holds speech


def write_bin_labels(labels: BinLabels) -> dict[str, Floats]:
    """The entries for `Tracks.extra`, as float32."""
    return {
        _OWNER: np.asarray(labels.owner, np.float32),
        _SPEECH_PRESENCE: np.asarray(labels.speech_presence, np.float32),
    }


def read_bin_labels(extra: Mapping[str, Floats]) -> BinLabels | None:
    """The labels of a block, or None unless `extra` has both values for every bin."""
    if any(len(extra.get(name, ())) != N_BINS for name in (_OWNER, _SPEECH_PRESENCE)):
        return None
    return BinLabels(extra[_OWNER], extra[_SPEECH_PRESENCE])
