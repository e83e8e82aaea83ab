"""From an Excel workbook to a grid of text."""

import datetime
import io
import re
from collections.abc import Sequence
from typing import Any, TypeAlias

import pandas as pd

from capturerecap.data.records.values import as_text
from capturerecap.exceptions import DataError
from capturerecap.extras import require
from capturerecap.io.error_cells import Errors, error_cells
from capturerecap.messages import listing

#: A sheet's name, or its position from 0.
Sheet: TypeAlias = str | int
#: The column that says from which of several sheets each row is.
SHEET = "sheet"
# The first bytes of a zip (.xlsx, .ods) and of the older .xls.
_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def is_workbook(raw: bytes) -> bool:
    """Tell a workbook by its first bytes, whatever the file is called."""
    return raw.startswith(_SIGNATURES)


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):
        cell = pd.Timestamp(cell)
    text = "" if pd.isna(cell) else as_text(cell)
    # A fourth decimal keeps the number 1.234 from reading as grouped thousands.
    return text + "0" if isinstance(cell, float) and re.fullmatch(r"-?\d+\.\d{3}", text) else text


def _chosen(sheets: dict[str, pd.DataFrame], sheet: Sheet | None) -> str:
    """Return the name of the sheet that is meant."""
    if sheet is None:
        filled = [name for name, cells in sheets.items() if cells.size] or list(sheets)[:1]
        if len(filled) > 1:
            raise DataError(
                f"The workbook has data on the sheets {listing(filled)}. Choose one with sheet=, "
                "or name several to stack them."
            )
        return filled[0]
    if sheet not in sheets and str(sheet).isdigit():
        # A position, or failing that a name such as 2020.
        sheet = list(sheets)[int(sheet)] if int(sheet) < len(sheets) else str(sheet)
    if sheet not in sheets:
        raise DataError(f"The workbook has no sheet {sheet!r}. Its sheets are {listing(sheets)}.")
    return str(sheet)


def _as_grid(cells: pd.DataFrame, errors: Errors) -> pd.DataFrame:
    grid = cells.set_axis(cells.index + 1).map(_text).astype(object)
    if not errors:
        return grid
    # An error cell reads as it would in the sheet saved as CSV.
    texts = pd.Series(errors, dtype=object).unstack()
    return texts.combine_first(grid).sort_index(axis=1).astype(object).fillna("")


def read_sheets(raw: bytes, wanted: Sequence[Sheet | None]) -> dict[str, pd.DataFrame]:
    """Return the cells of each sheet as text, indexed by row number. None is the only sheet."""
    require("python_calamine", "files", "Reading an Excel workbook")
    try:
        sheets = pd.read_excel(
            io.BytesIO(raw), None, header=None, dtype=object, na_filter=False, engine="calamine"
        )
        names = [_chosen(sheets, sheet) for sheet in wanted]
        errors = {name: error_cells(raw, name) for name in names}
    except (DataError, ImportError, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"The file is not a readable Excel workbook ({type(error).__name__}: {error}). Save it "
            "again as .xlsx or CSV, without a password."
        ) from error
    if not names or len(errors) < len(names):
        raise DataError(f"sheet= must name one or more of {listing(sheets)}, and each only once.")
    return {name: _as_grid(sheets[name], errors[name]) for name in names}


def stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Put the sheets' tables of text one below the other, with a column that names the sheet."""
    columns = {name: list(table.columns) for name, table in tables.items()}
    for name, own in columns.items():
        if SHEET in own:
            raise DataError(f"The sheet {name!r} has a column {SHEET!r} already. Rename it.")
    spellings = pd.Series(list(dict.fromkeys(name for own in columns.values() for name in own)))
    alike = spellings[spellings.str.casefold().duplicated(keep=False)]
    if len(alike):
        raise DataError(
            f"The sheets have the columns {listing(alike)}, which differ only in case. Spell them "
            "alike."
        )
    parts = [
        table.assign(**{SHEET: name}).set_axis([f"{row} of {name}" for row in table.index])
        for name, table in tables.items()
    ]
    return pd.concat(parts)[[*spellings, SHEET]].astype(object).fillna("")
