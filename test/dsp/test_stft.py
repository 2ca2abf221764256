"""The STFT is a step of its own, whose result the stages share."""

import dataclasses

import numpy as np
import pytest
from scenes import RATE, blocks, spectral_blocks
from twins import close, join

from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.core.types import Block, Span
from bss_tracking_ros.dsp.stft import N_BINS, OVERLAP, Analysis, Synthesis, ending_of

AUDIO = np.random.default_rng(0).standard_normal((2300, 3)).astype("float32")


def resynthesised(spectral):
    spectra = np.concatenate([join(block.spectra[:, :, 1].swapaxes(0, 1)) for block in spectral])
    return Synthesis().process(spectra.astype("complex64"))[OVERLAP:]


def test_the_last_block_brings_every_sample_out_of_the_window():
    close(resynthesised(spectral_blocks(AUDIO))[: len(AUDIO)], AUDIO[:, 1])


def test_so_does_the_ending_of_any_block_and_it_changes_nothing():
    first, second, *_ = spectral = spectral_blocks(AUDIO)
    close(resynthesised([first, second, ending_of(second)]), AUDIO[:1024, 1])
    analysis = Analysis()
    for block, expected in zip(blocks(AUDIO), spectral, strict=True):
        ending_of(actual := analysis.process(block))
        np.testing.assert_array_equal(actual.spectra, expected.spectra)


def test_silence_precedes_a_gap():
    analysis, cut = Analysis(), blocks(AUDIO)
    spectral = [analysis.process(cut[index]) for index in (0, 1, 3)]
    assert [block.after_gap for block in spectral] == [True, False, True]
    np.testing.assert_array_equal(spectral[2].spectra, Analysis().process(cut[3]).spectra)


def test_a_localizer_gets_the_same_bins_at_any_rate_and_no_frame_after_the_input():
    last = Framer(3 * RATE, 3, to=3 * RATE).process(AUDIO, last=True)[-1]
    spectral = Analysis().process(last)
    assert spectral.spectra.shape == (4, 2, 3, 1537)
    assert spectral.speech_band.shape == (1, 2, 3, N_BINS)


def test_some_microphones_of_a_block_are_the_block_of_those_microphones():
    some, alone = spectral_blocks(AUDIO)[2].only([0, 2]), spectral_blocks(AUDIO[:, [0, 2]])[2]
    close(some.spectra, alone.spectra)
    close(ending_of(some).spectra, ending_of(alone).spectra)


def test_a_block_holds_only_what_it_was_made_with():
    block = Block(Span(0, 512), AUDIO[:512])
    before = dict(vars(block))
    spectral = Analysis().process(block)
    assert all(vars(block)[name] is value for name, value in before.items())
    assert all(each.init for each in dataclasses.fields(block))
    with pytest.raises(dataclasses.FrozenInstanceError):
        spectral.after_gap = False
