"""Read method files, which choose each stage's algorithm and its parameters."""

from collections.abc import Mapping
from pathlib import Path

from bss_tracking_ros.core.parameters import declarations
from bss_tracking_ros.io.presets import locate
from bss_tracking_ros.io.text import about, read_mapping
from bss_tracking_ros.pipeline.algorithms import ALGORITHMS
from bss_tracking_ros.pipeline.method import DEFAULT_METHOD, Method


def load_method(
    name_or_path: str | Path = DEFAULT_METHOD, parameters: Mapping[str, object] | None = None
) -> Method:
    """The method that a preset or a YAML file describes.

    `parameters` overrides its values, under names such as `tracking.max_speakers`.
    """
    with about(name_or_path):
        content = read_mapping(locate("method", name_or_path))
        method = Method({stage: _match_case(stage, section) for stage, section in content.items()})
    return method.with_parameters(parameters or {})


def _match_case(stage: str, section: object) -> object:
    """`section` with its algorithm and its choices in the letter case that they are declared in."""
    if stage not in ALGORITHMS or not isinstance(section, dict):
        return section
    known = {("algorithm", name.lower()): name for name in ALGORITHMS[stage]}
    for algorithm in ALGORITHMS[stage].values():
        for key, declaration in declarations(algorithm.parameters).items():
            known |= {(key, name.lower()): name for name in map(str, declaration.choices)}
    return {key: known.get((key, str(value).lower()), value) for key, value in section.items()}
