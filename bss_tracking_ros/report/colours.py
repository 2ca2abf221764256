"""One colour for each speaker, the same in rviz, the terminal and pictures."""

import colorsys

_GOLDEN = 0.381966  # of a turn: any few ids in a row get hues that are far apart


def colour(speaker: int) -> tuple[float, float, float]:
    """Red, green and blue from 0 to 1."""
    return colorsys.hsv_to_rgb((0.2 + speaker * _GOLDEN) % 1, 0.8, 0.85)
