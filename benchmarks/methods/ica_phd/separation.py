"""Tables I to IV of Masnadi-Shirazi and Rao, by BSS Eval's image measures in place of PEASS."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.methods.ica_phd.rooms import SEPARATION, Room, record
from benchmarks.support.image_measures import image_measures
from bss_tracking_ros import Pipeline, load_method
from bss_tracking_ros.core.types import TALKING, Floats
from bss_tracking_ros.pipeline.method import Method

PAPER = {"I": (4.77, 6.83, 10.17, 17.0), "II": (4.0, 5.83, 8.93, 16.4)}
PAPER |= {"III": (3.46, 5.73, 7.86, 15.23), "IV": (1.58, 3.75, 4.2, 10.8)}


def separated(room: Room, mixture: Floats, method: Method) -> tuple[Floats, int]:
    """Each talker's streams, summed, and the number of ids. An id goes to whom it follows most."""
    pipeline = Pipeline(room.array, method)
    results, votes = pipeline.process(mixture) + pipeline.finish(), {}
    for result in results:
        now = result.span.end_time
        there = np.array([w.azimuth(now) if w.start < now < w.stop + 1 else 9 for w in room.walks])
        for track in result.tracks:
            own = votes.setdefault(track.id, np.zeros(len(there)))
            own[np.abs(there - track.azimuth).argmin()] += track.activity >= TALKING
    streams = np.zeros((len(room.walks), len(mixture)))
    for piece in (piece for result in results for piece in result.audio):
        streams[votes[piece.id].argmax(), piece.span.first_sample : piece.span.end_sample] += (
            piece.samples
        )
    return streams, len(votes)


def take(voices: list[list[Path]], name: str, seed: int) -> Floats:
    room = SEPARATION[name]
    sound = record(room, voices, seed)
    streams, n_ids = separated(room, sound.mixture, load_method("ica-phd"))
    return np.append(image_measures(sound.images[:, None, :, 0], streams[:, None]).mean(0), n_ids)


def show(voices: list[list[Path]], seeds: range, starmap: Callable) -> None:
    takes = starmap(take, [(voices, name, seed) for name in SEPARATION for seed in seeds], 1)
    print("\n| Table | Talkers | T60 | SDR | ISR | SIR | SAR | Ids |\n" + "| --- " * 8 + "|")
    means = np.reshape(takes, (len(SEPARATION), len(seeds), -1)).mean(axis=1)
    for (name, room), (*ours, n_ids) in zip(SEPARATION.items(), means, strict=True):
        cells = " | ".join(f"{a:.1f} ({b:.1f})" for a, b in zip(ours, PAPER[name], strict=True))
        print(
            f"| {name} | {len(room.walks)} | {room.t60:g} s | {cells} | {n_ids:.1f} |", flush=True
        )
