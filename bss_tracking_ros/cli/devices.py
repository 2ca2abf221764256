"""`bss-tracking devices`."""

import argparse

from rich import box
from rich.table import Table

from bss_tracking_ros.cli.console import console
from bss_tracking_ros.io.portaudio import HELD, MIXER
from bss_tracking_ros.io.sound_card import list_devices


def devices(_: argparse.Namespace) -> int:
    """List what can record."""
    out, found = console(), list_devices()
    table = Table("number", "name", "channels", "rate", box=box.SIMPLE_HEAD, show_edge=False)
    table.columns[1].overflow = "fold"
    for each in found:
        mixer = each["channels"] >= MIXER
        table.add_row(
            f"{each['index']}{' (default)' * each['default']}",
            each["name"],
            "any" if mixer else str(each["channels"]),
            "any" if mixer else f"{each['rate']} Hz",
        )
    out.print(table if found else "No input device was found. Is this user in the group `audio`?")
    out.print(HELD)
    return 0
