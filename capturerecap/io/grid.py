"""Find the table in a grid of text: its header, its rows, and what surrounds them."""

import re
import unicodedata
from collections import Counter
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.table import default_lists
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.io.numbers import NOT_AVAILABLE
from capturerecap.messages import counted, listing
from capturerecap.notes import Kind, Note, warn

_SAMPLE_ROWS = 500
_MOST_TITLE_ROWS = 20
_VALUE = re.compile(r"[+-]?\d[\d.,' ]*|yes|no|true|false", re.IGNORECASE)
_FOOTNOTE = re.compile(r"(source|notes?|generated|exported)\b|[*#†(]", re.IGNORECASE)


def tidy(cell: str) -> str:
    """Trim a cell, and undo the ways in which spreadsheets mark it as text."""
    cell = unicodedata.normalize("NFC", re.sub("[\u00a0\u202f\u2009]", " ", cell))
    cell = re.sub("[\u200b\u200e\u200f\ufeff]", "", cell).strip()
    marked = re.fullmatch(r'="(.*)"|\'(\d+)', cell)
    return (marked[1] or marked[2] or "") if marked else cell


def tidied(grid: pd.DataFrame) -> pd.DataFrame:
    """Tidy every cell, and drop the columns that are empty."""
    columns = {}
    for name, column in grid.items():
        codes, cells = pd.factorize(column)
        cleaned = np.array([tidy(cell) for cell in cells], dtype=object)
        if cleaned.astype(bool).any():
            columns[name] = cleaned[codes]
    return pd.DataFrame(columns, index=grid.index, dtype=object)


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


def _heads_occasions(header: list[str], rows: Any) -> bool:
    """Tell whether numbers or dates stand above columns that say who was seen."""
    positions = [position for position, cell in enumerate(header) if _VALUE.fullmatch(cell)]
    below = {row[position] for row in rows for position in positions}
    return (
        _is_series(header)
        and len(below - NOT_AVAILABLE - {""}) <= 2
        and not {header[i] for i in positions} <= below
    )


def _find_header(rows: list[list[str]]) -> int:
    """Return the position of the header among the first rows that are not blank."""
    filled = [sum(map(bool, row)) for row in rows]
    seen: list[Counter[str]] = [
        Counter(column) for column in zip(*dict.fromkeys(map(tuple, rows)), strict=True)
    ]

    def values_in(position: int) -> int:
        """Count the cells that look like data: numbers, yes or no, or labels that recur."""
        cells = zip(rows[position], seen, strict=True)
        return sum(
            bool(cell)
            and (bool(_VALUE.fullmatch(cell)) or cell in NOT_AVAILABLE or count[cell] > 1)
            for cell, count in cells
        )

    usual = max(Counter(filled[len(filled) // 3 :]).items(), key=lambda item: item[::-1])[0]
    first = next(position for position, count in enumerate(filled) if count >= usual)
    # A title can fill as many cells as the header below it, which has no values either.
    ahead = first + 1
    while ahead < min(len(rows), first + _MOST_TITLE_ROWS) and not values_in(ahead):
        ahead += 1
    if first + 1 < ahead < min(len(rows), first + _MOST_TITLE_ROWS) and filled[ahead - 1] >= usual:
        return ahead - 1
    # Or the header can fill fewer than the data, when a column has no name.
    if _heads_occasions(rows[first], rows[first + 1 :]):
        return first
    while first and 2 * values_in(first) >= filled[first] and filled[first - 1] >= min(2, usual):
        first -= 1
    return first


def refuse_repeated_names(names: list[str]) -> None:
    """Refuse a file in which two columns have one name."""
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise DataError(
            f"More than one column is named {listing(repeated)}. Rename one in the file."
        )


def _without_margin_notes(top: pd.Series, body: pd.DataFrame) -> pd.DataFrame:
    """Blank a workbook's cells to the right of its last named column."""
    beyond = top.index[np.flatnonzero(top != "")[-1] + 1 :]
    notes = body[beyond].stack()
    for (row, column), text in notes[notes != ""].head(1).items():
        letters = ["", *ascii_uppercase][column // 26 % 27] + ascii_uppercase[column % 26]
        warn(
            Note(
                Kind.READING,
                f"Took the cells beside the table as notes, not data, from {letters}{row} "
                f"({text[:50]!r}).",
                "If they are data, name their column.",
                DataWarning,
                quoted=repr(text[:50]),
            )
        )
    body = body.copy()
    body[beyond] = ""
    return body[(body != "").any(axis=1)]


def _names(header: pd.Series, body: pd.DataFrame, chosen: bool) -> list[str]:
    names = [" ".join(name.split()) for name in header]
    named = [name for name in names if name]
    above_lists = _heads_occasions(names, body.iloc[:_SAMPLE_ROWS].to_numpy())
    if looks_like_data(names) and not (chosen or above_lists):
        raise DataError(
            f"Row {header.name} looks like data ({listing(named)}), not the names of the columns. "
            f"If these are the names, pass header={header.name}. If there are none, pass header=0 "
            "to call the columns V1, V2, ..."
        )
    for position in (index for index, name in enumerate(names) if not name):
        if position:
            strays = body.iloc[:, position][body.iloc[:, position] != ""]
            raise DataError(
                f"Row {strays.index[0]} has {strays.iloc[0]!r} in a column with no name in row "
                f"{header.name}. Name the column; or, if a number or label contains the separator "
                "(as 1,234 does), put it in quotes."
            )
        names[0] = "Unnamed: 0"
    refuse_repeated_names(names)
    return names


def _without_footnotes(body: pd.DataFrame) -> pd.DataFrame:
    """Drop closing rows of one cell each, if a blank row or their wording sets them apart."""
    start = len(body)
    while body.shape[1] > 1 and start > 1 and not any(body.iloc[start - 1, 1:]):
        start -= 1
    for position in range(start, len(body)):
        text, rows = str(body.iloc[position, 0]), body.index
        after_gap = rows[position] - rows[position - 1] > 1 and " " in text
        if after_gap or _FOOTNOTE.match(text):
            warn(
                Note(
                    Kind.READING,
                    f"Took the text from row {rows[position]} on ({text[:50]!r}) as a footnote, "
                    "not data.",
                    category=DataWarning,
                    quoted=repr(text[:50]),
                )
            )
            return body.iloc[:position]
    return body


def find_table(grid: pd.DataFrame, header: int | None, is_workbook: bool) -> pd.DataFrame:
    """Return the rows below the header, named by it and still indexed by row number."""
    grid = grid[(grid != "").any(axis=1)]
    if grid.empty:
        raise DataError("The file is empty.")
    if header is None and grid.shape[1] > 1 and grid.isin(["0", "1"]).all(axis=None):
        warn(
            Note(
                Kind.READING,
                f"The file has no header, and only 0s and 1s, so its {grid.shape[1]} columns were "
                "taken as list1, list2, ...",
                "If some are not lists, name the lists in the formula.",
                DataWarning,
            )
        )
        return grid.set_axis(list(default_lists(grid.shape[1])), axis=1)
    if header == 0:
        return grid.set_axis([f"V{number + 1}" for number in range(grid.shape[1])], axis=1)
    if header is None:
        position = _find_header(grid.iloc[:_SAMPLE_ROWS].to_numpy().tolist())
    elif header in grid.index:
        position = list(grid.index).index(header)
    else:
        raise DataError(f"header={header!r} is a blank row or past the end. Rows count from 1.")
    top, body = grid.iloc[position], grid.iloc[position + 1 :]
    # In a text file such cells may be the rest of a value that holds the separator.
    body = _without_margin_notes(top, body) if is_workbook else body
    again = (body == top).all(axis=1)
    if again.any():
        warn(
            Note(
                Kind.READING,
                f"Skipped {counted(again.sum(), 'row')} repeating the header, from row "
                f"{again.idxmax()}.",
                category=DataWarning,
            )
        )
    body = _without_footnotes(body[~again])
    used = (top != "") | (body != "").any()
    names = _names(top[used], body.loc[:, used], header is not None)
    if body.empty:
        raise DataError(f"The file has a header ({listing(names)}) but no rows below it.")
    return body.loc[:, used].set_axis(names, axis=1)
