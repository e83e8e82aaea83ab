"""From an Excel workbook to a grid of text."""

import datetime
import io
import re
from typing import Any

import pandas as pd

from capturerecap.data.records.values import as_text
from capturerecap.exceptions import DataError
from capturerecap.extras import require
from capturerecap.messages import listing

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


def read_sheet(raw: bytes, sheet: str | int | None) -> pd.DataFrame:
    """Return a sheet's cells as text, indexed by row number."""
    require("python_calamine", "files", "Reading an Excel workbook")
    try:
        sheets = pd.read_excel(
            io.BytesIO(raw), None, header=None, dtype=object, na_filter=False, engine="calamine"
        )
    except Exception as error:
        raise DataError(
            f"The file is not a readable Excel workbook ({type(error).__name__}: {error}). Save it "
            "again as .xlsx or CSV, without a password."
        ) from error
    filled = [name for name, cells in sheets.items() if cells.size] or list(sheets)[:1]
    if sheet is None:
        if len(filled) > 1:
            raise DataError(
                f"The workbook has data on the sheets {listing(filled)}. Choose one with sheet=."
            )
        sheet = filled[0]
    elif sheet not in sheets and str(sheet).isdigit():
        # A position, or failing that a name such as 2020.
        sheet = list(sheets)[int(sheet)] if int(sheet) < len(sheets) else str(sheet)
    if sheet not in sheets:
        raise DataError(f"The workbook has no sheet {sheet!r}. Its sheets are {listing(sheets)}.")
    cells = sheets[sheet].set_axis(sheets[sheet].index + 1)
    return cells.map(_text).astype(object)
