"""Read the text files that people type and save: the one place that decodes them."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from bss_tracking_ros.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def about(path: str | Path) -> Iterator[None]:
    """Turn what goes wrong with a file into an `InputError` that starts with its name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or str(error)).lower()}") from None


def read_text(path: Path) -> str:
    """The file's text, with plain line ends and spaces, whatever its encoding."""
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so a wrong guess of the code page can touch only comments.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file")
    return "\n".join(text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a").splitlines())


class _Loader(yaml.SafeLoader):
    """Takes keys in any letter case, and refuses one that stands twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        mapping = {}
        for key_node, value_node in node.value:
            key = str(self.construct_object(key_node, deep=True)).strip().lower()
            if key in mapping:
                raise InputError(f"line {key_node.start_mark.line + 1}: {key!r} stands twice")
            mapping[key] = self.construct_object(value_node, deep=True)
        return mapping


def read_mapping(path: Path) -> dict[str, Any]:
    """A YAML file of keys and values."""
    try:
        content = yaml.load(read_text(path).expandtabs(2), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(f"{line}not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError):
        raise InputError("this is not a YAML file") from None
    if not isinstance(content, dict):
        raise InputError("it is empty" if content is None else "expected lines of 'key: value'")
    return content
