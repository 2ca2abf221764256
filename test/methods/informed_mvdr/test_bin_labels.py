"""The bin labels that the PMHT sends to the separator."""

import numpy as np
import pytest

from bss_tracking_ros.dsp.stft import N_BINS
from bss_tracking_ros.methods.informed_mvdr.bin_labels import (
    BinLabels,
    read_bin_labels,
    write_bin_labels,
)

LABELS = BinLabels(np.arange(N_BINS) % 3 - 1, np.arange(N_BINS) % 5 / 4)


def test_labels_travel_as_float32_under_their_documented_names():
    extra = write_bin_labels(LABELS)
    assert list(extra) == ["owner", "speech_presence"]
    assert all(values.dtype == np.float32 for values in extra.values())
    np.testing.assert_array_equal(read_bin_labels(extra), LABELS)


@pytest.mark.parametrize("name", ["owner", "speech_presence"])
def test_missing_or_short_values_give_no_labels(name):
    extra = write_bin_labels(LABELS)
    assert read_bin_labels(extra | {name: extra[name][:-1]}) is None
    del extra[name]
    assert read_bin_labels(extra) is None
