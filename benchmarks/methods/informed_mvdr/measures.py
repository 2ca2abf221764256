"""The filters that Taseska and Habets compare, and their measures (equations 44 to 46)."""

from typing import NamedTuple

import numpy as np
from pesq import pesq
from pystoi import stoi
from scipy.optimize import linear_sum_assignment

from benchmarks.methods.informed_mvdr.scenes import LEAD, Take
from bss_tracking_ros.core.types import (
    BLOCK,
    RATE,
    Block,
    Floats,
    Integers,
    Span,
    Track,
    Tracks,
)
from bss_tracking_ros.dsp.plane_waves import fill_plane_wave
from bss_tracking_ros.dsp.stft import HOP, N_BINS, OVERLAP, Analysis, Synthesis
from bss_tracking_ros.methods.informed_mvdr.bin_labels import (
    BinLabels,
    read_bin_labels,
    write_bin_labels,
)
from bss_tracking_ros.methods.informed_mvdr.separator import InformedMvdr
from bss_tracking_ros.pipeline.chain import Chain
from bss_tracking_ros.pipeline.method import Method

_SEGMENT = 480  # samples (30 ms) over which the segmental measures take a power
_GATE = 0.5  # metres within which a track is on a talker
_AUDIBLE = 0.1  # the share of a frame's bins that a talker must dominate to count as audible
_FRAMES_PER_BLOCK = BLOCK // HOP
_FIRST_BLOCK = LEAD // BLOCK  # the first with speech


class Filters(NamedTuple):
    """A beamformer for each block and talker."""

    arrays: Integers  # (n_blocks, n_talkers): the array that it uses
    weights: np.ndarray  # complex (n_blocks, n_talkers, n_microphones, n_bins)


class GroundTruth:
    """A take with its blocks, its sources' spectra, and the talker who dominates each bin."""

    def __init__(self, take: Take) -> None:
        self.take, mixture = take, take.mixture
        self.n_talkers = len(take.images)
        starts = range(0, len(mixture), BLOCK)
        self.blocks = [Block(Span(at, BLOCK), mixture[at : at + BLOCK]) for at in starts]
        parts = [
            Analysis().process(Block(Span(0, len(sound)), sound)).spectra
            for sound in (*take.images, take.noise)
        ]
        # (n_talkers + 1, n_frames, n_microphones, n_bins), with the noise last
        self.spectra = np.array([part[:, 0] + 1j * part[:, 1] for part in parts])
        last_frames = self.spectra[:, _FRAMES_PER_BLOCK - 1 :: _FRAMES_PER_BLOCK]
        loudest = np.square(np.abs(last_frames)).sum(axis=2).argmax(axis=0)
        # (n_blocks, n_bins), with -1 for the noise
        self.dominant = np.where(loudest < self.n_talkers, loudest, -1)
        centres = np.array([member.centre for member in take.group.members])
        # (n_blocks, n_talkers, n_arrays, 3): from each array to each talker
        self.offsets = take.positions[:, :, None] - centres
        self.nearest_array = np.linalg.norm(self.offsets, axis=-1).argmin(axis=-1)


def tracked(truth: GroundTruth, method: Method) -> list[Tracks]:
    """The method's tracks for each block."""
    chain = Chain(truth.take.group, method)
    return [chain.step(block).tracks for block in truth.blocks]


def ideally_tracked(truth: GroundTruth) -> list[Tracks]:
    """Tracks at the true positions, with the true source of every bin."""
    blocks = []
    for block, points, owner in zip(
        truth.blocks, truth.take.positions, truth.dominant, strict=True
    ):
        tracks = [Track(n + 1, n, 0.0, 0.0, 1.0, position=tuple(at)) for n, at in enumerate(points)]
        extra = write_bin_labels(BinLabels(owner.astype(float), (owner >= 0).astype(float)))
        blocks.append(Tracks(block.span, tuple(tracks), extra=extra))
    return blocks


def matched_tracks(truth: GroundTruth, tracks: list[Tracks]) -> list[dict[int, Track]]:
    """For each block, the track on each talker who has one."""
    matches = []
    for talkers, block in zip(truth.take.positions, tracks, strict=True):
        estimates = np.array([track.position for track in block.tracks]).reshape(-1, 3)
        distance = np.linalg.norm(talkers[:, None, :2] - estimates[:, :2], axis=-1)
        pairs = zip(*linear_sum_assignment(np.minimum(distance, _GATE)), strict=True)
        matches.append({n: block.tracks[k] for n, k in pairs if distance[n, k] < _GATE})
    return matches


def informed(truth: GroundTruth, tracks: list[Tracks], method: Method) -> Filters:
    """The separator's filters. A talker without a track gets their nearest array's reference."""
    separator = InformedMvdr(truth.take.group, method.stages["separation"].parameters, RATE)
    arrays, weights = truth.nearest_array.copy(), _reference_weights(truth)
    analysis = Analysis()
    for n, matches in enumerate(matched_tracks(truth, tracks)):
        separator.process(analysis.process(truth.blocks[n]), tracks[n])
        for talker, track in matches.items():
            arrays[n, talker], (real, imag) = separator.filters[track.id]
            weights[n, talker] = real + 1j * imag
    return Filters(arrays, weights)


def delay_and_sum(truth: GroundTruth) -> Filters:
    """Delay-and-sum beamformers, steered at the true positions."""
    weights = _reference_weights(truth)
    wave = np.empty((2, *weights.shape[2:]), np.float32)
    for at, array in np.ndenumerate(truth.nearest_array):
        offset = truth.offsets[at][array]
        positions = truth.take.group.members[array].array.microphones
        fill_plane_wave(positions - positions[0], offset / np.linalg.norm(offset), wave)
        weights[at] = (wave[0] + 1j * wave[1]) / len(positions)
    return Filters(truth.nearest_array, weights)


def quality(truth: GroundTruth, filters: Filters) -> dict[str, float]:
    """The means over the talkers, against the first microphone of the array in use."""
    rows = []
    for talker in range(truth.n_talkers):
        before, after = (
            _filtered(truth, filters.arrays[:, talker], weights[:, talker])
            for weights in (_reference_weights(truth), filters.weights)
        )
        target, power = before[talker], _powers(before[talker])
        present = power > np.median(power) / 10
        others = [np.delete(parts[:-1], talker, 0).sum(axis=0) for parts in (before, after)]
        mixture, output = before.sum(axis=0), after.sum(axis=0)
        rows.append(
            {
                "IR": _reduction(*others),
                "NR": _reduction(before[-1], after[-1]),
                "SD": np.mean((_powers(target - after[talker]) / power)[present]),
                "STOI": stoi(target, output, RATE) - stoi(target, mixture, RATE),
                "PESQ": pesq(RATE, target, output, "nb") - pesq(RATE, target, mixture, "nb"),
            }
        )
    return {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}


def tracking(truth: GroundTruth, tracks: list[Tracks]) -> dict[str, float]:
    """Seconds until detection, the share of time with a track, its error in metres, extra ids."""
    matches, talkers = matched_tracks(truth, tracks)[_FIRST_BLOCK:], range(truth.n_talkers)
    errors = [
        np.linalg.norm((positions[talker] - track.position)[:2])
        for positions, block in zip(truth.take.positions[_FIRST_BLOCK:], matches, strict=True)
        for talker, track in block.items()
    ]
    delays = [
        next((n + 1 for n, block in enumerate(matches) if talker in block), len(tracks))
        for talker in talkers
    ]
    audible = [(truth.dominant[_FIRST_BLOCK:] == n).mean(axis=1) > _AUDIBLE for n in talkers]
    return {
        "delay": float(np.mean(delays)) * BLOCK / RATE,
        "latest": max(delays) * BLOCK / RATE,
        "latest, once audible": (delays - np.argmax(audible, axis=1)).max() * BLOCK / RATE,
        "followed": len(errors) / len(talkers) / len(matches),
        "error": float(np.mean(errors)),
        "extra ids": len({track.id for block in tracks for track in block.tracks}) - len(talkers),
    }


def association(truth: GroundTruth, tracks: list[Tracks]) -> dict[str, float]:
    """The bin labels' rates of false positives and false negatives, as means over the talkers."""
    labels = np.full_like(truth.dominant, -1)
    for row, block, matches in zip(labels, tracks, matched_tracks(truth, tracks), strict=True):
        if (bin_labels := read_bin_labels(block.extra)) is None:
            raise ValueError("the tracker labels no bins")
        for talker, track in matches.items():
            row[bin_labels.owner == track.slot] = talker
    talkers = np.arange(truth.n_talkers)[:, None, None]
    labelled, true = labels[_FIRST_BLOCK:] == talkers, truth.dominant[_FIRST_BLOCK:] == talkers
    return {
        "FPR": float(np.mean((labelled & ~true).sum(axis=(1, 2)) / (~true).sum(axis=(1, 2)))),
        "FNR": float(np.mean((~labelled & true).sum(axis=(1, 2)) / true.sum(axis=(1, 2)))),
    }


def _reference_weights(truth: GroundTruth) -> np.ndarray:
    """Weights for `Filters` that pass an array's first microphone unchanged."""
    n_microphones = len(truth.take.group.members[0].array)
    weights = np.zeros((*truth.nearest_array.shape, n_microphones, N_BINS), np.complex64)
    weights[:, :, 0] = 1
    return weights


def _filtered(truth: GroundTruth, arrays: Integers, weights: np.ndarray) -> Floats:
    """Each source through one talker's filters, (n_talkers + 1, n_samples), from the first word."""
    size, frames = weights.shape[1], np.arange(truth.spectra.shape[1])[:, None]
    microphones = size * arrays.repeat(_FRAMES_PER_BLOCK)[:, None] + np.arange(size)
    per_frame = weights.repeat(_FRAMES_PER_BLOCK, 0).conj()
    outputs = (truth.spectra[:, frames, microphones] * per_frame).sum(axis=2)
    return np.array([Synthesis().process(output)[LEAD + OVERLAP :] for output in outputs], float)


def _powers(signal: Floats) -> Floats:
    return np.square(signal[: len(signal) // _SEGMENT * _SEGMENT]).reshape(-1, _SEGMENT).mean(1)


def _reduction(before: Floats, after: Floats) -> float:
    """The mean over the segments of the fall in power, in dB."""
    return float(np.mean(10 * np.log10((_powers(before) + 1e-20) / (_powers(after) + 1e-20))))
