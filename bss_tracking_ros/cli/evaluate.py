"""`bss-tracking evaluate`."""

import argparse
import json
from pathlib import Path
from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text

from bss_tracking_ros.cli.console import console
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.evaluation.scoring import score_result
from bss_tracking_ros.evaluation.tracking_metrics import Rules
from bss_tracking_ros.io.array_file import load_array
from bss_tracking_ros.io.text import about

# The title and the number format of each score.
_AUDIO_COLUMNS = {
    "sdr": ("SDR (dB)", ".1f"),
    "sdr_gain": ("gain", "+.1f"),
    "sir": ("SIR (dB)", ".1f"),
    "sir_gain": ("gain", "+.1f"),
    "stoi": ("STOI", ".2f"),
    "stoi_gain": ("gain", "+.2f"),
}
_POSITION_ROWS = {
    "error_m": "mean position error (m)",
    "median_error_m": "  median",
    "height_error_m": "mean height error (m)",
}


def _is_another_file(path: Path) -> bool:
    """Whether writing JSON to `path` could destroy an input, or a file of another kind."""
    suffix = path.suffix.lower()
    return suffix in (".csv", ".yaml", ".wav", ".flac") or (suffix != ".json" and path.is_file())


def evaluate(arguments: argparse.Namespace) -> int:
    """Print a result's figures, and write them as JSON if asked."""
    if arguments.json and _is_another_file(arguments.json):
        raise InputError(f"{arguments.json}: --json takes a file to write, such as scores.json")
    rules = Rules(
        cutoff_deg=arguments.cutoff,
        order=arguments.order,
        gate_deg=arguments.gate,
        hold=arguments.hold,
    )
    array = load_array(arguments.array) if arguments.array else None
    scores = score_result(
        arguments.result, arguments.truth, rules, arguments.distance, array, not arguments.no_audio
    )
    out = console()
    out.print(_tracking_table(scores["tracking"], scores["rules"], scores["position"]))
    if scores["separation"]:
        out.print()
        out.print(_audio_table(scores["separation"], scores["tracking"]["followers"]))
    for note in scores["notes"]:
        out.print(note)
    if arguments.json:
        with about(arguments.json):
            arguments.json.write_text(json.dumps(scores, indent=2, allow_nan=False) + "\n")
    return 0


def _tracking_table(
    figures: dict[str, Any], rules: dict[str, Any], position: dict[str, Any] | None
) -> Table:
    table = Table("tracking", box=box.SIMPLE_HEAD, show_edge=False)
    table.add_column(rules["distance"], justify="right")
    ospa = f"OSPA (deg), cut-off {rules['cutoff_deg']:g}, order {rules['order']:g}"
    for title, key, format_spec in (
        ("talkers", "talkers", "d"),
        ("ids", "ids", "d"),
        (ospa, "ospa_deg", ".2f"),
        ("  localisation", "ospa_localisation_deg", ".2f"),
        ("  cardinality", "ospa_cardinality_deg", ".2f"),
        ("id switches", "id_switches", "d"),
        (f"recall, within {rules['gate_deg']:g} deg", "recall", ".3f"),
        ("precision", "precision", ".3f"),
        ("mean error (deg)", "error_deg", ".2f"),
    ):
        table.add_row(title, _cell(figures[key], format_spec))
    for key, value in (position or {}).items():
        table.add_row(_POSITION_ROWS[key], _cell(value, ".2f"))
    return table


def _audio_table(separation: dict[str, Any], followers: dict[str, list[str]]) -> Table:
    table = Table("talker", "ids", box=box.SIMPLE_HEAD, show_edge=False)
    for title, _ in _AUDIO_COLUMNS.values():
        table.add_column(title, justify="right")
    for name, row in separation["talkers"].items():
        cells = (_cell(row[key], format_spec) for key, (_, format_spec) in _AUDIO_COLUMNS.items())
        table.add_row(Text(name), Text(", ".join(followers[name]) or "-"), *cells)
    mean = separation["mean"]
    cells = (
        _cell(mean[key], format_spec) if key in mean else ""
        for key, (_, format_spec) in _AUDIO_COLUMNS.items()
    )
    table.add_row("mean", "", *cells)
    return table


def _cell(value: float | None, format_spec: str) -> str:
    return "-" if value is None else format(value, format_spec)
