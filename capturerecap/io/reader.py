"""`read`: any of the supported files, as a frame ready for a formula."""

import os
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple, cast

import pandas as pd

from capturerecap.checks import check_choice
from capturerecap.data.records.frames import FILE_ROW
from capturerecap.data.records.values import as_text
from capturerecap.exceptions import DataError
from capturerecap.io import archives, grid, mark, numbers, programs, workbook
from capturerecap.io import text as delimited
from capturerecap.io.labels import with_labels
from capturerecap.io.workbook import SHEET, Sheet
from capturerecap.memory import explaining_memory
from capturerecap.messages import listing

#: The key in a frame's ``attrs`` that names its column of frequencies, if its format has one.
COUNTS = "capturerecap.counts"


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


def _histories(content: str, name: str, options: "ReadOptions") -> pd.DataFrame | None:
    """Read MARK's format, or histories with no header; return None for any other text."""
    if not (mark.is_mark(content) or name.lower().endswith(".inp")):
        lines = mark.bare_histories(delimited.without_comments(content, "#", None))
        if lines is None:
            return None
        if all(line.isdigit() for line in lines):
            options.refuse("bare histories", "groups", "covariates")
            return pd.DataFrame({"history": lines})
        content = ";".join([*lines, ""])
    frame = mark.read_mark(content, options.groups, options.covariates)
    frame.attrs[COUNTS] = "count"
    return frame


class ReadOptions(NamedTuple):
    """The keywords of `read`."""

    sheet: Sheet | Sequence[Sheet] | None = None
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    header: int | None = None
    text: str | Sequence[str] = ()
    groups: int | Sequence[str] | None = None
    covariates: Sequence[str] | None = None
    comment: str | None = None
    member: str | None = None
    labels: bool | str | Sequence[str] = True

    @property
    def kept_as_text(self) -> list[str]:
        """The columns that `text` names."""
        return [self.text] if isinstance(self.text, str) else list(self.text)

    @property
    def labelled(self) -> list[str] | None:
        """The columns that `labels` names; None if that is left to the file."""
        if isinstance(self.labels, str):
            return [self.labels]
        return None if self.labels is True else list(self.labels or ())

    def refuse(self, kind: str, *names: str) -> None:
        """Refuse any of these options, which do not apply to this kind of file."""
        for name in names:
            if getattr(self, name) is not None:
                raise ValueError(f"{name}= does not apply to {kind}. Drop it.")


def _of_program(
    program: str, source: bytes | Path, file: Path, options: ReadOptions
) -> pd.DataFrame:
    options.refuse(f"a {program} file", "sheet", "header", "sep", "comment", "groups", "covariates")
    catalog = _catalog(file) if program == "SAS" else None
    frame, labels = programs.read_program(
        program, source, options.member, options.encoding, catalog
    )
    _check_columns(options.kept_as_text, frame)
    _check_columns(options.labelled or [], frame, "labels")
    frame = with_labels(frame, labels, options.labelled)
    return frame.assign(
        **{
            x: frame[x].astype(object).map(as_text, na_action="ignore")
            for x in options.kept_as_text
        }
    )


def _typed(
    table: pd.DataFrame, separator: str | None, options: ReadOptions, text: list[str]
) -> pd.DataFrame:
    if options.groups is not None or options.covariates is not None:
        raise ValueError(
            "groups= and covariates= are for MARK files, and this is not one. Drop them."
        )
    _check_columns(text, table)
    frame = numbers.typed(table, separator, options.decimal, text)
    frame.index = table.index.rename(FILE_ROW)
    return frame


def _of_workbook(raw: bytes, options: ReadOptions) -> pd.DataFrame:
    if options.sheet is None or isinstance(options.sheet, str | Integral):
        (cells,) = workbook.read_sheets(raw, [options.sheet]).values()
        table = grid.find_table(grid.tidied(cells), options.header, None)
        return _typed(table, None, options, options.kept_as_text)
    tables = {}
    for name, cells in workbook.read_sheets(raw, list(cast(Any, options.sheet))).items():
        try:
            tables[name] = grid.find_table(grid.tidied(cells), options.header, None)
        except DataError as error:
            raise DataError(f"On the sheet {name!r}: {error}") from None
    # The sheets are typed together, so that one identifier reads alike on all of them.
    frame = _typed(workbook.stacked(tables), None, options, [*options.kept_as_text, SHEET])
    frame[SHEET] = pd.Categorical(frame[SHEET], list(tables))
    return frame


def _of_text(raw: bytes, name: str, options: ReadOptions) -> pd.DataFrame:
    content = delimited.decode(raw, options.encoding)
    laid_out = options.header is not None or options.sep is not None
    if not laid_out or name.lower().endswith(".inp"):
        histories = _histories(content, name, options)
        if histories is not None:
            return histories
    content = delimited.without_comments(content, options.comment, options.sep)
    cells, separator = delimited.split(content, options.sep)
    table = grid.find_table(grid.tidied(cells), options.header, separator)
    return _typed(table, separator, options, options.kept_as_text)


@explaining_memory
def read_with_row_numbers(path: str | os.PathLike[str], options: ReadOptions) -> pd.DataFrame:
    """Do the work of `read`. A table of text or of a workbook is indexed by the file's rows."""
    check_choice("decimal", options.decimal, [None, ".", ","])
    file = Path(path).expanduser()
    if file.is_dir():
        options.refuse("a folder", "member")
        return _of_program("Parquet", file, file, options)
    archives.check_bytes(file.name, file.stat().st_size)
    raw, name, zipped = archives.unpacked(file.read_bytes(), file.name, options.member)
    if zipped:
        # R compresses its own files, so one in a zip is packed twice.
        raw, name, _ = archives.unpacked(raw, name, None)
        options = options._replace(member=None)
    program = programs.program_of(raw, name)
    if program not in ("RData", "RDS"):
        options.refuse("a file that is not a zip or R's", "member")
    if program is not None:
        return _of_program(program, raw, file, options)
    if options.labelled:
        options.refuse("a file that has no value labels", "labels")
    return _of_workbook(raw, options) if workbook.is_workbook(raw) else _of_text(raw, name, options)


def read(
    path: str | os.PathLike[str],
    *,
    sheet: Sheet | Sequence[Sheet] | None = None,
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
    leading zeros, and a label such as "NA" stays a label. A column of TRUE and FALSE is Boolean.
    Where a file could be read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path : str or path
        A local file, or a folder of Parquet files.
    sheet : str, int or list of them, optional
        For a workbook with data on several sheets: its name, or its position from 0. The sheets
        of a list are stacked, with a column ``sheet`` that says where each row is from.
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
        If a code page was guessed, or a title of several cells, a footnote or a repeated header
        was skipped.
    """
    options = ReadOptions(
        sheet, encoding, sep, decimal, header, text, groups, covariates, comment, member, labels
    )
    frame = read_with_row_numbers(path, options)
    return frame.reset_index(drop=True) if frame.index.name == FILE_ROW else frame
