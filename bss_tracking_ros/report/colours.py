"""One colour for each speaker, the same in rviz, the terminal and pictures."""

import colorsys

# The golden angle in turns, which puts the hues of consecutive ids far apart.
_GOLDEN_ANGLE = 0.381966


def colour(speaker: int) -> tuple[float, float, float]:
    """Red, green and blue from 0 to 1."""
    return colorsys.hsv_to_rgb((0.2 + speaker * _GOLDEN_ANGLE) % 1, 0.8, 0.85)
