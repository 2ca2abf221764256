"""Tables I to IV of Masnadi-Shirazi and Rao, by BSS Eval's image measures in place of PEASS."""

from collections.abc import Callable

import numpy as np

from benchmarks.methods.ica_phd.rooms import SEPARATION, Room, record
from benchmarks.support.image_measures import image_measures
from benchmarks.support.scores import speaker_audio, talker_streams
from benchmarks.support.tables import print_header, print_row
from benchmarks.support.voices import Voices
from bss_tracking_ros import Pipeline, load_method
from bss_tracking_ros.core.types import TALKING, Floats

PAPER = {  # SDR, ISR, SIR and SAR in dB
    "I": (4.77, 6.83, 10.17, 17.0),
    "II": (4.0, 5.83, 8.93, 16.4),
    "III": (3.46, 5.73, 7.86, 15.23),
    "IV": (1.58, 3.75, 4.2, 10.8),
}
_LINGER = 1.0  # seconds after a talker has left in which a track can still be theirs


def separated(room: Room, mixture: Floats) -> tuple[Floats, int]:
    """Each talker's streams, summed, and the number of ids. An id goes to whom it follows most."""
    pipeline = Pipeline(room.array, load_method("ica-phd"))
    results = pipeline.process(mixture) + pipeline.finish()
    votes: dict[int, Floats] = {}  # by id, the active blocks in which each talker was the nearest
    for result in results:
        now = result.span.end_time
        azimuths = np.array(
            [w.azimuth(now) if w.start < now < w.stop + _LINGER else np.inf for w in room.walks]
        )
        for track in result.tracks:
            counts = votes.setdefault(track.id, np.zeros(len(azimuths)))
            counts[np.abs(azimuths - track.azimuth).argmin()] += track.activity >= TALKING
    audio = speaker_audio(results, len(mixture))
    talker_of_track = {track_id: int(votes[track_id].argmax()) for track_id in audio}
    return talker_streams(audio, talker_of_track, (len(room.walks), len(mixture))), len(votes)


def take(voices: Voices, room: Room, seed: int) -> Floats:
    """The talkers' mean SDR, ISR, SIR and SAR in one rendering, and then the number of ids."""
    rendering = record(room, voices, seed)
    streams, n_ids = separated(room, rendering.mixture)
    measures = image_measures(rendering.images[:, None, :, 0], streams[:, None])
    return np.append(measures.mean(axis=0), n_ids)


def show(
    voices: Voices, seeds: range, n_rows: int | None, seconds: int | None, starmap: Callable
) -> None:
    rooms = {name: SEPARATION[name].lasting(seconds) for name in list(SEPARATION)[:n_rows]}
    takes = starmap(take, [(voices, room, seed) for room in rooms.values() for seed in seeds], 1)
    means = np.reshape(takes, (len(rooms), len(seeds), -1)).mean(axis=1)
    print_header("Table", "Talkers", "T60", "SDR", "ISR", "SIR", "SAR", "Ids")
    for (name, room), (*ours, n_ids) in zip(rooms.items(), means, strict=True):
        cells = (f"{a:.1f} ({b:.1f})" for a, b in zip(ours, PAPER[name], strict=True))
        print_row(name, len(room.walks), f"{room.t60:g} s", *cells, f"{n_ids:.1f}")
