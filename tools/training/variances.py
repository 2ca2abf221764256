"""Fit the network that corrects the separator's variances.

    python tools/training/variances.py ROOMS [--rounds 4] [--afresh]

ROOMS is from rooms.py. The network's outputs return to it as cues, so each round runs the separator
with the network so far, and then fits it on a sample of the bins, through the Wiener filter.
"""

import argparse
from pathlib import Path

import numpy as np
import rooms
import torch
import weights

from bss_tracking_ros import MicrophoneArray
from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.core.types import RATE, TALKING, Floats, Tracks
from bss_tracking_ros.dsp.stft import HOP, OVERLAP, WINDOW, taper
from bss_tracking_ros.methods.guided_wiener import weights as network
from bss_tracking_ros.methods.guided_wiener.separation import rows
from bss_tracking_ros.methods.guided_wiener.separation import separator as spatial_wiener
from bss_tracking_ros.methods.guided_wiener.separation.variance_network import (
    MOST,
    N_OWN,
    N_SHARED,
    N_WHOLE,
)
from bss_tracking_ros.pipeline.method import Method

HIDDEN, BINS_PER_ROOM, BATCH = 32, 12_000, 1024
Sample = dict[str, np.ndarray]


def stft(sound: Floats) -> np.ndarray:
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(sound, (OVERLAP, 0)), WINDOW)
    return np.fft.rfft(windows[::HOP] * taper(RATE))


def owners(tracks: list[Tracks], azimuths: Floats) -> dict[int, int]:
    """For the id that followed each talker longest, that talker."""
    errors: dict[int, list[Floats]] = {}
    for each in tracks:
        true = np.array([np.interp(each.span.end_time, rooms.TIMES, a) for a in azimuths])
        for track in each.tracks:
            if track.activity >= TALKING:
                errors.setdefault(track.id, []).append(np.abs(wrap(true - track.azimuth)))
    found: dict[int, int] = {}
    for speaker in sorted(errors, key=lambda speaker: -len(errors[speaker])):
        error = np.mean(errors[speaker], axis=0)
        if error.min() < 0.25 and error.argmin() not in found.values():
            found[speaker] = int(error.argmin())
    return found


def track(path: Path) -> list[Tracks]:
    room, method = np.load(path), Method()
    array = MicrophoneArray(room["microphones"])
    localizer, tracker = (method.build(stage, array) for stage in ("localization", "tracking"))
    blocks = Framer(RATE, len(array)).process(room["mixture"])
    return [tracker.process(localizer.process(block)) for block in blocks]


def sample(path: Path, tracks: list[Tracks], rng: rooms.Random) -> Sample | None:
    """Bins of one room, the loud ones more often, with all that the filter's output depends on."""
    room = dict(np.load(path))
    array, early = MicrophoneArray(room["microphones"]), np.array([stft(e) for e in room["early"]])
    talker_of = owners(tracks, np.unwrap(room["azimuth"]))
    chance = np.abs(stft(room["mixture"][:, 0])) ** 0.6
    chance = np.minimum(chance * BINS_PER_ROOM / chance.sum(), 1)

    separator = spatial_wiener.SpatialWiener(array, spatial_wiener.Parameters(), RATE)
    own, pieces, frames = separator._filter, [], iter(range(len(chance)))
    correct, learn, guess = type(own)._correct, own.learn, []

    def noted(self) -> None:
        guess[:] = [self.sources[:, rows.RELATIVE].copy()]
        correct(self)

    def note_and_learn() -> None:
        frame, keys = next(frames), separator._keys[1:]
        if any(key in talker_of for key in keys):
            bins = np.flatnonzero(rng.random(chance.shape[1]) < chance[frame])
            size = np.sqrt(own.room[rows.POWER, bins])
            talkers = np.array([talker_of.get(key, -1) for key in keys])
            weight = (talkers >= 0)[:, None] * size**2 / chance[frame, bins]
            whole = np.repeat(own._whole_cues[1:, :, None], len(bins), axis=2)
            shared = np.repeat(own._shared_cues[None, :, bins], len(keys), axis=0)
            piece = {
                "cues": np.hstack([shared, own._own_cues[1:, :, bins], whole]).astype(np.float16),
                "guess": guess[0][:, bins],
                "covariance": own.models.covariance[..., bins].astype(np.float16),
                "unit": own._unit[..., bins],
                "truth": (early[talkers, frame][:, bins] / size).astype(np.complex64),
                "weight": weight.astype(np.float32),
                "talker": np.repeat(talkers[:, None], len(bins), axis=1).astype(np.int8),
                "live": np.ones((len(keys), len(bins)), np.float32),
            }
            pieces.append({name: np.moveaxis(value, -1, 0) for name, value in piece.items()})
        learn()

    own.__class__ = type("Noting", (type(own),), {"_correct": noted})
    own.learn = note_and_learn
    for block, each in zip(Framer(RATE, len(array)).process(room["mixture"]), tracks, strict=True):
        separator.process(block, each)
    return joined(pieces) if pieces else None


def joined(samples: list[Sample]) -> Sample:
    """End to end, with zeros for the sources that some lack."""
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


def outputs(layers: list[torch.Tensor], batch: dict[str, torch.Tensor]) -> torch.Tensor:
    """Each speaker's output in each bin."""
    hidden = torch.nn.functional.linear(batch["cues"].float(), layers[0][:, :-1], layers[0][:, -1])
    exponents = hidden.relu() @ layers[1][:, :-1].T + layers[1][:, -1]
    live = batch["live"]
    vote = (exponents[..., 1] * live).sum(1, keepdim=True) / live.sum(1, keepdim=True)
    variances = batch["guess"] * 2 ** torch.cat([vote, exponents[..., 0]], 1).clamp(-MOST, MOST)

    covariance, size = batch["covariance"].float(), batch["unit"].shape[2]
    packed = (variances[..., None, None] * covariance).sum(1)
    lower, (i, j) = torch.complex(packed[:, 0], packed[:, 1]), np.tril_indices(size)
    total = torch.zeros(len(lower), size, size, dtype=torch.cfloat)
    total[:, j, i], total[:, i, j] = lower.conj(), lower
    solved = torch.linalg.solve(total, torch.complex(batch["unit"][:, 0], batch["unit"][:, 1]))
    column = covariance[:, 1:, :, np.flatnonzero(j == 0)]
    row = torch.complex(column[:, :, 0], -column[:, :, 1])
    return variances[:, 1:] * (row * solved[:, None]).sum(-1)


def errors(layers: list[torch.Tensor], batch: dict[str, torch.Tensor]) -> torch.Tensor:
    """The squared error of each speaker's output in each bin."""
    error = outputs(layers, batch) - batch["truth"]
    return error.real**2 + error.imag**2


def balance(layers: list[torch.Tensor], room: Sample) -> None:
    """Weigh each talker by their present error, so that the loss is one in decibels."""
    with torch.no_grad():
        error = errors(layers, {name: torch.from_numpy(each) for name, each in room.items()})
    present = error.numpy() + 0.01 * np.abs(room["truth"]) ** 2
    for talker in range(room["talker"].max() + 1):
        if (own := (room["talker"] == talker) & (room["weight"] > 0)).any():
            room["weight"][own] /= room["weight"][own] @ present[own]


def fit(layers: list[torch.Tensor], samples: list[Sample], steps: int, rate: float) -> None:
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


def save(layers: list[torch.Tensor]) -> None:
    weights.write("variances", [layer.detach().numpy().astype(float) for layer in layers])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rooms", type=Path)
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--steps", type=int, default=6000)
    parser.add_argument("--afresh", action="store_true", help="start from no correction")
    args = parser.parse_args()
    torch.manual_seed(0)
    layers = [torch.tensor(layer) for layer in network.layers("variances")]
    if args.afresh:
        layers = [
            torch.randn(HIDDEN, N_SHARED + N_OWN + N_WHOLE + 1) / 5,
            torch.zeros(2, HIDDEN + 1),
        ]
        save(layers)
    layers = [layer.requires_grad_() for layer in layers]
    tracks = {path: track(path) for path in sorted(args.rooms.glob("*.npz"))}
    for round_ in range(args.rounds):
        rng = np.random.default_rng(round_)
        samples = [found for path in tracks if (found := sample(path, tracks[path], rng))]
        fit(layers, samples, args.steps, 0.03 / (1 + round_))
        save(layers)
        print(f"round {round_ + 1} is done", flush=True)


if __name__ == "__main__":
    main()
