"""The small networks of the default method, which `tools/training` fits."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from bss_tracking_ros.core.types import Floats

FOLDER = Path(__file__).parent / "networks"


@cache
def layers(name: str) -> tuple[Floats, ...]:
    """A float32 matrix (n_outputs, n_inputs + 1) for each layer. The last column is the bias."""
    text = (FOLDER / f"{name}.json").read_text(encoding="utf-8")
    return tuple(np.array(layer, np.float32) for layer in json.loads(text))
