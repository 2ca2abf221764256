"""Run a localizer or a separator that knows one array on each of several."""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import ArrayGroup, Member, direction_from, nearest
from bss_tracking_ros.core.directions import angles
from bss_tracking_ros.core.types import Measurements, SpeakerAudio, Track, Tracks
from bss_tracking_ros.dsp.stages import Localizer, Separator
from bss_tracking_ros.dsp.stft import SpectralBlock

_COLUMNS = [f.name for f in fields(Measurements) if f.name not in ("span", "poses", "block_extra")]


class EachArray:
    """A localizer from `build` for each array. Their measurements stand one after the other."""

    def __init__(self, build: Callable[[MicrophoneArray], Localizer], group: ArrayGroup) -> None:
        self._stages = [(member, build(member.array)) for member in group.members]

    def process(self, block: SpectralBlock) -> Measurements:
        """The directions that each array heard, in its own axes."""
        parts = []
        for member, stage in self._stages:
            of_member = stage.process(block.only(member.columns))
            parts.append(replace(of_member, array=np.full_like(of_member.array, member.index)))
        columns = (np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS)
        return Measurements(block.span, *columns)  # type: ignore[arg-type]


class NearestArray:
    """A separator from `build` for each array. A stream is that of the array nearest its speaker.

    All of them work all the time, so that each has learnt its models before it takes over.
    """

    def __init__(self, build: Callable[[MicrophoneArray], Separator], group: ArrayGroup) -> None:
        self._members = group.members
        self._stages = [build(member.array) for member in group.members]
        self._chosen: dict[int, int] = {}

    def process(self, block: SpectralBlock, tracks: Tracks) -> list[SpeakerAudio]:
        """The audio that `block` completes, for each speaker."""
        versions = [
            stage.process(
                block.only(member.columns),
                replace(tracks, tracks=tuple(_seen_from(member, t) for t in tracks.tracks)),
            )
            for member, stage in zip(self._members, self._stages, strict=True)
        ]
        before = self._chosen
        self._chosen = {t.id: nearest(self._members, t, before.get(t.id)) for t in tracks.tracks}
        return self._select(versions, before)

    def close(self) -> list[SpeakerAudio]:
        """End every open stream, and return the rest of it."""
        return self._select([stage.close() for stage in self._stages], self._chosen)

    def _select(
        self, versions: list[list[SpeakerAudio]], before: dict[int, int]
    ) -> list[SpeakerAudio]:
        """Of each piece, the version from the speaker's array.

        A change from the array `before` fades over one piece, since the arrays' delays differ.
        """
        pieces = []
        for same in zip(*versions, strict=True):
            speaker = same[0].id
            new = same[self._chosen.get(speaker, before.get(speaker, 0))]
            if speaker in before and (old := same[before[speaker]]) is not new:
                fade = np.linspace(0, 1, len(new.samples), dtype=np.float32)
                new = replace(new, samples=old.samples + fade * (new.samples - old.samples))
            pieces.append(new)
        return pieces


def _seen_from(member: Member, track: Track) -> Track:
    return Track(track.id, track.slot, *angles(direction_from(member, track)), track.activity)
