"""Split the lines of a CSV file as people save it."""

import csv
import re

from bss_tracking_ros.core.errors import InputError

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's #N/A or #DIV/0!


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of one line, without their quotes and the spaces around them."""
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"not a CSV file: {error}") from None
    return [cell.strip() for cell in cells]


def is_data_row(cells: list[str]) -> bool:
    """Whether a line is neither blank nor a comment."""
    return any(cells) and not _COMMENT.match(cells[0])
