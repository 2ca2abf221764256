"""Write a result folder: `tracks.csv`, `speaker_<id>.wav`, and the settings that gave them."""

import math
import re
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from types import TracebackType

import numpy as np
import soundfile as sf
import yaml

from bss_tracking_ros import __version__
from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.types import Span, SpeakerAudio, Track
from bss_tracking_ros.io.array_file import describe_array
from bss_tracking_ros.io.text import about
from bss_tracking_ros.method import Method

FORMAT = 1
_PARTIAL = ".partial"
_OURS = re.compile(
    r"tracks\.(csv|png)|speaker_[1-9][0-9]*\.wav|result\.(yaml|mcap)|report\.html"
    r"|speakers\.(rttm|labels\.txt)|transcripts\.jsonl"
)
_SILENCE = np.zeros(1 << 16, np.float32)


def describe_run(
    audio: Path, array: MicrophoneArray, method: Method, heading: Path | None = None
) -> dict[str, object]:
    """The settings for `result.yaml`."""
    return {
        "version": __version__,
        "input": audio.name,
        "heading": heading and heading.name,
        "array": describe_array(array),
        "method": method.describe(),
    }


def result_files(folder: Path) -> list[Path]:
    """The files in `folder` that a new result would replace."""
    return [path for path in folder.glob("*") if _OURS.fullmatch(path.name) and path.is_file()]


class ResultWriter:
    """Streams results into a hidden folder inside `folder`, and moves them out when they are whole.

    So a run that fails or is interrupted leaves an earlier result as it was. Other files in the
    folder are never touched. Use it in a `with` block.
    """

    def __init__(self, folder: Path, settings: Mapping[str, object], overwrite: bool) -> None:
        self._folder, self._partial = folder, folder / _PARTIAL
        self._settings = dict(settings)
        self._speakers: dict[int, sf.SoundFile] = {}
        self._ids: set[int] = set()
        self._end = Span(0, 0)
        with about(folder):
            if folder.exists() and not folder.is_dir():
                raise InputError("this is a file, and the result needs a folder")
            if not overwrite and result_files(folder):
                raise InputError("it holds an earlier result; pass --overwrite to replace it")
            if not overwrite and self._partial.exists():
                raise InputError("another run is writing here, or was killed; pass --overwrite")
            self._created = not folder.exists()
            shutil.rmtree(self._partial, ignore_errors=True)
            self._partial.mkdir(parents=True)
            self._table = (self._partial / "tracks.csv").open("w", encoding="utf-8")
        self._table.write("time,id,azimuth_deg,elevation_deg,activity\n")

    def __enter__(self) -> "ResultWriter":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            if error is None:
                self._commit()
        except (OSError, sf.LibsndfileError) as failure:
            error = failure
        finally:
            self._clean_up()
        if isinstance(error, OSError | sf.LibsndfileError):
            raise InputError(f"{self._folder}: cannot write the result: {error}")

    def path(self, name: str) -> Path:
        """Where to write a further file of the result. It is committed with the rest."""
        if not _OURS.fullmatch(name):
            raise ValueError(f"{name!r} is not the name of a result's file")
        return self._partial / name

    def scratch(self) -> Path:
        """A new, empty folder for temporary files. It is removed, and never committed."""
        return Path(tempfile.mkdtemp(prefix="scratch_", dir=self._partial))

    def describe(self, more: Mapping[str, object]) -> None:
        """Add keys to `result.yaml`."""
        self._settings.update(more)

    def add_tracks(self, span: Span, tracks: Iterable[Track]) -> None:
        """One row for each track, at the end of `span`."""
        self._end = span
        for track in tracks if span.n_samples else ():
            azimuth, elevation = math.degrees(track.azimuth), math.degrees(track.elevation)
            self._table.write(
                f"{span.end_time:.4f},{track.id},{azimuth:.2f},{elevation:.2f},"
                f"{track.activity:.3f}\n"
            )

    def add_audio(self, audio: SpeakerAudio) -> None:
        """Put a piece of a stream in its place in the speaker's file."""
        if audio.id not in self._speakers:
            self._speakers[audio.id] = self._open(audio.id, audio.span.rate)
        file = self._speakers[audio.id]
        _pad(file, audio.span.first_sample)
        file.write(audio.samples)
        if audio.span.last:
            self._speakers.pop(audio.id).close()

    def _open(self, speaker: int, rate: int) -> sf.SoundFile:
        path = bytes(self._partial / f"speaker_{speaker}.wav")
        if speaker in self._ids:
            file = sf.SoundFile(path, "r+")
            file.seek(0, sf.SEEK_END)
            return file
        self._ids.add(speaker)
        # Floats keep the input's level without clipping or adding noise.
        return sf.SoundFile(path, "w", rate, 1, "FLOAT")

    def _commit(self) -> None:
        self._table.close()
        for speaker in self._ids:
            with self._speakers.pop(speaker, None) or self._open(speaker, self._end.rate) as file:
                _pad(file, self._end.end_sample)
        summary = {"format": FORMAT, "duration": self._end.end_time, **self._settings}
        text = yaml.safe_dump(summary, sort_keys=False, default_flow_style=None, allow_unicode=True)
        (self._partial / "result.yaml").write_text(text, encoding="utf-8")
        # The earlier result is only moved aside, so that it can go back if a later move fails.
        moves = [
            (path, self._partial / f"earlier_{path.name}") for path in result_files(self._folder)
        ]
        moves += [(path, self._folder / path.name) for path in result_files(self._partial)]
        with ExitStack() as undo:
            for source, target in moves:
                source.replace(target)
                undo.callback(target.replace, source)
            undo.pop_all()

    def _clean_up(self) -> None:
        for file in (self._table, *self._speakers.values()):
            with suppress(OSError, sf.LibsndfileError):
                file.close()
        shutil.rmtree(self._partial, ignore_errors=True)
        if self._created and not any(self._folder.iterdir()):
            self._folder.rmdir()


def _pad(file: sf.SoundFile, length: int) -> None:
    while file.frames < length:
        file.write(_SILENCE[: length - file.frames])
