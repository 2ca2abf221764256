"""What the mixture filter keeps from frame to frame. Powers are means over the microphones.

Each state lies in one buffer. The kernels that Python calls in every frame take the buffer and name
its parts themselves, since Numba takes several microseconds to receive a tuple of so many arrays.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp import stft
from bss_tracking_ros.dsp.compiled import kernel

SILENT = np.float32(1e-24)  # the power of digital silence; it keeps every ratio finite
WINDOW_LAG = 4  # frames back to the nearest window that shares no sample with this one
SPEECH_BINS = stft.N_BINS  # those up to 8 kHz; little of speech lies above


class InputState(NamedTuple):
    """The input as a whole. Each array is float32 (n_bins,), unless it says otherwise."""

    power: Floats
    inverse_power: Floats
    previous_power: Floats  # of the frame before
    smoothed_power: Floats
    noise_floor: Floats  # the least that `smoothed_power` has lately been
    background: Floats  # the power a window ago: steady noise, and what is now reverberation
    slow_background: Floats  # the same with a longer memory
    background_share: Floats  # of the sum of `background` and `power`
    onset_share: Floats  # the share of `power` in that sum
    echo: Floats  # what conditioning has left of the robot's own sound
    delay_line: (
        Floats  # (WINDOW_LAG, n_bins): the last frames' lightly smoothed powers, newest first
    )


class SourceState(NamedTuple):
    """The sources, with the noise first. Each array is float32 (n_sources, n_bins).

    R is a source's spatial covariance, and z the spectrum scaled to a mean power of 1.
    """

    distance: Floats  # zᴴ R⁻¹ z
    concentration: Floats  # 1 / √(det R): the larger, the more the source is like one wave
    likelihood: Floats
    posterior: Floats
    local_posterior: Floats  # the mean posterior of the bins around
    variance: Floats
    relative_variance: Floats  # the variance that the Wiener filter uses, over the input's power
    output_power: Floats  # of the source's last output
    recent_output: Floats  # `output_power` over about 50 ms
    earlier_output: Floats  # the same over the 100 ms before that
    long_term_output: Floats  # the same over about 2 s


INPUT_ROWS = len(InputState._fields) - 1 + WINDOW_LAG


@kernel
def input_state(buffer: Floats) -> InputState:
    """The named views of a float32 `buffer` (INPUT_ROWS, n_bins)."""
    b = buffer
    return InputState(b[0], b[1], b[2], b[3], b[4], b[5], b[6], b[7], b[8], b[9], b[10:])


@kernel
def source_state(buffer: Floats) -> SourceState:
    """The named views of a float32 `buffer` (n_fields, n_sources, n_bins)."""
    b = buffer
    return SourceState(b[0], b[1], b[2], b[3], b[4], b[5], b[6], b[7], b[8], b[9], b[10])


def rearranged(array: Floats, kept: Sequence[int | None]) -> Floats:
    """The rows of `array` with the indexes `kept`, and a row of zeros for each None."""
    result = np.zeros((len(kept), *array.shape[1:]), array.dtype)
    for new, old in enumerate(kept):
        if old is not None:
            result[new] = array[old]
    return result
