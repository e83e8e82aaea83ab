"""`read`: any of the supported files, as a frame ready for a formula."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from capturerecap.checks import check_choice
from capturerecap.data.records.values import as_text
from capturerecap.exceptions import DataError
from capturerecap.io import archives, grid, mark, numbers, programs, workbook
from capturerecap.io import text as delimited
from capturerecap.io.labels import with_labels
from capturerecap.memory import explaining_memory
from capturerecap.messages import listing

#: The key in a frame's ``attrs`` that names its column of frequencies, if its format has one.
COUNTS = "capturerecap.counts"


def _refuse_unused(kind: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"{name}= does not apply to {kind}. Drop it.")


def _check_columns(kept: list[str], frame: pd.DataFrame, option: str = "text") -> None:
    absent = [name for name in kept if name not in frame.columns]
    if absent:
        raise DataError(
            f"{option}= names {listing(absent)}, but the columns are {listing(frame.columns, 12)}."
        )


def _catalog(file: Path) -> Path | None:
    """Find the catalog beside a SAS file, which holds its value labels."""
    places = file.with_suffix(".sas7bcat"), file.with_name("formats.sas7bcat")
    return next((place for place in places if place.is_file()), None)


def _histories(content: str, name: str, groups: Any, covariates: Any) -> pd.DataFrame | None:
    """Read MARK's format, or histories with no header; return None for any other text."""
    if not (mark.is_mark(content) or name.lower().endswith(".inp")):
        lines = mark.bare_histories(delimited.without_comments(content, "#", None))
        if lines is None:
            return None
        if all(line.isdigit() for line in lines):
            _refuse_unused("bare histories", groups=groups, covariates=covariates)
            return pd.DataFrame({"history": lines})
        content = ";".join([*lines, ""])
    frame = mark.read_mark(content, groups, covariates)
    frame.attrs[COUNTS] = "count"
    return frame


@explaining_memory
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
    comment: str | None = None,
    member: str | None = None,
    labels: bool | str | Sequence[str] = True,
) -> pd.DataFrame:
    """Read a file as people really save it.

    It may be delimited text, an Excel workbook, MARK input, bare histories, or a Parquet,
    Stata, SPSS, SAS or R data file, and may be compressed. Its contents tell which.
    Value labels replace their codes, and codes declared missing become missing.

    The encoding, separator, decimal mark and header row are detected, and titles,
    blank rows and stray spaces are skipped. Histories and identifiers keep their
    leading zeros, and a label such as "NA" stays a label. Where a file could be read
    in two ways, the error names the option that settles it.

    Parameters
    ----------
    path : str or path
        A local file, or a folder of Parquet files.
    sheet : str or int, optional
        For a workbook with data on several sheets: its name, or its position from 0.
    encoding : str, optional
        Such as ``"cp1250"``.
    sep : str, optional
        The character between fields; ``" "`` for runs of spaces.
    decimal : {".", ","}, optional
        The decimal mark; the other is then taken to group thousands.
    header : int, optional
        The row with the columns' names, counting from 1 as a spreadsheet does;
        0 if there is none.
    text : str or list of str
        Columns to keep as text although they look like numbers.
    groups : int or list of str, optional
        For a MARK file: the number of groups, or their names.
    covariates : list of str, optional
        For a MARK file: the names of the covariates.
    comment : str, optional
        What begins a comment, anywhere in a line; ``""`` for nothing. By default, lines
        that start with ``#`` are skipped unless they are laid out as rows.
    member : str, optional
        The file in a zip, or the data frame in an R file, if there are several.
    labels : bool or list of str
        For Stata, SPSS, SAS and R's haven: False keeps the codes, and a list names the columns to
        label. By default a column is labelled if all its values have labels, unless those describe
        numbers, as "2 years" does.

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
    file, kept = Path(path).expanduser(), [text] if isinstance(text, str) else list(text)
    wanted = [labels] if isinstance(labels, str) else None if labels is True else list(labels or ())
    archives.check_bytes(file.name, file.stat().st_size)
    in_parts = file.is_dir() and (file.suffix == ".parquet" or any(file.glob("*.parquet")))
    raw, name, zipped = archives.unpacked(b"" if in_parts else file.read_bytes(), file.name, member)
    if zipped:
        # R compresses its own files, so one in a zip is packed twice.
        (raw, name, _), member = archives.unpacked(raw, name, None), None
    of_text = {"sep": sep, "comment": comment}
    of_mark = {"groups": groups, "covariates": covariates}
    program = "Parquet" if in_parts else programs.program_of(raw, name)
    if program not in ("RData", "RDS"):
        _refuse_unused("a file that is not a zip or R's", member=member)
    if program is not None:
        _refuse_unused(f"a {program} file", sheet=sheet, header=header, **of_text, **of_mark)
        catalog = _catalog(file) if program == "SAS" else None
        source = file if in_parts else raw
        frame, value_labels = programs.read_program(program, source, member, encoding, catalog)
        _check_columns(kept, frame)
        _check_columns(wanted or [], frame, "labels")
        frame = with_labels(frame, value_labels, wanted)
        return frame.assign(
            **{x: frame[x].astype(object).map(as_text, na_action="ignore") for x in kept}
        )
    _refuse_unused("a file that has no value labels", labels=wanted or None)
    if workbook.is_workbook(raw):
        cells, sep = workbook.read_sheet(raw, sheet), None
    else:
        content = delimited.decode(raw, encoding)
        laid_out = (header is not None or sep is not None) and not name.lower().endswith(".inp")
        histories = None if laid_out else _histories(content, name, groups, covariates)
        if histories is not None:
            return histories
        cells, sep = delimited.split(delimited.without_comments(content, comment, sep), sep)
    if groups is not None or covariates is not None:
        raise ValueError(
            "groups= and covariates= are for MARK files, and this is not one. Drop them."
        )
    table = grid.find_table(grid.tidied(cells), header, workbook.is_workbook(raw))
    _check_columns(kept, table)
    return numbers.typed(table, sep, decimal, kept)
