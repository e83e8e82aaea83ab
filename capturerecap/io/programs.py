"""Read the data files of other programs: Parquet, Arrow, Stata, SPSS, SAS and R."""

import contextlib
import os
import re
import tempfile
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.records.frames import as_frame, with_plain_type
from capturerecap.exceptions import DataError
from capturerecap.extras import require
from capturerecap.io.archives import check_bytes
from capturerecap.io.labels import ValueLabels
from capturerecap.io.r import read_r

_SAS = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_SIGNATURES = {
    b"PAR1\x15": "Parquet",
    b"ARROW1\0": "Arrow",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    _SAS: "SAS",
    b"HEADER RECORD*******LIB": "SAS transport",
    b"X\n\0\0\0": "RDS",
}
# R's workspaces in any of its encodings, and its single objects saved as text.
_R_SIGNATURES = {rb"RD[XAB][23]\r?\n": "RData", rb"A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n": "RDS"}
# Stata before release 13, and SPSS's portable files, have no signature.
_SUFFIXES = {".dta": "Stata", ".por": "SPSS portable"}
_BATCH_ROWS = 2**14
_READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


def program_of(raw: bytes, name: str) -> str | None:
    """Name the program whose file this is, if any."""
    found = [program for start, program in _SIGNATURES.items() if raw.startswith(start)]
    found += [program for start, program in _R_SIGNATURES.items() if re.match(start, raw)]
    return next(iter(found), _SUFFIXES.get(Path(name).suffix.lower()))


def _format_name(name: Any) -> str:
    """Return the name of a SAS format without its width and point."""
    return re.sub(r"[\d.]+$", "", str(name)).upper()


def _by_readstat(
    program: str, raw: bytes, encoding: str | None, catalog: Path | None
) -> tuple[pd.DataFrame, ValueLabels]:
    """Read a file and its value labels. The codes that it declares missing become missing."""
    readstat = require("pyreadstat", "stats", f"Reading a {program} file")
    options = {} if encoding is None or program == "SPSS portable" else {"encoding": encoding}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "data").write_bytes(raw)
        frame, about = getattr(readstat, _READERS[program])(str(path), **options)
    labels = dict(about.variable_value_labels)
    if catalog is not None:
        found = readstat.read_sas7bcat(str(catalog), **options)[1].value_labels
        formats = {_format_name(name): own for name, own in found.items()}
        used = {name: _format_name(x) for name, x in about.original_variable_types.items()}
        labels |= {name: formats[format] for name, format in used.items() if format in formats}
    for name in frame.columns[frame.dtypes == np.dtype(object)]:
        frame[name] = with_plain_type(frame[name])
        if pd.api.types.infer_dtype(frame[name]) in ("date", "datetime"):
            # Before pandas 3, a date such as 9999-12-31 does not fit, and stays an object.
            with contextlib.suppress(pd.errors.OutOfBoundsDatetime):
                frame[name] = pd.to_datetime(frame[name])
    return frame, labels


def _parquet_files(folder: Path) -> list[str]:
    """List a folder's files, but for hidden ones and markers such as _SUCCESS, as Arrow does."""
    files = []
    for file in folder.rglob("*"):
        if file.is_dir() or any(part[0] in "._" for part in file.relative_to(folder).parts):
            continue
        with file.open("rb") as stream:
            if stream.read(4) != b"PAR1":
                raise DataError(
                    f"Cannot read {folder}: a folder must hold Parquet files alone, and "
                    f"{file.name} is not one. Name a file, or move that one."
                )
        files.append(str(file))
    if not files:
        raise DataError(f"Cannot read {folder}: the folder has no Parquet file. Name a file.")
    return sorted(files)


def _folder_of_parquet(
    arrow: ModuleType, datasets: ModuleType, folder: Path
) -> tuple[Any, list[str]]:
    """Return a dataset with the columns of all its files, and the names of its partitions.

    Left to itself, Arrow takes the columns from the first file, and reads area=007 as 7.
    """
    files = datasets.dataset(_parquet_files(folder), format="parquet")
    parts = (
        part for file in files.files for part in Path(os.path.relpath(file, folder)).parent.parts
    )
    names = list(dict.fromkeys(part.partition("=")[0] for part in parts if "=" in part))
    schemas = [fragment.physical_schema for fragment in files.get_fragments()]
    schema = arrow.unify_schemas(schemas, promote_options="permissive")
    partitions = [name for name in names if name not in schema.names]
    for name in partitions:
        schema = schema.append(arrow.field(name, arrow.string()))
    partitioning = datasets.partitioning(arrow.schema(map(schema.field, names)), flavor="hive")
    return datasets.dataset(folder, schema, "parquet", partitioning=partitioning), partitions


def _by_arrow(program: str, source: bytes | Path) -> pd.DataFrame:
    """Read in batches, since the packed size says little of the memory that the rows take."""
    arrow, datasets = (
        require(module, "parquet", f"Reading a {program} file")
        for module in ("pyarrow", "pyarrow.dataset")
    )
    if isinstance(source, Path):
        found, partitions = _folder_of_parquet(arrow, datasets, source)
    else:
        kind = datasets.ParquetFileFormat() if program == "Parquet" else datasets.IpcFileFormat()
        found = kind.make_fragment(arrow.BufferReader(source))
        partitions = []
    scanner, batches, size = found.scanner(batch_size=_BATCH_ROWS), [], 0
    for batch in scanner.to_batches():
        batches.append(batch)
        size += batch.nbytes
        check_bytes(f"The {program} file, unpacked,", size)
    frame = as_frame(arrow.Table.from_batches(batches, scanner.projected_schema))
    for name in partitions:
        # A folder's name is text, and is a number only if nothing is lost by that.
        if frame[name].dropna().astype(str).str.fullmatch(r"0|-?[1-9]\d{0,14}").all():
            frame[name] = pd.to_numeric(frame[name].astype(object))
    # pandas turns some of the file's columns into an index, where no formula could use them.
    in_index = [name for name in frame.index.names if name is not None and name not in frame]
    return frame.reset_index(in_index) if in_index else frame


def read_program(
    program: str, raw: bytes | Path, member: str | None, encoding: str | None, catalog: Path | None
) -> tuple[pd.DataFrame, ValueLabels]:
    """Return the data in a file of `program`, or a folder of Parquet, and their value labels."""
    try:
        if program in ("Parquet", "Arrow") or isinstance(raw, Path):
            return _by_arrow(program, raw), {}
        if program in ("RData", "RDS"):
            return read_r(raw, program, member, encoding)
        return _by_readstat(program, raw, encoding, catalog)
    except (DataError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:
        raise DataError(
            f"The file is not a readable {program} file ({type(error).__name__}: {error}). Save it "
            "again, or as CSV."
        ) from error
