"""Find the table in a grid of text: its header, its rows, and what surrounds them."""

import re
import unicodedata
from collections import Counter
from string import ascii_uppercase

import numpy as np
import pandas as pd

from capturerecap.data.table import default_lists
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.io.header import find_header, heads_occasions, looks_like_data
from capturerecap.messages import counted, listing
from capturerecap.notes import Kind, Note, warn

_SAMPLE_ROWS = 500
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
    above_lists = heads_occasions(names, body.iloc[:_SAMPLE_ROWS].to_numpy())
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


def _report_titles(grid: pd.DataFrame, position: int, by_spaces: bool) -> None:
    """Warn of the rows above the header that have several cells, and so could be data.

    Where spaces separate the cells every title has several, so it must have as many as the header.
    """
    header = grid.index[position]
    filled = (grid.iloc[: position + 1] != "").sum(axis=1)
    least = filled.iloc[-1] if by_spaces else min(filled.iloc[-1], 2)
    wide = grid.iloc[:position][filled.iloc[:-1] >= least]
    if wide.empty:
        return
    cells = listing(filter(None, wide.iloc[0]), 3)
    warn(
        Note(
            Kind.READING,
            f"Took row {header} as the header, and skipped {counted(len(wide), 'row')} above it "
            f"as titles, from row {wide.index[0]} ({cells}).",
            f"Pass header={header} to confirm this, or header={wide.index[0]} if that row has "
            "the names.",
            DataWarning,
            quoted=cells,
        )
    )


def find_table(grid: pd.DataFrame, header: int | None, separator: str | None) -> pd.DataFrame:
    """Return the rows below the header, named by it and still indexed by row number.

    A workbook has no `separator`.
    """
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
        sample = grid.iloc[:_SAMPLE_ROWS]
        position = find_header(sample.to_numpy().tolist(), list(sample.index))
        _report_titles(grid, position, separator == " ")
    elif header in grid.index:
        position = list(grid.index).index(header)
    else:
        raise DataError(f"header={header!r} is a blank row or past the end. Rows count from 1.")
    top, body = grid.iloc[position], grid.iloc[position + 1 :]
    # In a text file such cells may be the rest of a value that holds the separator.
    body = _without_margin_notes(top, body) if separator is None else body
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
