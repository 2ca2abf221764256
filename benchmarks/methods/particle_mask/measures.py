"""The measures of Pertilä's paper (sections 3.3 and 5), and its two reference methods (5.5)."""

from collections.abc import Iterable, Sequence

import numpy as np
import soxr
from scipy.optimize import linear_sum_assignment

from benchmarks.methods.particle_mask.rooms import WIDE_RATE, Source
from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import RATE, Block, Floats, Span, SpeakerAudio, Track, Tracks
from bss_tracking_ros.dsp.stft import OVERLAP, Analysis, Synthesis
from bss_tracking_ros.evaluation.audio_metrics import bss_eval
from bss_tracking_ros.methods.particle_mask.band_likelihood import mel_bands

TAPS = 2048  # of the filter that BSS Eval does not count as distortion


def tracking(
    tracks: Sequence[Tracks], sources: Sequence[Source], gate_deg: float
) -> tuple[float, float]:
    """Misses in percent, and the error in degrees. A talker counts from their onset on."""
    n_annotated, errors, gate = 0, [], np.radians(gate_deg)
    for block in tracks:
        now = np.array([block.span.end_time])
        truth = [source.azimuth(now)[0] for source in sources if now >= source.onset]
        distance = np.abs(wrap(np.subtract.outer([t.azimuth for t in block.tracks], truth)))
        paired = distance[linear_sum_assignment(np.where(distance < gate, distance, 1e3))]
        errors.extend(paired[paired < gate])
        n_annotated += len(truth)
    return 100 * (1 - len(errors) / n_annotated), np.degrees(np.mean(errors or [gate]))


def oracle_tracks(span: Span, sources: Sequence[Source]) -> Tracks:
    """A track at each talker's true azimuth."""
    azimuths = (float(source.azimuth(np.array([span.end_time]))[0]) for source in sources)
    return Tracks(span, tuple(Track(n + 1, n, at, 0.0, 1.0) for n, at in enumerate(azimuths)))


def streams(pieces: Iterable[SpeakerAudio], length: int) -> Floats:
    """Each id's stream (n_ids, n_samples) at 16 kHz. `length` is at the pieces' rate."""
    by_id: dict[int, Floats] = {}
    rate = RATE
    for piece in pieces:
        stream, rate = by_id.setdefault(piece.id, np.zeros(length)), piece.span.rate
        stream[piece.span.first_sample : piece.span.end_sample] = piece.samples
    return np.array([soxr.resample(stream, rate, RATE) for stream in by_id.values()])


def references(sources: Sequence[Source]) -> Floats:
    """Each talker's recording at the first microphone (n_talkers, n_samples), at 16 kHz."""
    return np.array([soxr.resample(source.recording[:, 0], WIDE_RATE, RATE) for source in sources])


def ideal_binary_masks(references: Floats) -> Floats:
    """The streams (n_talkers, n_samples) of equation 3, in the separator's bands."""
    length, bands = references.shape[1], mel_bands(200, 60, 7500)
    block = Block(Span(0, length, last=True), references.T.astype("f4"))
    parts = Analysis().process(block).spectra
    spectra = (parts[:, 0] + 1j * parts[:, 1]).swapaxes(0, 1)
    energies = np.abs(spectra) ** 2 @ bands.T
    masked = (2 * energies > energies.sum(axis=0)) @ bands * spectra.sum(axis=0)
    return np.array([Synthesis().process(each.astype("c8"))[OVERLAP:][:length] for each in masked])


def separation(references: Floats, *systems: Floats) -> Floats:
    """Mean SDR and SIR (n_systems, 2) of each system's streams, paired for the best total SIR.

    A talker who is left without a stream gets the mixture. The paper does not cover that case.
    """
    mixture = references.sum(axis=0)
    audible = [[stream for stream in system if stream.any()] for system in systems]
    padded = [system + [mixture] * (len(references) - len(system)) for system in audible]
    tables = bss_eval(references, np.vstack(padded), TAPS)
    ends = np.cumsum([len(system) for system in padded])[:-1]
    figures = []
    for sdr, sir in zip(*(np.split(table, ends, axis=1) for table in tables), strict=True):
        best = linear_sum_assignment(-sir)
        figures.append((sdr[best].mean(), sir[best].mean()))
    return np.array(figures)
