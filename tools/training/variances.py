"""Fit the network that corrects the separator's variances.

    python -m tools.training.variances ROOMS OUT.json [--rounds 4] [--afresh]

ROOMS is from `tools.training.rooms`. The network's outputs return to it as features, so each round
runs the separator with the network so far, and then fits it on a sample of the bins, through the
Wiener filter. OUT.json is written after each round.
"""

import argparse
from pathlib import Path

import numpy as np
import torch

from bss_tracking_ros import MicrophoneArray
from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import RATE, TALKING, Floats, Tracks
from bss_tracking_ros.dsp.stft import HOP, OVERLAP, WINDOW, taper
from bss_tracking_ros.methods.guided_wiener.separation.separator import (
    FilteredFrame,
    Parameters,
    SpatialWiener,
)
from bss_tracking_ros.methods.guided_wiener.separation.variance_features import Features
from bss_tracking_ros.methods.guided_wiener.separation.variance_network import (
    MAX_EXPONENT,
    SIGNATURE,
    VarianceNetwork,
)
from bss_tracking_ros.methods.guided_wiener.weights import Weights, shipped_weights, write_weights
from bss_tracking_ros.pipeline.method import Method
from tools.training import rooms

HIDDEN = 32  # units of a network that is started afresh
BINS_PER_ROOM = 12_000
BATCH = 1024
MAX_TRACK_ERROR = 0.25  # rad, on average, for a track to count as a talker's
Sample = dict[str, np.ndarray]  # arrays with a row for each bin, then one for each source
Layers = list[torch.Tensor]  # the fields of `Weights`


def stft(sound: Floats) -> np.ndarray:
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(sound, (OVERLAP, 0)), WINDOW)
    return np.fft.rfft(windows[::HOP] * taper(RATE))


def talkers_by_id(tracks: list[Tracks], azimuths: Floats) -> dict[int, int]:
    """For the id that followed each talker longest, that talker."""
    errors: dict[int, list[Floats]] = {}
    for each in tracks:
        true = np.array([np.interp(each.span.end_time, rooms.TIMES, a) for a in azimuths])
        for track in each.tracks:
            if track.activity >= TALKING:
                errors.setdefault(track.id, []).append(np.abs(wrap(true - track.azimuth)))
    talkers: dict[int, int] = {}
    for speaker in sorted(errors, key=lambda speaker: -len(errors[speaker])):
        error = np.mean(errors[speaker], axis=0)
        if error.min() < MAX_TRACK_ERROR and error.argmin() not in talkers.values():
            talkers[speaker] = int(error.argmin())
    return talkers


def track(path: Path) -> list[Tracks]:
    room, method = np.load(path), Method()
    array = MicrophoneArray(room["microphones"])
    localizer, tracker = (method.build(stage, array) for stage in ("localization", "tracking"))
    return [
        tracker.process(localizer.process(block))
        for block in rooms.spectral_blocks(room["mixture"])
    ]


class BinSampler:
    """Draws bins of one room, the loud ones more often, with all that their outputs depend on.

    It is the separator's variance model, and hands that work on to the network so far. It is also
    the separator's observer.
    """

    def __init__(
        self, room: Sample, talker_of: dict[int, int], weights: Weights, rng: rooms.Random
    ) -> None:
        self.pieces: list[Sample] = []
        self._talker_of, self._network, self._rng = talker_of, VarianceNetwork(weights), rng
        self._images = np.array([stft(image) for image in room["early"]])
        loudness = np.abs(stft(room["mixture"][:, 0])) ** 0.6
        self._chance = np.minimum(loudness * BINS_PER_ROOM / loudness.sum(), 1)

    def correct(self, features: Features, variances: Floats) -> None:
        self._features, self._uncorrected = features, variances.copy()
        self._network.correct(features, variances)

    def observe(self, frame: FilteredFrame) -> None:
        talkers = np.array([self._talker_of.get(speaker, -1) for speaker in frame.ids])
        if not (talkers >= 0).any():
            return
        chance = self._chance[frame.number]
        bins = np.flatnonzero(self._rng.random(len(chance)) < chance)
        spectrum = frame.spectrum[..., bins]
        level = np.sqrt(np.square(spectrum).sum(axis=0).mean(axis=0))
        of_bins, of_speakers, of_frames = self._features
        features = (
            np.repeat(of_bins[None, :, bins], len(talkers), axis=0),
            of_speakers[..., bins],
            np.repeat(of_frames[..., None], len(bins), axis=2),
        )
        piece = {
            "features": np.hstack(features).astype(np.float16),
            "variances": self._uncorrected[:, bins],
            "covariance": frame.covariances[..., bins].astype(np.float16),
            "unit": spectrum / level,
            "truth": (self._images[talkers, frame.number][:, bins] / level).astype(np.complex64),
            "weight": ((talkers >= 0)[:, None] * level**2 / chance[bins]).astype(np.float32),
            "talker": np.repeat(talkers[:, None], len(bins), axis=1).astype(np.int8),
            "live": np.ones((len(talkers), len(bins)), np.float32),
        }
        self.pieces.append({name: np.moveaxis(value, -1, 0) for name, value in piece.items()})


def sample(path: Path, tracks: list[Tracks], weights: Weights, rng: rooms.Random) -> Sample | None:
    """Bins of one room, or None if no track follows a talker there."""
    room = dict(np.load(path))
    sampler = BinSampler(room, talkers_by_id(tracks, np.unwrap(room["azimuth"])), weights, rng)
    array = MicrophoneArray(room["microphones"])
    separator = SpatialWiener(array, Parameters(), RATE, sampler, sampler.observe)
    for block, each in zip(rooms.spectral_blocks(room["mixture"]), tracks, strict=True):
        separator.process(block, each)
    return joined(sampler.pieces) if sampler.pieces else None


def joined(samples: list[Sample]) -> Sample:
    """The samples end to end, with zeros for the sources that some lack."""
    whole = {}
    for name, first in samples[0].items():
        width = max(each[name].shape[1] for each in samples)
        whole[name] = np.zeros(
            (sum(len(each[name]) for each in samples), width, *first.shape[2:]), first.dtype
        )
        at = 0
        for part in (each[name] for each in samples):
            whole[name][at : at + len(part), : part.shape[1]] = part
            at += len(part)
    return whole


def outputs(layers: Layers, batch: dict[str, torch.Tensor]) -> torch.Tensor:
    """Each speaker's output in each bin: the network and the Wiener filter, in torch."""
    hidden, hidden_bias, output, output_bias = layers
    activations = torch.nn.functional.linear(batch["features"].float(), hidden, hidden_bias).relu()
    exponents = torch.nn.functional.linear(activations, output, output_bias)
    live = batch["live"]
    vote = (exponents[..., 1] * live).sum(1, keepdim=True) / live.sum(1, keepdim=True)
    exponents = torch.cat([vote, exponents[..., 0]], 1).clamp(-MAX_EXPONENT, MAX_EXPONENT)
    variances = batch["variances"] * 2**exponents

    covariance, size = batch["covariance"].float(), batch["unit"].shape[2]
    packed = (variances[..., None, None] * covariance).sum(1)
    lower, (i, j) = torch.complex(packed[:, 0], packed[:, 1]), np.tril_indices(size)
    total = torch.zeros(len(lower), size, size, dtype=torch.cfloat)
    total[:, j, i], total[:, i, j] = lower.conj(), lower
    solved = torch.linalg.solve(total, torch.complex(batch["unit"][:, 0], batch["unit"][:, 1]))
    column = covariance[:, 1:, :, np.flatnonzero(j == 0)]
    row = torch.complex(column[:, :, 0], -column[:, :, 1])
    return variances[:, 1:] * (row * solved[:, None]).sum(-1)


def errors(layers: Layers, batch: dict[str, torch.Tensor]) -> torch.Tensor:
    """The squared error of each speaker's output in each bin."""
    error = outputs(layers, batch) - batch["truth"]
    return error.real**2 + error.imag**2


def balance(layers: Layers, room: Sample) -> None:
    """Weigh each talker by their present error, so that the loss is one in decibels."""
    with torch.no_grad():
        error = errors(layers, {name: torch.from_numpy(each) for name, each in room.items()})
    present = error.numpy() + 0.01 * np.abs(room["truth"]) ** 2
    for talker in range(room["talker"].max() + 1):
        if (rows := (room["talker"] == talker) & (room["weight"] > 0)).any():
            room["weight"][rows] /= room["weight"][rows] @ present[rows]


def fit(layers: Layers, samples: list[Sample], steps: int, rate: float) -> None:
    alike: dict[tuple[int, ...], list[Sample]] = {}
    while samples:
        balance(layers, room := samples.pop())
        alike.setdefault(room["covariance"].shape[1:], []).append(room)
    groups = [
        {name: torch.from_numpy(value) for name, value in joined(alike.pop(shape)).items()}
        for shape in list(alike)
    ]
    sizes = torch.tensor([float(len(group["live"])) for group in groups])
    optimiser = torch.optim.Adam(layers)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, steps, pct_start=0.1)
    for _ in range(steps):
        optimiser.zero_grad()
        for group in (groups[at] for at in torch.multinomial(sizes, 3, replacement=True)):
            chosen = torch.randint(len(group["live"]), (BATCH,))
            batch = {name: value[chosen] for name, value in group.items()}
            (batch["weight"] * errors(layers, batch)).sum().backward()
        torch.nn.utils.clip_grad_norm_(layers, 0.2)
        optimiser.step()
        schedule.step()


def as_weights(layers: Layers) -> Weights:
    return Weights(*(layer.detach().numpy().copy() for layer in layers))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rooms", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--steps", type=int, default=6000, help="of the optimiser, in each round")
    parser.add_argument("--afresh", action="store_true", help="start from no correction")
    args = parser.parse_args()
    tracks = {path: track(path) for path in rooms.rendered(args.rooms, args.out)}
    torch.manual_seed(0)
    layers = [torch.tensor(tensor) for tensor in shipped_weights(SIGNATURE)]
    if args.afresh:
        hidden = torch.randn(HIDDEN, len(SIGNATURE.features)) / 5
        layers = [hidden, torch.randn(HIDDEN) / 5, torch.zeros(2, HIDDEN), torch.zeros(2)]
    layers = [layer.requires_grad_() for layer in layers]
    for round_ in range(args.rounds):
        rng, weights = np.random.default_rng(round_), as_weights(layers)
        samples = [each for path in tracks if (each := sample(path, tracks[path], weights, rng))]
        if not samples:
            raise SystemExit(f"no track follows a talker in any room of {args.rooms}")
        fit(layers, samples, args.steps, 0.03 / (1 + round_))
        write_weights(args.out, SIGNATURE, as_weights(layers))
        print(f"round {round_ + 1} is in {args.out}", flush=True)


if __name__ == "__main__":
    main()
