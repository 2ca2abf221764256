"""The filters that Taseska and Habets compare, and their measures (equations 44 to 46)."""

import numpy as np
from pesq import pesq
from pystoi import stoi
from scipy.optimize import linear_sum_assignment

from benchmarks.methods.informed_mvdr.scenes import LEAD, Take
from bss_tracking_ros.core.types import (
    BLOCK,
    OWNER,
    RATE,
    SPEECH_PRESENCE,
    Block,
    Floats,
    Integers,
    Span,
    Track,
    Tracks,
)
from bss_tracking_ros.dsp.steering import plane_wave
from bss_tracking_ros.dsp.stft import HOP, N_BINS, OVERLAP, Analysis, Synthesis
from bss_tracking_ros.methods.informed_mvdr.separator import InformedMvdr
from bss_tracking_ros.pipeline.method import Method
from bss_tracking_ros.pipeline.pipeline import Chain

# For each block and talker: which array, and its complex weights (n_microphones, n_bins).
Filters = tuple[Integers, np.ndarray]

_SEGMENT = 480  # samples: 30 ms
_FOLLOWS = 0.5  # metres within which a track is on a talker
_AUDIBLE = 0.1  # of the bins, which a talker dominates
_HOPS = BLOCK // HOP


class Heard:
    """A take with its blocks, its sources' spectra, and the source that dominates each bin."""

    def __init__(self, take: Take) -> None:
        self.take, mixture = take, take.mixture
        starts = range(0, len(mixture), BLOCK)
        self.blocks = [Block(Span(at, BLOCK), mixture[at : at + BLOCK]) for at in starts]
        parts = [
            Analysis(sound.shape[1]).process(Block(Span(0, len(sound)), sound))
            for sound in (*take.images, take.noise)
        ]
        # (n_talkers + 1, n_frames, n_microphones, n_bins), with the noise last
        self.spectra = np.array([part[:, 0] + 1j * part[:, 1] for part in parts])
        powers = np.square(np.abs(self.spectra[:, _HOPS - 1 :: _HOPS])).sum(axis=2)
        self.dominant = np.where(
            powers.argmax(axis=0) < len(take.images), powers.argmax(axis=0), -1
        )
        centres = np.array([member.centre for member in take.group.members])
        self.ways = take.places[:, :, None] - centres
        self.nearest = np.linalg.norm(self.ways, axis=-1).argmin(axis=-1)


def tracked(heard: Heard, method: Method) -> list[Tracks]:
    """What the method's tracker says of each block."""
    chain = Chain(heard.take.group, method)
    return [chain.step(block).tracks for block in heard.blocks]


def ideally_tracked(heard: Heard) -> list[Tracks]:
    """The true places, and the true source of every bin."""
    found = []
    for block, places, owner in zip(heard.blocks, heard.take.places, heard.dominant, strict=True):
        tracks = [Track(n + 1, n, 0.0, 0.0, 1.0, position=tuple(at)) for n, at in enumerate(places)]
        extra = {OWNER: owner.astype(np.float32), SPEECH_PRESENCE: (owner >= 0).astype(np.float32)}
        found.append(Tracks(block.span, tuple(tracks), extra=extra))
    return found


def followers(heard: Heard, found: list[Tracks]) -> list[dict[int, Track]]:
    """For each block, the track on each talker who has one."""
    matches = []
    for places, tracks in zip(heard.take.places, found, strict=True):
        positions = np.array([track.position for track in tracks.tracks]).reshape(-1, 3)
        distance = np.linalg.norm(places[:, None, :2] - positions[:, :2], axis=-1)
        pairs = zip(*linear_sum_assignment(np.minimum(distance, _FOLLOWS)), strict=True)
        matches.append({n: tracks.tracks[k] for n, k in pairs if distance[n, k] < _FOLLOWS})
    return matches


def informed(heard: Heard, found: list[Tracks], method: Method) -> Filters:
    """The separator's. A talker without a track gets the nearest array's first microphone."""
    parameters = method.stages["separation"].parameters
    separator = InformedMvdr(heard.take.group, parameters)
    arrays, weights = heard.nearest.copy(), _first_microphone(heard)
    for n, matches in enumerate(followers(heard, found)):
        separator.process(heard.blocks[n], found[n])
        for talker, track in matches.items():
            arrays[n, talker], (real, imag) = separator.filters[track.id]
            weights[n, talker] = real + 1j * imag
    return arrays, weights


def delay_and_sum(heard: Heard) -> Filters:
    """Steered at the true places."""
    weights = _first_microphone(heard)
    wave = np.empty((2, *weights.shape[2:]), np.float32)
    for at, array in np.ndenumerate(heard.nearest):
        way = heard.ways[at][array]
        positions = heard.take.group.members[array].array.microphones
        plane_wave(positions - positions[0], way / np.linalg.norm(way), wave)
        weights[at] = (wave[0] + 1j * wave[1]) / len(positions)
    return heard.nearest, weights


def quality(heard: Heard, filters: Filters) -> dict[str, float]:
    """The means over the talkers, against the first microphone of the array in use."""
    rows = []
    for talker in range(len(heard.take.images)):
        before, after = (
            _filtered(heard, filters[0][:, talker], weights[:, talker])
            for weights in (_first_microphone(heard), filters[1])
        )
        own, power = before[talker], _powers(before[talker])
        present = power > np.median(power) / 10
        others = [np.delete(parts[:-1], talker, 0).sum(axis=0) for parts in (before, after)]
        mixture, output = before.sum(axis=0), after.sum(axis=0)
        rows.append(
            {
                "IR": _reduction(*others),
                "NR": _reduction(before[-1], after[-1]),
                "SD": np.mean((_powers(own - after[talker]) / power)[present]),
                "STOI": stoi(own, output, RATE) - stoi(own, mixture, RATE),
                "PESQ": pesq(RATE, own, output, "nb") - pesq(RATE, own, mixture, "nb"),
            }
        )
    return {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}


def tracking(heard: Heard, found: list[Tracks]) -> dict[str, float]:
    """The share of time with a track, its error in metres, and ids beyond the talkers."""
    matches, first = followers(heard, found), LEAD // BLOCK
    n_talkers = len(heard.take.images)
    errors = [
        np.linalg.norm(places[talker, :2] - track.position[:2])
        for places, own in zip(heard.take.places[first:], matches[first:], strict=True)
        for talker, track in own.items()
    ]
    delays = [
        next((n + 1 for n, own in enumerate(matches[first:]) if talker in own), len(matches))
        for talker in range(n_talkers)
    ]
    loud = [(heard.dominant[first:] == n).mean(axis=1) > _AUDIBLE for n in range(n_talkers)]
    return {
        "delay": float(np.mean(delays)) * BLOCK / RATE,
        "latest": max(delays) * BLOCK / RATE,
        "latest, once audible": (delays - np.argmax(loud, axis=1)).max() * BLOCK / RATE,
        "followed": len(errors) / n_talkers / len(matches[first:]),
        "error": float(np.mean(errors)),
        "extra ids": len({track.id for tracks in found for track in tracks.tracks}) - n_talkers,
    }


def association(heard: Heard, found: list[Tracks]) -> dict[str, float]:
    """The rates of false positives and of false negatives, as means over the talkers."""
    first, talkers = LEAD // BLOCK, np.arange(len(heard.take.images))[:, None, None]
    said = np.full_like(heard.dominant, -1)
    for row, tracks, matches in zip(said, found, followers(heard, found), strict=True):
        for talker, track in matches.items():
            row[tracks.extra[OWNER] == track.slot] = talker
    said, true = said[first:] == talkers, heard.dominant[first:] == talkers
    return {
        "FPR": float(np.mean((said & ~true).sum(axis=(1, 2)) / (~true).sum(axis=(1, 2)))),
        "FNR": float(np.mean((~said & true).sum(axis=(1, 2)) / true.sum(axis=(1, 2)))),
    }


def _first_microphone(heard: Heard) -> np.ndarray:
    size = len(heard.take.group.members[0].array)
    weights = np.zeros((*heard.nearest.shape, size, N_BINS), np.complex64)
    weights[:, :, 0] = 1
    return weights


def _filtered(heard: Heard, arrays: Integers, weights: np.ndarray) -> Floats:
    """Each source through one talker's filters, (n_talkers + 1, n_samples), from the first word."""
    size, frames = weights.shape[1], np.arange(heard.spectra.shape[1])[:, None]
    microphones = size * arrays.repeat(_HOPS)[:, None] + np.arange(size)
    output = (heard.spectra[:, frames, microphones] * weights.repeat(_HOPS, 0).conj()).sum(axis=2)
    return np.array([Synthesis().process(own)[LEAD + OVERLAP :] for own in output], float)


def _powers(signal: Floats) -> Floats:
    return np.square(signal[: len(signal) // _SEGMENT * _SEGMENT]).reshape(-1, _SEGMENT).mean(1)


def _reduction(before: Floats, after: Floats) -> float:
    return float(np.mean(10 * np.log10((_powers(before) + 1e-20) / (_powers(after) + 1e-20))))
