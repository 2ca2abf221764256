"""Write a fitted network where the package reads it."""

import json

import numpy as np
import torch

from bss_tracking_ros.methods.guided_wiener import weights as network


def with_bias(layer: torch.nn.Linear) -> np.ndarray:
    return np.column_stack([layer.weight.detach(), layer.bias.detach()]).astype(float)


def write(name: str, layers: list[np.ndarray]) -> None:
    """One row of a layer to a line."""
    rows = [",\n  ".join(json.dumps(row) for row in each.round(4).tolist()) for each in layers]
    (network.FOLDER / f"{name}.json").write_text("[[" + "],\n [".join(rows) + "]]\n")
    network.layers.cache_clear()
