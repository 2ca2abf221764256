"""Turns and transcripts in formats that other programs read."""

import json
import math
from collections.abc import Iterable
from pathlib import Path

from bss_tracking_ros.core.types import Transcript
from bss_tracking_ros.report.text import encodable, one_line
from bss_tracking_ros.report.turns import Turn


def write_rttm(path: Path, turns: Iterable[Turn], name: str) -> None:
    """One RTTM `SPEAKER` line per turn. `name` is the recording's; its spaces become `_`."""
    name = one_line(name).replace(" ", "_") or "recording"
    lines = (
        f"SPEAKER {name} 1 {turn.start:.3f} {turn.end - turn.start:.3f}"
        f" <NA> <NA> speaker_{turn.id} <NA> <NA>"
        for turn in turns
    )
    _write(path, lines)


def write_labels(
    path: Path, turns: Iterable[Turn], transcripts: Iterable[Transcript] | None = ()
) -> None:
    """An Audacity label track: a label per transcript, and one per turn that has no words."""
    labels = []
    transcribed: dict[int, list[Turn]] = {}
    for transcript in transcripts or ():
        if words := one_line(transcript.text):
            extent = _extent(transcript)
            transcribed.setdefault(extent.id, []).append(extent)
            labels.append((extent.start, extent.end, f"speaker {extent.id}: {words}"))
    for extents in transcribed.values():
        extents.sort(key=lambda extent: extent.start, reverse=True)
    for turn in sorted(turns, key=lambda turn: turn.start):
        remaining = transcribed.get(turn.id, [])
        while remaining and remaining[-1].end <= turn.start:
            remaining.pop()
        if not remaining or remaining[-1].start >= turn.end:
            labels.append((turn.start, turn.end, f"speaker {turn.id}"))
    _write(path, (f"{start:.6f}\t{end:.6f}\t{text}" for start, end, text in sorted(labels)))


def write_transcripts(path: Path, transcripts: Iterable[Transcript]) -> None:
    """Write the transcripts as JSON lines, in the order of their starts."""
    # These three are legal inside a JSON string, but some readers end a line at them.
    escapes = {code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)}
    records = transcript_records(transcripts)
    _write(path, (json.dumps(record, ensure_ascii=False).translate(escapes) for record in records))


def transcript_records(transcripts: Iterable[Transcript]) -> list[dict[str, object]]:
    """The transcripts as plain data, in the order of their starts."""
    return [
        {
            "id": int(transcript.track.id),
            "start": round(_extent(transcript).start, 3),
            "end": round(transcript.span.end_time, 3),
            "azimuth_deg": _number(math.degrees(transcript.track.azimuth), 1),
            "text": encodable(transcript.text),
            "language": encodable(transcript.language),
            "confidence": _number(transcript.confidence, 3),
        }
        for transcript in sorted(transcripts, key=lambda transcript: _extent(transcript).start)
    ]


def _extent(transcript: Transcript) -> Turn:
    """The transcript's speaker, start and end."""
    span = transcript.span
    return Turn(transcript.track.id, span.first_sample / span.rate, span.end_time)


def _number(value: float, digits: int) -> float | None:
    """`value` rounded, or None if it is not finite, since JSON has no NaN."""
    return round(float(value), digits) if math.isfinite(value) else None


def _write(path: Path, lines: Iterable[str]) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(line + "\n" for line in lines)
