"""File names for a terminal."""


def printable(text: str) -> str:
    """`text` with escapes for control characters, and for a name's bytes that are not Unicode."""
    return "".join(c if c.isprintable() else _escape(c) for c in text)


def _escape(character: str) -> str:
    is_byte = "\udc80" <= character <= "\udcff"
    return f"\\x{ord(character) - 0xDC00:02x}" if is_byte else ascii(character)[1:-1]
