"""One recording that is kept as several files, each with one or a few of its channels."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from bss_tracking_ros.core.array import MAX_CHANNELS, MicrophoneArray
from bss_tracking_ros.core.array_group import ArrayGroup
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.io.audio_file import NO_LAYOUT, AudioFile, has_header
from bss_tracking_ros.io.foreign_audio import Layout


class ChannelFiles:
    """Files side by side, read like an `AudioFile` for as long as all of them last.

    They hold every channel of the device, or the microphones of `array` alone. The latter are put
    on the array's channels, and the other channels are silent.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        array: MicrophoneArray | None = None,
        layout: Layout = NO_LAYOUT,
    ) -> None:
        if len(paths) > MAX_CHANNELS:
            raise InputError(f"{len(paths)} files are given; the limit is {MAX_CHANNELS} channels")
        self._paths = in_channel_order(paths)
        self._warnings: list[str] = []
        self._files = [self._open(path, layout) for path in self._paths]
        self._check_alike()
        total = self._count_channels(layout)
        self._columns = list(range(total))
        self.rate: int = self._files[0].rate
        self.n_channels: int = total if array is None else self._map_channels(array, total)
        self.duration: float = min(file.duration for file in self._files)
        if isinstance(array, ArrayGroup):
            self._check_arrays(array)
        self._compare_lengths()

    @property
    def warning(self) -> str | None:
        """One line or None; complete after `chunks`. Of many damaged files, only one is named."""
        damaged = [file.warning for file in self._files if file.warning]
        if len(damaged) > 2:
            damaged = [f"{damaged[0]} ({len(damaged) - 1} more of the files are not whole either)"]
        return "; ".join([*damaged, *dict.fromkeys(self._warnings)]) or None

    def chunks(self) -> Iterator[Floats]:
        """Yield float32 (n_samples, n_channels), up to where the shortest file ends."""
        streams = [file.chunks() for file in self._files]
        buffers: list[Floats] = [np.empty((0, 0), np.float32)] * len(streams)
        while True:
            buffers = [
                rest if len(rest) else next(stream, rest)
                for rest, stream in zip(buffers, streams, strict=True)
            ]
            if not (count := min(map(len, buffers))):
                return
            chunk = np.zeros((count, self.n_channels), np.float32)
            chunk[:, self._columns] = np.hstack([part[:count] for part in buffers])
            buffers = [part[count:] for part in buffers]
            yield chunk

    def _open(self, path: Path, layout: Layout) -> AudioFile:
        """Open one file.

        The layout's channel count is the whole recording's if the files can share it evenly, and
        otherwise each file's.
        """
        if has_header(path):
            return AudioFile(path, None, replace(layout, n_channels=0))
        if not layout.n_channels:
            self._warnings.append("no channel count is given, so each raw file is taken as mono")
        share, spare = divmod(layout.n_channels, len(self._paths))
        n_channels = layout.n_channels if spare else max(share, 1)
        return AudioFile(path, None, replace(layout, n_channels=n_channels))

    def _check_alike(self) -> None:
        for first, second in combinations(self._paths, 2):
            if first.expanduser().samefile(second.expanduser()):
                alias = "" if first == second else f", once as {second}"
                raise InputError(f"{first} is given twice{alias}; each channel needs its own file")
        for path, file in zip(self._paths, self._files, strict=True):
            if file.rate != self._files[0].rate:
                raise InputError(
                    f"{path} is at {file.rate} Hz and {self._paths[0]} at {self._files[0].rate} Hz;"
                    " the files of one recording must have one rate"
                )

    def _count_channels(self, layout: Layout) -> int:
        counts = [file.n_channels for file in self._files]
        total, summary = sum(counts), f"the {len(counts)} files hold {sum(counts)} channels"
        if total > MAX_CHANNELS:
            raise InputError(f"{summary}; the limit is {MAX_CHANNELS}")
        if layout.n_channels not in (0, total) and set(counts) != {layout.n_channels}:
            raise InputError(f"{summary}, which contradicts the {layout.n_channels} given")
        return total

    def _map_channels(self, array: MicrophoneArray, total: int) -> int:
        """Choose the files' columns, and return how many channels the recording then has."""
        used, needed = array.used_channels, array.needed_channels
        if total == len(array) and used != sorted(used):
            order = "the array's microphones" if total < needed else "the device's channels"
            self._warnings.append(
                f"array {array.name!r} has its microphones on channels {used};"
                f" the files are taken in the order of {order}"
            )
        if total == len(array) < needed:
            self._columns = used
            return needed
        if total < needed or (total > needed and array.channels is None):
            device = f", or all {needed} of the device" if needed > len(array) else ""
            raise InputError(
                f"the {len(self._files)} files hold {total} channels, but array {array.name!r}"
                f" needs one for each of its {len(array)} microphones{device}"
            )
        if min(file.n_channels for file in self._files) >= needed:
            raise InputError(
                f"each of the {len(self._files)} files holds all the channels of array"
                f" {array.name!r}, so they are not the parts of one recording"
            )
        return total

    def _check_arrays(self, group: ArrayGroup) -> None:
        """Refuse or warn of an array that shares one file with another and runs into the next."""
        group.check_channel_count(self.n_channels)
        counts = [file.n_channels for file in self._files]
        file_of = dict(zip(self._columns, np.repeat(range(len(counts)), counts), strict=True))
        array_files = [{file_of[c] for c in group.used_channels[m.columns]} for m in group.members]
        for name, files in zip(group.names, array_files, strict=True):
            if len(files) > 1 and any(files & other for other in array_files if other is not files):
                text = (
                    f"the files have {counts} channels, which splits array {name!r} between them;"
                    " check their order, and the array file's 'channels'"
                )
                # With another number of files than of arrays, each may be a sound card's.
                if len(counts) == len(array_files):
                    raise InputError(text)
                self._warnings.append(text)

    def _compare_lengths(self) -> None:
        durations = [file.duration for file in self._files]
        if difference := max(durations) - self.duration:
            self._warnings.append(
                f"the files differ in length by {difference:.4g} s; they are taken to start"
                f" together, and the result ends with {self._paths[durations.index(self.duration)]}"
            )


def open_audio(
    paths: Sequence[Path], array: MicrophoneArray | None = None, layout: Layout = NO_LAYOUT
) -> AudioFile | ChannelFiles:
    """The recording in one file, or in several that hold its channels in the order given."""
    if not paths:
        raise InputError("no audio file is given")
    if len(paths) == 1:
        return AudioFile(paths[0], array, layout)
    return ChannelFiles(paths, array, layout)


def in_channel_order(paths: Sequence[Path]) -> list[Path]:
    """Put files in numeric order if they differ only in a number and a shell sorted them.

    A shell gives ch1, ch10, ch2. Any other order is the user's choice, and is kept.
    """
    names = [str(path) for path in paths]
    parts = [re.split(r"([0-9]+)", name) for name in names]
    differing = [at for at, texts in enumerate(zip(*parts, strict=False)) if len(set(texts)) > 1]
    # The split leaves the numbers at odd places.
    numbered = len(set(map(len, parts))) == len(differing) == 1 and differing[0] % 2
    # Some locales sort by the characters' codes, and others skip the punctuation.
    shell_orders = sorted(names), sorted(names, key=lambda name: re.sub(r"[\W_]", "", name))
    if numbered and names in shell_orders:
        numbers = {name: int(split[differing[0]]) for name, split in zip(names, parts, strict=True)}
        names.sort(key=numbers.__getitem__)
    return [Path(name) for name in names]
