"""Fit the network that tells a new talker from other sounds, reflections and aliases.

    python -m tools.training.voice ROOMS SPEECH CLATTER OUT.json [--takes 8]

ROOMS is from `tools.training.rooms`, and CLATTER is a 16 kHz recording of dishes or the like. Each
take of a room adds other sources to it. A tracker that is told the truth supplies the candidates.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
import torch
from scipy import signal

from benchmarks.support.voices import by_speaker, read_utterance
from bss_tracking_ros import MicrophoneArray
from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import BLOCK, RATE, Floats
from bss_tracking_ros.dsp.free_field import response_of
from bss_tracking_ros.evaluation.room import Room
from bss_tracking_ros.methods.guided_wiener.tracking.tracker import (
    ManyMeasurementKalman,
    Parameters,
)
from bss_tracking_ros.methods.guided_wiener.tracking.voice_classifier import SIGNATURE, LogOdds
from bss_tracking_ros.methods.guided_wiener.tracking.voice_features import FEATURE_NAMES
from bss_tracking_ros.methods.guided_wiener.weights import Weights, write_weights
from bss_tracking_ros.pipeline.method import Method
from bss_tracking_ros.tracking.births import Candidate
from tools.training import rooms

HIDDEN = 48  # units
FEATURE_NOISE = 0.15  # added to the features while fitting, in their standard deviations
FALSE_BIRTH = 8.0  # what a false birth costs, in blocks for which a talker waits
LENGTH = rooms.SECONDS * RATE
BLOCK_TIMES = (np.arange(LENGTH // BLOCK) + 1) * BLOCK / RATE
ON = np.radians(12)  # a candidate this near to a source is that source
OFF = np.radians(22)  # one this far from a source is not; those in between are not learnt from
TALKER, SOUND, GHOST = range(3)  # the labels; a ghost is a reflection or an alias
# The chance of each kind of source that a take adds.
KINDS = {"dishes": 0.33, "knocks": 0.08, "rustle": 0.14, "thuds": 0.12, "fan": 0.04, "talker": 0.29}


class Truth(NamedTuple):
    azimuths: Floats  # (n_talkers, n_blocks)
    talking: np.ndarray  # (n_talkers, n_blocks)
    sounds: Floats  # the azimuths of the other sources


class Teacher:
    """A classifier that knows the truth. It notes each candidate's features and label.

    It lets a talker in after a random number of blocks, so that early and late candidates are seen.
    `block` and `tracked` must be kept up to date: the block's index, and the tracks' azimuths.
    """

    def __init__(self, truth: Truth, rng: rooms.Random) -> None:
        self.block, self.tracked = 0, np.zeros(0)
        self.rows: list[list[float]] = []
        self._truth, self._rng = truth, rng
        self._blocks_to_wait = self._patience(len(truth.azimuths))

    def classify(self, features: Floats, candidate: Candidate) -> LogOdds:
        true, talks = self._truth.azimuths[:, self.block], self._truth.talking[:, self.block]
        to_talkers = np.abs(wrap(true - candidate.azimuth))
        to_sound = np.abs(wrap(self._truth.sounds - candidate.azimuth)).min(initial=np.inf)
        nearest = to_talkers.argmin()
        if to_talkers[nearest] > OFF:
            self.rows.append([*features, SOUND if to_sound < OFF else GHOST])
        elif to_talkers[nearest] < ON and talks[nearest]:
            if not (np.abs(wrap(true[nearest] - self.tracked)) < ON).any():
                self.rows.append([*features, TALKER])
                self._blocks_to_wait[nearest] -= 1
            if self._blocks_to_wait[nearest] < 0:
                (self._blocks_to_wait[nearest],) = self._patience(1)
                return LogOdds(np.inf, np.inf)
        elif to_sound < ON and not talks[nearest]:
            self.rows.append([*features, SOUND])
        return LogOdds(-np.inf, -np.inf)

    def _patience(self, count: int) -> Floats:
        return self._rng.lognormal(2.2, 1.0, count)


def added(kind: str, files: list[Path], clatter: Floats, rng: rooms.Random) -> Floats:
    """The dry sound of a source of this kind."""
    if kind == "dishes":
        faster = soxr.resample(clatter, RATE, RATE * np.exp(rng.uniform(-0.3, 0.5)))
        part = np.resize(np.roll(faster, rng.integers(len(faster))), LENGTH)
        return rooms.coloured(part, 3, rng)
    if kind == "thuds":
        low = signal.butter(rng.integers(1, 4), rng.uniform(250, 1500), fs=RATE, output="sos")
        return signal.sosfilt(low, rooms.clatter(rng, rng.uniform(1, 4), 150, 1500))
    if kind == "fan":
        return rooms.fan(rng) * (np.arange(LENGTH) > rng.uniform(1, 8) * RATE)
    if kind == "talker":
        return rooms.speech(files, rng.uniform(0.1, 6), rng, 0.25)
    return rooms.clatter(rng) if kind == "knocks" else rooms.rustle(rng)


def in_a_room(sound: Floats, azimuth: float, array: MicrophoneArray, rng: rooms.Random) -> Floats:
    size = rng.uniform([5, 5, 2.5], [8, 7, 3.3])
    centre = [*(size[:2] / 2 + rng.uniform(-0.3, 0.3, 2)), 1.1]
    outward = np.array([np.cos(azimuth), np.sin(azimuth), rng.uniform(-0.1, 0.3)])
    responses = Room(tuple(size), rng.uniform(0.2, 0.6)).responses(
        centre + rng.uniform(0.8, 2) * outward, centre + array.centred
    )
    return signal.oaconvolve(sound[None], responses, axes=1)[:, :LENGTH].T


def talking(sound: Floats) -> np.ndarray:
    """For each block, whether `sound` has been loud in the last quarter of a second."""
    power = (sound[: len(BLOCK_TIMES) * BLOCK].reshape(-1, BLOCK) ** 2).mean(axis=1)
    return np.convolve(power > 0.01 * power.mean(), np.ones(8))[: len(power)] > 0


def examples(path: Path, files: list[Path], clatter: Floats, takes: int) -> Floats:
    """Rows of features, each with its label last."""
    room, rows = dict(np.load(path)), []
    array = MicrophoneArray(room["microphones"])
    for take in range(takes):
        rng = np.random.default_rng([int(path.stem), take])
        mixture, talks = room["mixture"].copy(), [talking(early) for early in room["early"]]
        azimuths = [np.interp(BLOCK_TIMES, rooms.TIMES, np.unwrap(a)) for a in room["azimuth"]]
        sounds: list[float] = []
        for kind in rng.choice(list(KINDS), min(take, 2), False, list(KINDS.values())):
            sound = added(kind, files, clatter, rng)
            places = rng.uniform(-1, 1, 4) * (
                1.2 if response_of(array).ambiguity.is_line else np.pi
            )
            place = places[np.cos(places[:, None] - np.ravel(azimuths)).max(axis=1).argmin()]
            if kind == "talker" and take % 2 and sounds:
                place = sounds[0]  # the one who does the dishes
            image = in_a_room(sound, place, array, rng)
            mixture += image * room["mixture"].std() / image.std() * 10 ** rng.uniform(-0.8, 0.3)
            if kind == "talker":
                azimuths.append(np.full(len(BLOCK_TIMES), place))
                talks.append(talking(sound))
            else:
                sounds.append(place)

        teacher = Teacher(Truth(np.array(azimuths), np.array(talks), np.array(sounds)), rng)
        parameters = Parameters(max_speakers=8, hold=rng.choice([0.3, 0.3, 5]))
        localizer = Method().build("localization", array)
        tracker = ManyMeasurementKalman(array, parameters, teacher)
        for index, block in enumerate(rooms.spectral_blocks(mixture)):
            teacher.block = index
            tracks = tracker.process(localizer.process(block)).tracks
            teacher.tracked = np.array([track.azimuth for track in tracks])
        rows += teacher.rows
    return np.array(rows, np.float32).reshape(-1, len(FEATURE_NAMES) + 1)


def importance(rows: Floats) -> Floats:
    """Births are decided by the first clear peaks in a place, so those count most."""
    column = dict(zip(FEATURE_NAMES, rows.T, strict=False))
    before = np.expm1(column["earlier_there_low"]) + np.expm1(column["earlier_there_high"])
    return np.where(before < 6, 1, 0.25) * np.where(column["peak_height"] > 0.1, 1, 0.4)


def fit(rows: Floats, steps: int) -> Weights:
    """Fit both outputs. The first learns nothing from ghosts, which may sound like a voice."""
    torch.manual_seed(0)
    mean, deviation = rows[:, :-1].mean(axis=0), rows[:, :-1].std(axis=0)
    deviation[deviation < 1e-4] = np.inf  # a feature that never varied teaches nothing
    features = torch.tensor((rows[:, :-1] - mean) / deviation)
    labels = torch.tensor(rows[:, -1]).long()
    truth = (labels == TALKER).float()[:, None].expand(-1, 2)
    costs = torch.tensor([[1, 1], [FALSE_BIRTH, FALSE_BIRTH], [0, FALSE_BIRTH]])[labels]
    hidden, output = torch.nn.Linear(len(FEATURE_NAMES), HIDDEN), torch.nn.Linear(HIDDEN, 2)
    parameters = [*hidden.parameters(), *output.parameters()]
    optimiser = torch.optim.AdamW(parameters, weight_decay=0.1)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=steps)
    loss = torch.nn.functional.binary_cross_entropy_with_logits
    for batch in torch.multinomial(torch.tensor(importance(rows)), 512 * steps, True).split(512):
        noisy = features[batch] + FEATURE_NOISE * torch.randn_like(features[batch])
        optimiser.zero_grad()
        loss(output(hidden(noisy).relu()), truth[batch], costs[batch]).backward()
        optimiser.step()
        schedule.step()
    fitted = Weights(*(tensor.detach().numpy().astype(float) for tensor in parameters))
    scaled = fitted.hidden / deviation  # so that the network takes the features as they come
    return fitted._replace(hidden=scaled, hidden_bias=fitted.hidden_bias - scaled @ mean)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("rooms", "speech", "clatter", "out"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--takes", type=int, default=8, help="of each room")
    parser.add_argument("--steps", type=int, default=24_000, help="of the optimiser")
    args = parser.parse_args()
    paths = rooms.rendered(args.rooms, args.out)
    files = [file for speaker in by_speaker(args.speech, at_least=1) for file in speaker]
    of_room = partial(examples, files=files, clatter=read_utterance(args.clatter), takes=args.takes)
    with ProcessPoolExecutor() as pool:
        rows = np.vstack(list(pool.map(of_room, paths)))
    print(f"talkers, sounds and ghosts: {np.bincount(rows[:, -1].astype(int), minlength=3)}")
    write_weights(args.out, SIGNATURE, fit(rows, args.steps))


if __name__ == "__main__":
    main()
