"""The measures of Pertilä's paper (3.3 and 5), and its two reference methods (5.5)."""

from collections.abc import Iterable, Sequence

import numpy as np
import soxr
from scipy.optimize import linear_sum_assignment

from benchmarks.methods.particle_mask.rooms import WIDE, Source
from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import RATE, Block, Floats, Span, SpeakerAudio, Track, Tracks
from bss_tracking_ros.dsp.stft import OVERLAP, Analysis, Synthesis
from bss_tracking_ros.evaluation.audio_metrics import bss_eval
from bss_tracking_ros.methods.particle_mask.band_likelihood import mel_bands

TAPS = 2048


def tracking(
    found: Sequence[Tracks], sources: Sequence[Source], match_deg: float = 20
) -> tuple[float, float]:
    """Misses in percent, and the error in degrees. A talker counts from their onset on."""
    annotated, errors, match = 0, [], np.radians(match_deg)
    for tracks in found:
        now = np.array([tracks.span.end_time])
        truth = [each.azimuth(now)[0] for each in sources if now >= each.onset]
        apart = np.abs(wrap(np.subtract.outer([t.azimuth for t in tracks.tracks], truth)))
        matched = apart[linear_sum_assignment(np.where(apart < match, apart, 1e3))]
        errors.extend(matched[matched < match])
        annotated += len(truth)
    return 100 * (1 - len(errors) / annotated), np.degrees(np.mean(errors or [match]))


def oracle_tracks(span: Span, sources: Sequence[Source]) -> Tracks:
    azimuths = (float(each.azimuth(np.array([span.end_time]))[0]) for each in sources)
    return Tracks(span, tuple(Track(n + 1, n, at, 0.0, 1.0) for n, at in enumerate(azimuths)))


def gathered(pieces: Iterable[SpeakerAudio], length: int) -> Floats:
    """Each id's stream (n_ids, n_samples) at 16 kHz. `length` is at the pieces' rate."""
    streams, rate = {}, RATE
    for piece in pieces:
        stream, rate = streams.setdefault(piece.id, np.zeros(length)), piece.span.rate
        stream[piece.span.first_sample : piece.span.end_sample] = piece.samples
    return np.array([soxr.resample(stream, rate, RATE) for stream in streams.values()])


def references(sources: Sequence[Source]) -> Floats:
    """Each talker's own recording at the first microphone, at 16 kHz."""
    return np.array([soxr.resample(each.recording[:, 0], WIDE, RATE) for each in sources])


def ideal_binary_masks(own: Floats) -> Floats:
    """The streams of equation 3, in the separator's bands."""
    length, bands = own.shape[1], mel_bands(200, 60, 7500)
    parts = Analysis(len(own)).process(Block(Span(0, length), own.T.astype("f4")), drain=True)
    spectra = (parts[:, 0] + 1j * parts[:, 1]).swapaxes(0, 1)
    energies = np.abs(spectra) ** 2 @ bands.T
    masked = (2 * energies > energies.sum(axis=0)) @ bands * spectra.sum(axis=0)
    return np.array([Synthesis().process(each.astype("c8"))[OVERLAP:][:length] for each in masked])


def separation(own: Floats, *systems: Floats) -> Floats:
    """Mean SDR and SIR (n_systems, 2). Each talker gets the stream with the best SIR.

    A talker who is left without a stream gets the mixture, which the paper does not say.
    """
    mixture, systems = own.sum(axis=0), [[s for s in each if s.any()] for each in systems]
    systems = [each + [mixture] * (len(own) - len(each)) for each in systems]
    tables = bss_eval(own, np.vstack(systems), TAPS)
    ends = np.cumsum([len(each) for each in systems])[:-1]
    figures = []
    for sdr, sir in zip(*(np.split(table, ends, axis=1) for table in tables), strict=True):
        best = linear_sum_assignment(-sir)
        figures.append((sdr[best].mean(), sir[best].mean()))
    return np.array(figures)
