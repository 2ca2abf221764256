"""Fit the network that tells a new talker from other sounds, reflections and aliases.

    python tools/training/voice.py ROOMS SPEECH CLATTER [--takes 8]

ROOMS is from rooms.py, and CLATTER a 16 kHz recording of dishes or the like. Each take of a room
adds other sources to it. A tracker that is told the truth supplies the candidates.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rooms
import soundfile as sf
import soxr
import torch
import weights
from scipy import signal

from bss_tracking_ros import MicrophoneArray
from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.core.types import BLOCK, RATE, Floats
from bss_tracking_ros.evaluation.room import Room
from bss_tracking_ros.methods.guided_wiener.tracking import voice_classifier as voices
from bss_tracking_ros.pipeline.method import Method
from bss_tracking_ros.tracking.births import Candidate

HIDDEN, BLUR = 48, 0.15  # the second is noise on the cues, in their standard deviations
FALSE_BIRTH = 8.0  # what one costs, in blocks for which a talker waits
LENGTH = rooms.SECONDS * RATE
BLOCK_TIMES = (np.arange(LENGTH // BLOCK) + 1) * BLOCK / RATE
ON, OFF = np.radians(12), np.radians(22)  # a candidate between the two is not learnt from
TALKER, SOUND, GHOST = range(3)
KINDS = {"dishes": 0.33, "knocks": 0.08, "rustle": 0.14, "thuds": 0.12, "fan": 0.04, "talker": 0.29}


class Truth(NamedTuple):
    azimuths: Floats  # (n_talkers, n_blocks)
    talking: np.ndarray  # the same
    sounds: Floats  # the azimuths of the other sources


class Teacher(voices.VoiceJudge):
    """Notes the cues and the truth, and lets a talker in after a random number of blocks."""

    def __init__(self, array: MicrophoneArray, roster, truth: Truth, rng: rooms.Random) -> None:
        super().__init__(array)
        self.block, self.rows = 0, []
        self._roster, self._truth, self._rng = roster, truth, rng
        self._wait = self._patience(len(truth.azimuths))

    def _patience(self, count: int) -> Floats:
        return self._rng.lognormal(2.2, 1.0, count)

    def _verdict(self, candidate: Candidate) -> voices.Odds:
        true, talks = self._truth.azimuths[:, self.block], self._truth.talking[:, self.block]
        off = np.abs(wrap(true - candidate.azimuth))
        tracks = np.array([speaker.azimuth for speaker in self._roster.live])
        nearest = off.argmin()
        if off[nearest] > OFF:
            there = (np.abs(wrap(self._truth.sounds - candidate.azimuth)) < OFF).any()
            self.rows.append([*self.cues, SOUND if there else GHOST])
        elif off[nearest] < ON and talks[nearest]:
            if not (np.abs(wrap(true[nearest] - tracks)) < ON).any():
                self.rows.append([*self.cues, TALKER])
                self._wait[nearest] -= 1
            if self._wait[nearest] < 0:
                (self._wait[nearest],) = self._patience(1)
                return voices.Odds(np.inf, np.inf)
        elif (np.abs(wrap(self._truth.sounds - candidate.azimuth)) < ON).any() and not talks[
            nearest
        ]:
            self.rows.append([*self.cues, SOUND])
        return voices.Odds(-np.inf, -np.inf)


def added(kind: str, files: list[Path], clatter: Floats, rng: rooms.Random) -> Floats:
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
    way = np.array([np.cos(azimuth), np.sin(azimuth), rng.uniform(-0.1, 0.3)])
    responses = Room(tuple(size), rng.uniform(0.2, 0.6)).responses(
        centre + rng.uniform(0.8, 2) * way, centre + array.centred
    )
    return signal.oaconvolve(sound[None], responses, axes=1)[:, :LENGTH].T


def talking(sound: Floats) -> np.ndarray:
    """For each block, whether `sound` has been loud in the last quarter of a second."""
    power = (sound[: len(BLOCK_TIMES) * BLOCK].reshape(-1, BLOCK) ** 2).mean(axis=1)
    return np.convolve(power > 0.01 * power.mean(), np.ones(8))[: len(power)] > 0


def examples(path: Path, files: list[Path], clatter: Floats, takes: int) -> Floats:
    """Rows of cues, each with its truth last."""
    room, rows = dict(np.load(path)), []
    array = MicrophoneArray(room["microphones"])
    for take in range(takes):
        rng = np.random.default_rng([int(path.stem), take])
        mixture, talks = room["mixture"].copy(), [talking(early) for early in room["early"]]
        azimuths = [np.interp(BLOCK_TIMES, rooms.TIMES, np.unwrap(a)) for a in room["azimuth"]]
        sounds: list[float] = []
        for kind in rng.choice(list(KINDS), min(take, 2), False, list(KINDS.values())):
            sound = added(kind, files, clatter, rng)
            places = rng.uniform(-1, 1, 4) * (1.2 if len(array.axes) == 1 else np.pi)
            place = places[np.cos(places[:, None] - np.ravel(azimuths)).max(axis=1).argmin()]
            if kind == "talker" and take % 2 and sounds:
                place = sounds[0]  # the one who does the dishes
            heard = in_a_room(sound, place, array, rng)
            mixture += heard * room["mixture"].std() / heard.std() * 10 ** rng.uniform(-0.8, 0.3)
            if kind == "talker":
                azimuths.append(np.full(len(BLOCK_TIMES), place))
                talks.append(talking(sound))
            else:
                sounds.append(place)

        method = Method({"tracking": {"max_speakers": 8, "hold": rng.choice([0.3, 0.3, 5])}})
        localizer, tracker = (method.build(stage, array) for stage in ("localization", "tracking"))
        truth = Truth(np.array(azimuths), np.array(talks), np.array(sounds))
        tracker._newcomers.judge = teacher = Teacher(array, tracker._roster, truth, rng)
        for index, block in enumerate(Framer(RATE, len(array)).process(mixture)):
            teacher.block = index
            tracker.process(localizer.process(block))
        rows += teacher.rows
    return np.array(rows, np.float32).reshape(-1, voices.N_INPUTS + 1)


def importance(rows: Floats) -> Floats:
    """Births are decided by the first clear peaks in a place, so those count most."""
    before = np.expm1(rows[:, voices.PLACE : voices.PLACE + 2]).sum(axis=1)
    return np.where(before < 6, 1, 0.25) * np.where(rows[:, voices.PEAK] > 0.1, 1, 0.4)


def fit(rows: Floats, steps: int = 24_000) -> list[np.ndarray]:
    """The first output learns nothing from ghosts, which may sound like a voice."""
    torch.manual_seed(0)
    mean, deviation = rows[:, :-1].mean(axis=0), rows[:, :-1].std(axis=0)
    cues, kinds = torch.tensor((rows[:, :-1] - mean) / deviation), torch.tensor(rows[:, -1]).long()
    truth = (kinds == TALKER).float()[:, None].expand(-1, 2)
    costs = torch.tensor([[1, 1], [FALSE_BIRTH, FALSE_BIRTH], [0, FALSE_BIRTH]])[kinds]
    hidden, output = torch.nn.Linear(voices.N_INPUTS, HIDDEN), torch.nn.Linear(HIDDEN, 2)
    optimiser = torch.optim.AdamW([*hidden.parameters(), *output.parameters()], weight_decay=0.1)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=steps)
    loss = torch.nn.functional.binary_cross_entropy_with_logits
    for batch in torch.multinomial(torch.tensor(importance(rows)), 512 * steps, True).split(512):
        blurred = cues[batch] + BLUR * torch.randn_like(cues[batch])
        optimiser.zero_grad()
        loss(output(hidden(blurred).relu()), truth[batch], costs[batch]).backward()
        optimiser.step()
        schedule.step()
    first = weights.with_bias(hidden)
    first[:, :-1] /= deviation
    first[:, -1] -= first[:, :-1] @ mean
    return [first, weights.with_bias(output)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("rooms", "speech", "clatter"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--takes", type=int, default=8)
    args = parser.parse_args()
    files, clatter = sorted(args.speech.glob("*.flac")), sf.read(args.clatter)[0]
    of_room = partial(examples, files=files, clatter=clatter, takes=args.takes)
    with ProcessPoolExecutor() as pool:
        rows = np.vstack(list(pool.map(of_room, sorted(args.rooms.glob("*.npz")))))
    print(f"talkers, sounds and ghosts: {np.bincount(rows[:, -1].astype(int))}")
    weights.write("voice", fit(rows))


if __name__ == "__main__":
    main()
