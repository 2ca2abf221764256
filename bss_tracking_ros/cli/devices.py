"""`bss-tracking devices`."""

import argparse

from rich import box
from rich.table import Table

from bss_tracking_ros.cli.console import console
from bss_tracking_ros.io.portaudio import HELD_CARD_HINT, SERVER_CHANNELS
from bss_tracking_ros.io.sound_card import list_devices


def devices(_: argparse.Namespace) -> int:
    """List what can record."""
    out, cards = console(), list_devices()
    table = Table("number", "name", "channels", "rate", box=box.SIMPLE_HEAD, show_edge=False)
    table.columns[1].overflow = "fold"
    for card in cards:
        is_sound_server = card["channels"] >= SERVER_CHANNELS
        table.add_row(
            f"{card['index']}{' (default)' * card['default']}",
            card["name"],
            "any" if is_sound_server else str(card["channels"]),
            "any" if is_sound_server else f"{card['rate']} Hz",
        )
    out.print(table if cards else "No input device was found. Is this user in the group `audio`?")
    out.print(HELD_CARD_HINT)
    return 0
