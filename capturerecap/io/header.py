"""Find the header among the first rows of a file.

It is the first full row, unless there is positive evidence that this is a title.
"""

import re
from collections import Counter
from typing import Any

from capturerecap.io.numbers import NOT_AVAILABLE

_MOST_TITLE_ROWS = 20
_VALUE = re.compile(r"[+-]?\d[\d.,' ]*|yes|no|true|false", re.IGNORECASE)
_DATE_OR_EXPONENT = re.compile(r"\d{1,4}[-/]\d\d?[-/]\d{1,4}([ T][\d:.]+)?|-?[\d.]+e[+-]\d+")
# A column holds values if this share of its lower cells do.
_MOSTLY = 0.9


def _is_series(cells: list[str]) -> bool:
    """Tell whether cells are the dates or the numbers of occasions, as a header's may be."""
    values = [cell for cell in cells if _VALUE.fullmatch(cell)]
    if len(values) < 2 or len(set(values)) < len(values):
        return False
    if all(re.fullmatch(r"(19|20)\d\d|\d\d?\.\d\d?\.(\d\d){0,2}", value) for value in values):
        return True
    return values == [str(number + 1) for number in range(len(values))]


def looks_like_data(cells: list[str]) -> bool:
    """Tell whether a row is mostly numbers, or yes and no, and so not a header."""
    named = [cell.strip() for cell in cells if cell.strip()]
    # Lists may be named for their years, but not for their contents.
    values = [
        name for name in named if _VALUE.fullmatch(name) and not re.fullmatch(r"(19|20)\d\d", name)
    ]
    return bool(values) and (2 * len(values) >= len(named) or len(set(values)) < len(values))


def heads_occasions(header: list[str], rows: Any) -> bool:
    """Tell whether numbers or dates stand above columns that say who was seen."""
    positions = [position for position, cell in enumerate(header) if _VALUE.fullmatch(cell)]
    below = {row[position] for row in rows for position in positions}
    return (
        _is_series(header)
        and len(below - NOT_AVAILABLE - {""}) <= 2
        and not {header[i] for i in positions} <= below
    )


def _is_value(cell: str) -> bool:
    return bool(_VALUE.fullmatch(cell) or _DATE_OR_EXPONENT.fullmatch(cell))


def _could_be_a_name(cell: str) -> bool:
    return cell not in NOT_AVAILABLE and not _is_value(cell) and any(map(str.isalpha, cell))


def _first_full_row(rows: list[list[str]], usual: int) -> int:
    """Return the first row that fills `usual` cells, or the header above it if that fills fewer."""
    filled = [sum(map(bool, row)) for row in rows]
    for position, row in enumerate(rows):
        # pandas and R leave the column of row names without a heading.
        heads_row_names = len(row) > 1 and not row[0] and all(row[1:])
        if filled[position] >= usual or heads_row_names:
            break
    if heads_occasions(rows[position], rows[position + 1 :]):
        return position
    # The data can fill more cells than the header, when a column has no name.
    while position and filled[position - 1] >= min(2, usual) and looks_like_data(rows[position]):
        position -= 1
    return position


def _columns_of_values(rows: list[list[str]]) -> list[int]:
    """Return the columns that hold numbers, dates, or yes and no, in the lower half of the rows."""
    found = []
    for position, column in enumerate(zip(*rows[len(rows) // 2 :], strict=True)):
        cells = [cell for cell in column if cell and cell not in NOT_AVAILABLE]
        if cells and sum(map(_is_value, cells)) >= _MOSTLY * len(cells):
            found.append(position)
    return found


def find_header(rows: list[list[str]], numbers: list[int]) -> int:
    """Return the position of the header among rows that are not blank, given their row numbers.

    A full row is a title if it reads as prose or a blank row follows it, and a later row has a
    name above every column of values. With no such column, it must be prose and be set apart.
    """
    filled = [sum(map(bool, row)) for row in rows]
    usual = max(Counter(filled[len(filled) // 3 :]).items(), key=lambda item: item[::-1])[0]
    usual = max(usual, min(2, max(filled)))
    first = _first_full_row(rows, usual)
    is_prose = any(" " in cell or cell.endswith(":") for cell in rows[first])
    of_values = _columns_of_values(rows[first + 1 :])
    header = first
    for later in range(first + 1, min(len(rows) - 1, first + _MOST_TITLE_ROWS)):
        row = rows[later]
        if filled[later] < usual or row == rows[header] or any(map(_is_value, row)):
            continue
        is_set_apart = numbers[later] - numbers[first] > later - first
        if of_values:
            if (is_prose or is_set_apart) and all(_could_be_a_name(row[k]) for k in of_values):
                header = later
        elif is_prose and is_set_apart and later == first + 1:
            header = later
    return header
