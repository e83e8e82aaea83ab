"""`read`: any of the supported files, as a frame ready for a formula."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from capturerecap.checks import check_choice
from capturerecap.data.files import grid, mark, numbers, workbook
from capturerecap.data.files import text as delimited
from capturerecap.exceptions import DataError
from capturerecap.messages import listing

_MOST_BYTES = 2**30


def read(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    text: str | Sequence[str] = (),
    groups: int | Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel or MARK ``.inp`` file as people really save it.

    The encoding, separator, decimal mark and header row are detected, and titles,
    blank rows and stray spaces are skipped. Histories and identifiers keep their
    leading zeros, and a label such as "NA" stays a label. Where a file could be read
    in two ways, the error names the option that settles it.

    Parameters
    ----------
    path : str or path
        A local file of at most 1 GiB.
    sheet : str or int, optional
        For a workbook with data on several sheets: its name, or its position from 0.
    encoding : str, optional
        Such as ``"cp1250"``.
    sep : str, optional
        The character between fields.
    decimal : {".", ","}, optional
        The decimal mark; the other is then taken to group thousands.
    header : int, optional
        The row with the columns' names, counting from 1 as a spreadsheet does.
    text : str or list of str
        Columns to keep as text although they look like numbers.
    groups : int or list of str, optional
        For a MARK file: the number of groups, or their names.
    covariates : list of str, optional
        For a MARK file: the names of the covariates.

    Returns
    -------
    DataFrame
        From a MARK file: ``history``, ``group`` if there are several, ``count``, and
        any covariates.

    Raises
    ------
    DataError
        If the file is ambiguous or has no table.

    Warns
    -----
    DataWarning
        If a code page was guessed, or a footnote or repeated header was skipped.
    """
    check_choice("decimal", decimal, [None, ".", ","])
    file = Path(path).expanduser()
    if file.stat().st_size > _MOST_BYTES:
        raise DataError(
            f"{file.name} is over 1 GiB. Pass pandas.read_csv(path, chunksize=...) to tabulate "
            "instead."
        )
    raw = file.read_bytes()
    if file.suffix.lower() == ".inp":
        return mark.read_mark(delimited.decode(raw, encoding), groups, covariates)
    if groups is not None or covariates is not None:
        raise ValueError("groups and covariates are for MARK files, whose names end in .inp.")
    if workbook.is_workbook(raw):
        cells, sep = workbook.read_sheet(raw, sheet), None
    else:
        cells, sep = delimited.split(delimited.decode(raw, encoding), sep)
    table = grid.find_table(grid.tidied(cells), header)
    kept = [text] if isinstance(text, str) else list(text)
    absent = [name for name in kept if name not in table.columns]
    if absent:
        raise DataError(
            f"text= names {listing(absent)}, but the columns are {listing(table.columns, 12)}."
        )
    return numbers.typed(table, sep, decimal, kept)
