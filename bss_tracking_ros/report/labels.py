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
    worded: dict[int, list[Turn]] = {}
    for transcript in transcripts or ():
        if words := one_line(transcript.text):
            said = _extent(transcript)
            worded.setdefault(said.id, []).append(said)
            labels.append((said.start, said.end, f"speaker {said.id}: {words}"))
    for own in worded.values():
        own.sort(key=lambda said: said.start, reverse=True)
    for turn in sorted(turns, key=lambda turn: turn.start):
        ahead = worded.get(turn.id, [])
        while ahead and ahead[-1].end <= turn.start:
            ahead.pop()
        if not ahead or ahead[-1].start >= turn.end:
            labels.append((turn.start, turn.end, f"speaker {turn.id}"))
    _write(path, (f"{start:.6f}\t{end:.6f}\t{text}" for start, end, text in sorted(labels)))


def write_transcripts(path: Path, transcripts: Iterable[Transcript]) -> None:
    """JSON lines, in the order of their starts."""
    # These three are legal inside a JSON string, but some readers end a line at them.
    escapes = {code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)}
    records = transcript_records(transcripts)
    _write(path, (json.dumps(record, ensure_ascii=False).translate(escapes) for record in records))


def transcript_records(transcripts: Iterable[Transcript]) -> list[dict[str, object]]:
    """The transcripts as plain data, in the order of their starts."""
    return [
        {
            "id": int(each.track.id),
            "start": round(_extent(each).start, 3),
            "end": round(each.span.end_time, 3),
            "azimuth_deg": _number(math.degrees(each.track.azimuth), 1),
            "text": encodable(each.text),
            "language": encodable(each.language),
            "confidence": _number(each.confidence, 3),
        }
        for each in sorted(transcripts, key=lambda each: _extent(each).start)
    ]


def _extent(transcript: Transcript) -> Turn:
    span = transcript.span
    return Turn(transcript.track.id, span.first_sample / span.rate, span.end_time)


def _number(value: float, digits: int) -> float | None:
    """JSON has no NaN."""
    return round(float(value), digits) if math.isfinite(value) else None


def _write(path: Path, lines: Iterable[str]) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(line + "\n" for line in lines)
