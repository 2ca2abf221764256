"""Score separated speech: BSS Eval's SDR and SIR, and STOI. Needs the `evaluate` extra."""

import warnings
from dataclasses import dataclass

import numpy as np
from fast_bss_eval.numpy import square_cosine_metrics
from pystoi import stoi

from bss_tracking_ros.core.types import Floats

_TAPS = 512  # the length of the filter that BSS Eval does not count as distortion
_LIMIT = 1e-10  # keeps the ratios within 100 dB of 0
_LOADING = 1e-13  # diagonal loading, for where a band is empty or two talkers are the same
_STOI_SECONDS = 0.4  # the least speech that STOI needs


@dataclass(frozen=True)
class Quality:
    """How well a signal reproduces one talker. A figure is None where it is undefined."""

    sdr: float | None = None
    sir: float | None = None
    stoi: float | None = None


def bss_eval(references: Floats, estimates: Floats, taps: int = _TAPS) -> tuple[Floats, Floats]:
    """SDR and SIR in dB (n_references, n_estimates), of each estimate against each reference.

    Both are (n, n_samples), with no silent row. The library's own unpermuted figures fail under
    NumPy 2, so these come from its table of all pairs.
    """
    padding = ((0, 0), (0, max(taps - references.shape[1], 0)))
    # The library leaves a very quiet signal unnormalised.
    pair = (np.pad(signals.astype(float), padding) for signals in (references, estimates))
    scaled = (signals / np.linalg.norm(signals, axis=1, keepdims=True) for signals in pair)
    target, speech = square_cosine_metrics(*scaled, taps, pairwise=True, load_diag=_LOADING)
    return _decibels(target), _decibels(target / np.maximum(speech, _LIMIT))


def score_streams(
    references: Floats, streams: Floats, microphone: Floats, rate: int
) -> list[tuple[Quality, Quality]]:
    """For each talker, the quality of their stream and that of the unprocessed `microphone`.

    `references` and `streams` are (n_talkers, n_samples), and `microphone` is (n_samples,).
    Silence has no figures, and a talker who is alone has no SIR.
    """
    signals = [*streams, microphone]
    talkers = np.flatnonzero(references.any(axis=1)).tolist()
    not_silent = [index for index, signal in enumerate(signals) if signal.any()]
    if talkers and not_silent:
        sdr, sir = bss_eval(references[talkers], np.array([signals[i] for i in not_silent]))

    def quality(talker: int, signal: int) -> Quality:
        if talker not in talkers or signal not in not_silent:
            return Quality()
        pair = talkers.index(talker), not_silent.index(signal)
        intelligibility = _stoi(references[talker], signals[signal], rate)
        return Quality(float(sdr[pair]), float(sir[pair]) if talkers[1:] else None, intelligibility)

    return [(quality(k, k), quality(k, len(streams))) for k in range(len(references))]


def _decibels(share: Floats) -> Floats:
    share = np.clip(share, _LIMIT, 1 - _LIMIT)
    return 10 * np.log10(share / (1 - share))


def _stoi(reference: Floats, signal: Floats, rate: int) -> float | None:
    if len(reference) < _STOI_SECONDS * rate:
        return None
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Not enough STFT frames")
        try:
            return float(stoi(reference.astype(float), signal.astype(float), rate))
        except RuntimeWarning:
            return None
