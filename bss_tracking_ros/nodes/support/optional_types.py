"""Message types of packages that may not be installed."""

import importlib
from typing import Any

from bss_tracking_ros.core.errors import InputError


def message_type(name: str) -> Any:
    """The class for a name such as `std_msgs/msg/Bool`, or None."""
    package, _, kind = name.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), kind, None)
    except ImportError:
        return None


def needed_type(name: str, repository: str) -> Any:
    """The class for such a name, or an error that names `repository`, which has it."""
    if not (kind := message_type(name)):
        raise InputError(
            f"this bridge needs the type {name}; build and source it from {repository}"
        )
    return kind
