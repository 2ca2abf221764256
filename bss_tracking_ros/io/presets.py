"""The array and method files that ship with the package, by name."""

from pathlib import Path

from bss_tracking_ros.core.errors import InputError

_PACKAGE = Path(__file__).absolute().parents[1]
# An installation has the folder inside the package, and a checkout beside it.
CONFIG = _PACKAGE / "config" if (_PACKAGE / "config").is_dir() else _PACKAGE.parent / "config"
MESSAGES = CONFIG / "msg" if (CONFIG / "msg").is_dir() else _PACKAGE.parent / "msg"
# The channel counts of devices whose streams go on after the last channel that their presets name.
LONGER_STREAMS = {"respeaker_6_hat": 8, "minidsp_uma8": 8}


def preset_names(kind: str) -> list[str]:
    """The names of the `"array"` or the `"method"` presets."""
    return sorted(path.stem for path in (CONFIG / f"{kind}s").glob("*.yaml"))


def locate(kind: str, name_or_path: str | Path) -> Path:
    """The file for a preset's name or a path."""
    if name_or_path in preset_names(kind):
        return CONFIG / f"{kind}s" / f"{name_or_path}.yaml"
    path = Path(name_or_path).expanduser()
    if not path.exists():
        raise InputError(
            f"no such {kind} file or preset; the presets are {', '.join(preset_names(kind))}"
        )
    return path
