"""Long columns of numbers, compressed onto the disk as they grow, and then copied into the page."""

import base64
import zlib
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

_PIECE_BYTES = 3 << 16  # bytes; a multiple of three, so that the pieces' base64 can be joined


class Column:
    """Numbers of one NumPy type, such as `i2`. `assets/data.js` reads them back by `name`."""

    def __init__(self, folder: Path, name: str, kind: str) -> None:
        self._name, self._kind = name, kind
        self._path = folder / f"{name}.column"
        self._compressor = zlib.compressobj()
        self._path.write_bytes(b"")

    def extend(self, values: ArrayLike) -> None:
        """Append `values`, flattened. They must fit the type."""
        if compressed := self._compressor.compress(
            np.asarray(values).astype("<" + self._kind).tobytes()
        ):
            with self._path.open("ab") as file:
                file.write(compressed)

    def embed(self, page: BinaryIO) -> None:
        """Write the column as an element that the browser does not run."""
        page.write(
            f'<script type="text/plain" data-column="{self._name}"'
            f' data-kind="{self._kind}">'.encode()
        )
        with self._path.open("rb") as file:
            while len(piece := file.read(_PIECE_BYTES)) == _PIECE_BYTES:
                page.write(base64.b64encode(piece))
        page.write(base64.b64encode(piece + self._compressor.copy().flush()) + b"</script>\n")
