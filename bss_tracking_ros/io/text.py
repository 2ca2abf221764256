"""Read the text files that people type and save: the one place that decodes them."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.parameters import as_number

MAX_SETTINGS_BYTES = 1 << 18  # of an array file, a method file or an ODAS configuration
MAX_TABLE_BYTES = 1 << 30  # of a CSV file
MAX_LINE = 1 << 18  # characters
MAX_NESTING = 16  # levels of lists and mappings
MAX_VALUES = 10_000  # in a YAML file, with its aliases expanded

_VALUE_LENGTH = 32  # characters; a longer text counts as several values
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = (
    (rb"(?s)(RIF[FX]|RF64)....WAVE|fLaC|OggS", "audio"),
    (rb"PK\x03\x04|\xd0\xcf\x11\xe0", "a spreadsheet, a document or an archive"),
)
_DECODED = {
    # Bytes that are not UTF-8. Keys and numbers are ASCII, so a wrong guess of the code page can
    # touch only names and comments.
    **{0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)},
    **dict.fromkeys(range(0x80, 0xA0), "\N{REPLACEMENT CHARACTER}"),
    **dict.fromkeys((0x200B, 0xFEFF), ""),
    **dict.fromkeys((0x85, 0x2028, 0x2029), "\n"),
}
# Look-alikes of ASCII. Each maps to one character, so that positions in the text stay valid.
_TO_ASCII = {
    **{code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)},  # full-width forms
    **dict.fromkeys((0x0C, 0xA0, 0x2009, 0x202F, 0x3000), " "),
    ord("\N{MINUS SIGN}"): "-",
}
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # around text that was copied from a page
_DIGITS_AT_A_COMMA = re.compile(r"(?<![\d.eE])(?<![eE][-+])\d+,(\d+)(?![\d.eE])")


@contextmanager
def about(path: str | Path) -> Iterator[None]:
    """Turn what goes wrong with a file into an `InputError` that starts with its name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or str(error)).lower()}") from None


def read_text(path: Path, max_bytes: int = MAX_TABLE_BYTES) -> str:
    """The file's text, with plain line ends and spaces, whatever its encoding."""
    return "".join(read_pieces(path, max_bytes)).removesuffix("\n")


def read_pieces(path: Path, max_bytes: int = MAX_TABLE_BYTES) -> Iterator[str]:
    """Yield the text that `read_text` returns, in pieces of whole lines."""
    for piece in _decoded(path, max_bytes):
        yield piece if piece.isascii() else piece.translate(_TO_ASCII)


def _decoded(path: Path, max_bytes: int) -> Iterator[str]:
    with path.open("rb") as stream:
        encoding = _encoding(stream.peek(12))
        errors = "surrogateescape" if encoding == "utf-8" else "replace"
        size, done = os.fstat(stream.fileno()).st_size, 0
        with io.TextIOWrapper(stream, encoding, errors) as file:
            while piece := file.read(MAX_LINE):
                piece += (rest := file.readline(MAX_LINE))
                if "\0" in piece:
                    raise InputError("this is not a text file")
                if max(size, done := done + len(piece)) > max_bytes:  # a pipe has no size
                    limit = (
                        f"{max_bytes >> 20} MiB" if max_bytes >> 20 else f"{max_bytes >> 10} KiB"
                    )
                    raise InputError(f"it is larger than {limit}, the limit for such a file")
                if len(rest) == MAX_LINE:
                    raise InputError(f"a line is longer than {MAX_LINE} characters, the limit")
                piece = piece if piece.isascii() else piece.translate(_DECODED)
                yield (_FENCE.sub("", piece) if "```" in piece else piece).rstrip("\x1a")


def has_decimal_comma(numbers: str) -> bool:
    """Whether a typed list seems to have a decimal comma.

    `0,05,0` and `0,1, 0` do, and `0,1,0` does not.
    """
    spaced = re.search(r",\s+[-+.\d]|;", numbers)
    starts = (match.start() for match in re.finditer(r"\d+,", numbers))
    tails = [match[1] for at in starts if (match := _DIGITS_AT_A_COMMA.match(numbers, at))]
    return any(tail.strip("0") and (spaced or tail[0] == "0") for tail in tails)


def _encoding(start: bytes) -> str:
    for pattern, kind in _BINARY:
        if re.match(pattern, start):
            raise InputError(f"this is not a text file, but {kind}")
    if name := next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), None):
        return name
    if 0 in start[:2]:
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8"


class TypedList(list[Any]):
    """A list that knows its line, from 1, and its source text without comments."""

    line: int
    text: str


def refuse_decimal_comma(row: object) -> None:
    """Raise if `row`, from `read_mapping` with `typed_lists`, has a decimal comma."""
    if isinstance(row, TypedList) and has_decimal_comma(row.text):
        raise InputError(
            f"line {row.line}: {row.text:.80} seems to have a decimal comma; write decimal points,"
            " with a comma and a space between the numbers"
        )


class _Loader(yaml.SafeLoader):
    """Takes keys in any letter case, refuses one that stands twice, and keeps to the limits.

    `text` is parsed. `typed` is the same text with its look-alikes of ASCII left as they were
    typed. Names come from it, since they may be those of files.
    """

    def __init__(self, text: str, typed: str) -> None:
        super().__init__(text)
        self._text, self._typed, self._depth, self._count = text, typed, 0, 0
        self._sizes: dict[int, int] = {}  # how many values each finished node expands to

    def compose_node(self, parent: Any, index: Any) -> Any:
        event, before = self.peek_event(), self._count
        where = f"line {event.start_mark.line + 1}"
        if self._depth >= MAX_NESTING and isinstance(event, yaml.CollectionStartEvent):
            raise InputError(f"{where}: it is nested more than {MAX_NESTING} deep, the limit")
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        if isinstance(event, yaml.AliasEvent):
            # An alias inside its anchor has no size yet, and would expand without end.
            self._count += self._sizes.get(id(node), MAX_VALUES)
        else:
            self._count += 1 + len(getattr(event, "value", "")) // _VALUE_LENGTH
            self._sizes[id(node)] = self._count - before
        if self._count > MAX_VALUES:
            raise InputError(
                f"{where}: with its aliases expanded it has over {MAX_VALUES} values, the limit"
            )
        return node

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        mapping = {}
        for key_node, value_node in node.value:
            typed_key = str(self.construct_object(key_node, deep=True))
            key = typed_key.translate(_TO_ASCII).strip().lower()
            if key in mapping:
                raise InputError(f"line {key_node.start_mark.line + 1}: {key!r} stands twice")
            mapping[key] = self.construct_object(value_node, deep=True)
        return mapping

    def construct_list(self, node: Any) -> TypedList:
        values = TypedList(self.construct_sequence(node, deep=True))
        typed = self._text[node.start_mark.index : node.end_mark.index]
        values.line = node.start_mark.line + 1
        values.text = " ".join(re.sub(r"#.*", "", typed).split())
        return values

    def construct_text(self, node: Any) -> str:
        text, quote = str(self.construct_scalar(node)), len(node.style or "")
        typed = self._typed[node.start_mark.index + quote : node.end_mark.index - quote]
        return typed if typed.translate(_TO_ASCII) == text and as_number(text) is None else text

    def construct_whole_number(self, node: Any) -> int | str:
        """Read base ten, or hexadecimal after 0x. YAML would read 010 as 8, and 1:30 as 90."""
        text = str(self.construct_scalar(node))
        if re.fullmatch(r"0x[0-9a-fA-F]{1,16}", text):
            return int(text, 16)
        return int(text) if re.fullmatch(r"[-+]?[0-9](_?[0-9]){0,30}", text) else text


_Loader.add_constructor("tag:yaml.org,2002:str", _Loader.construct_text)
_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_whole_number)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


class _TypedListLoader(_Loader):
    """Gives each list as a `TypedList`."""


_TypedListLoader.add_constructor("tag:yaml.org,2002:seq", _TypedListLoader.construct_list)


def read_mapping(path: Path, typed_lists: bool = False) -> dict[str, Any]:
    """Read a YAML file of keys and values. With `typed_lists`, each list is a `TypedList`."""
    typed = "".join(_decoded(path, MAX_SETTINGS_BYTES)).removesuffix("\n").expandtabs(2)
    loader = _TypedListLoader if typed_lists else _Loader
    try:
        try:
            content = loader(typed.translate(_TO_ASCII), typed).get_single_data()
        except yaml.MarkedYAMLError:  # a name may hold a full-width colon or bracket
            content = loader(typed, typed).get_single_data()
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(f"{line}not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError, LookupError, TypeError):  # a value may not fit its tag
        raise InputError("this is not a YAML file") from None
    if not isinstance(content, dict):
        raise InputError("it is empty" if content is None else "expected lines of 'key: value'")
    return content
