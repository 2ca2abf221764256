"""Make any name or transcript fit to be written as UTF-8."""

import re

_SURROGATE = re.compile("[\ud800-\udfff]")
_BREAK = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")


def encodable(text: str) -> str:
    """`text` with U+FFFD for each undecodable byte, which Python holds as a surrogate."""
    return _SURROGATE.sub("\ufffd", text)


def one_line(text: str) -> str:
    """`text`, encodable, with one space for each run of white space and control characters."""
    return _BREAK.sub(" ", encodable(text)).strip()
