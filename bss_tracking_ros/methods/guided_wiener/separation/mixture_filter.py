"""Split one frame after another among the sources of a spatial mixture."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp import hermitian
from bss_tracking_ros.dsp.stft import FRAME_TIME
from bss_tracking_ros.methods.guided_wiener import weights as network
from bss_tracking_ros.methods.guided_wiener.separation import (
    mixture,
    rows,
    variance_network,
    wiener_kernels,
)
from bss_tracking_ros.methods.guided_wiener.separation.spatial_model import (
    FORGETTING,
    SpatialModels,
    rearranged,
)

_UNKNOWN = 1e30  # the steady noise, before any has been heard


class MixtureFilter:
    """The filter for `models`, of which the first is the noise.

    `smoothing` is the variances' time constant in seconds, and `floor` their least share of a bin.
    `corrected` has the network correct them.
    """

    def __init__(self, models: SpatialModels, smoothing: float, floor: float, corrected: bool):
        self.models, self._size = models, models.response.n_microphones
        count, n_bins = models.mass.shape
        # Of the likelihood's root. More microphones make the likelihood sharper by themselves.
        exponent = 4 if self._size == 2 else 3 if self._size < 7 else 2
        self._settings = exponent, math.exp(-FRAME_TIME / smoothing), floor
        self._layers = network.layers("variances") if corrected else ()
        self.room = np.zeros((rows.ROOM_ROWS, n_bins), np.float32)
        self.sources: Floats = np.zeros((count, rows.SOURCE_ROWS, n_bins), np.float32)
        self.history: Floats = np.zeros((count, 2))
        self._unit, self._solved, self._work = np.zeros((3, 2, self._size, n_bins), np.float32)
        self._factor = np.zeros((2, *models.covariance.shape[1:]), np.float32)
        self._shared_cues = np.zeros((variance_network.N_SHARED, n_bins), np.float32)
        self._shared_cues[-1] = np.log2(np.minimum(np.arange(n_bins), 512) + 3) / 3 - 2
        self._frames = 0
        self.rearrange(range(count))

    def rearrange(self, kept: Sequence[int | None]) -> None:
        """Follow `SpatialModels.rearrange`."""
        self.sources, self.history = rearranged(self.sources, kept), rearranged(self.history, kept)
        shape = len(kept), variance_network.N_OWN, self.room.shape[1]
        self._own_cues = np.zeros(shape, np.float32)
        self._whole_cues = np.zeros((len(kept), variance_network.N_WHOLE), np.float32)
        self._forgetting = self.models.settings[:, FORGETTING].copy()

    def process(self, spectrum: Floats, outputs: np.ndarray) -> None:
        """Fill `outputs` (n_sources - 1, n_bins) with the Wiener filter's."""
        if self._frames < 2 * rows.LAG:  # the windows still hold the silence before the start
            self._frames += 1
            self.room[rows.STEADY] = _UNKNOWN
        mixture.observe(
            spectrum, self.models.factor, *self._settings, self.room, self.sources, self._unit,
            self._work,
        )  # fmt: skip
        if not len(outputs):
            return
        if self._layers:
            self._correct()
        wiener_kernels.split(
            spectrum, self.models.covariance, self.room, self.sources, self._factor, self._solved,
            outputs,
        )  # fmt: skip

    def twin(self) -> "MixtureFilter":
        """A filter with the same models that knows the steady noise, and nothing else."""
        other = copy.copy(self)
        other.room = np.zeros_like(self.room)
        other.room[rows.STEADY] = other.room[rows.SMOOTH] = self.room[rows.STEADY]
        other.room[rows.EARLIER :] = other.room[rows.TAIL] = self.room[rows.STEADY]
        other.rearrange([None] * len(self.sources))
        return other

    def learn(self) -> None:
        """Teach the models the last frame."""
        models = self.models
        wiener_kernels.learn(
            self._unit, self.room, self.sources, self._forgetting, models.mass, models.learnt
        )

    def mvdr(self, k: int, out: np.ndarray) -> None:
        """Fill `out` with the least power that leaves R_k's first column undistorted."""
        covariance, column = self.models.covariance[k], np.empty_like(self._work)
        gain = np.empty(len(out), np.float32)
        hermitian.first_column(covariance, column)
        hermitian.solve_lower(self._factor[1], column, self._work)
        hermitian.squared_norm(self._work, gain)
        hermitian.first_row_times(covariance, self._solved, covariance[0, 0] / gain, out)

    def _correct(self) -> None:
        hidden, output = self._layers
        variance_network.correct(
            self.room, self.sources, self._size, hidden, output, self.history, self._shared_cues,
            self._own_cues, self._whole_cues,
        )  # fmt: skip
