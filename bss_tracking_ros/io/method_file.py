"""Method files."""

from collections.abc import Mapping
from pathlib import Path

from bss_tracking_ros.io.presets import locate
from bss_tracking_ros.io.text import about, read_mapping
from bss_tracking_ros.method import DEFAULT_METHOD, Method


def load_method(
    name_or_path: str | Path = DEFAULT_METHOD, parameters: Mapping[str, object] | None = None
) -> Method:
    """The method that a preset or a YAML file describes.

    `parameters` overrides its values, under names such as `tracking.max_speakers`.
    """
    with about(name_or_path):
        method = Method(read_mapping(locate("method", name_or_path)))
    return method.with_parameters(parameters or {})
