"""The weights files of the default method's networks, which `tools/training` writes.

A file is JSON. It names the network's inputs and outputs and gives each layer's shape, so that
weights can never meet other features than those that they were fitted to. A feature whose
definition changes must therefore get a new name.
"""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.types import Floats

FORMAT = 1
SHIPPED = Path(__file__).parent / "networks"
_DECIMALS = 4


class Signature(NamedTuple):
    """What a network is for: its name, and those of its inputs and outputs in order."""

    name: str
    features: tuple[str, ...]
    outputs: tuple[str, ...]


class Weights(NamedTuple):
    """A network with one hidden layer of rectified linear units, as float32."""

    hidden: Floats  # (n_hidden, n_features)
    hidden_bias: Floats  # (n_hidden,)
    output: Floats  # (n_outputs, n_hidden)
    output_bias: Floats  # (n_outputs,)


@cache
def shipped_weights(signature: Signature) -> Weights:
    """The weights that come with the package."""
    return read_weights(SHIPPED / f"{signature.name}.json", signature)


def read_weights(path: Path, signature: Signature) -> Weights:
    """The weights in `path`, if they were fitted for `signature` and are whole."""
    try:
        content = json.loads(path.read_text("utf-8"))
        _check_header(content, signature)
        weights = Weights(*(_tensor(name, content["tensors"][name]) for name in Weights._fields))
        check_shapes(weights, signature)
    except KeyError as error:
        raise InputError(f"the weights file {path} has no {error}") from None
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"cannot use the weights file {path}: {error}") from None
    return weights


def write_weights(path: Path, signature: Signature, weights: Weights) -> None:
    """Store `weights`, with a row of a matrix to a line. The file is replaced whole."""
    check_shapes(weights, signature)
    header = {"format": FORMAT, **signature._asdict()}
    lines = [f"{json.dumps(key)}: {json.dumps(value)}," for key, value in header.items()]
    tensors = []
    for name, tensor in weights._asdict().items():
        rounded = np.asarray(tensor, float).round(_DECIMALS)
        values = json.dumps(rounded.tolist()).replace("], [", "],\n  [")
        tensors.append(f' "{name}": {{"shape": {list(rounded.shape)}, "values":\n  {values}}}')
    text = "\n".join(["{", *lines, '"tensors": {', ",\n".join(tensors), "}}\n"])
    partial = path.with_name(f"{path.name}.partial")
    partial.write_text(text, "utf-8")
    partial.replace(path)


def check_shapes(weights: Weights, signature: Signature) -> None:
    """Refuse weights that do not fit `signature`. The kernels check no bounds."""
    n_hidden, n_outputs = np.size(weights.hidden_bias), len(signature.outputs)
    shapes = (n_hidden, len(signature.features)), (n_hidden,), (n_outputs, n_hidden), (n_outputs,)
    for name, tensor, shape in zip(Weights._fields, weights, shapes, strict=True):
        if tensor.shape != shape:
            raise InputError(f"{name} has the shape {tensor.shape}, and the network needs {shape}")
        if not np.isfinite(tensor).all():
            raise InputError(f"{name} holds values that are not finite")


def _check_header(content: Any, signature: Signature) -> None:
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"it is not of format {FORMAT}")
    if content["name"] != signature.name:
        raise InputError(f"it is of the network {content['name']!r}, not of {signature.name!r}")
    _check_names("feature", content["features"], signature.features)
    _check_names("output", content["outputs"], signature.outputs)


def _check_names(kind: str, stored: Sequence[str], expected: Sequence[str]) -> None:
    for index, (name, needed) in enumerate(zip(stored, expected, strict=False)):
        if name != needed:
            raise InputError(f"its {kind} {index} is {name!r}, and the code has {needed!r} there")
    if len(stored) != len(expected):
        raise InputError(f"it has {len(stored)} {kind}s, and the code has {len(expected)}")


def _tensor(name: str, entry: Any) -> Floats:
    values = np.array(entry["values"], np.float32)
    if list(values.shape) != entry["shape"]:
        raise InputError(f"{name} holds {values.shape} values, and states {tuple(entry['shape'])}")
    return values
