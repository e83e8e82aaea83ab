"""Read the data files of other programs: Parquet, Arrow, Stata, SPSS, SAS and R."""

import io
import re
import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.records.frames import as_frame
from capturerecap.data.records.values import as_text
from capturerecap.exceptions import DataError, DataWarning, warn
from capturerecap.extras import require
from capturerecap.messages import listing

_SAS = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_SIGNATURES = {
    b"PAR1\x15": "Parquet",
    b"ARROW1\0": "Arrow",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    _SAS: "SAS",
    b"HEADER RECORD*******LIB": "SAS transport",
    b"RDX2\n": "RData",
    b"RDX3\n": "RData",
    b"X\n\0\0\0": "RDS",
}
# Stata before release 13, and SPSS's portable files, have no signature.
_SUFFIXES = {".dta": "Stata", ".por": "SPSS portable"}
_READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


def program_of(raw: bytes, name: str) -> str | None:
    """Name the program whose file this is, if any."""
    found = (program for start, program in _SIGNATURES.items() if raw.startswith(start))
    return next(found, _SUFFIXES.get(Path(name).suffix.lower()))


def _with_labels(values: pd.Series, labels: Mapping[Any, Any]) -> pd.Series:
    """Replace codes by their labels, in the codes' order, if all that occur have one."""
    present = values.dropna().unique()
    labelled = [code for code in present if code in labels]
    if labelled and len(labelled) == len(present):
        levels = list(dict.fromkeys(labels[code] for code in sorted(labelled)))
        return pd.Series(pd.Categorical(values.map(labels), levels), values.index)
    if labelled:
        warn(
            f"Only some values of {values.name!r} have labels, such as {as_text(labelled[0])} for "
            f"{labels[labelled[0]]!r}, so all were kept as they are. If that code means missing, "
            "declare it so in the file, or replace it by a missing value.",
            DataWarning,
        )
    return values


def _by_readstat(
    program: str, raw: bytes, encoding: str | None, catalog: Path | None
) -> pd.DataFrame:
    """Read a file with its value labels. The codes that it declares missing become missing."""
    readstat = require("pyreadstat", "stats", f"Reading a {program} file")
    options = {} if encoding is None or program == "SPSS portable" else {"encoding": encoding}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "data").write_bytes(raw)
        frame, about = getattr(readstat, _READERS[program])(str(path), **options)
    labels = dict(about.variable_value_labels)
    if catalog is not None:
        formats = readstat.read_sas7bcat(str(catalog))[1].value_labels
        used = {
            name: re.sub(r"[\d.]+$", "", str(x))
            for name, x in about.original_variable_types.items()
        }
        labels |= {name: formats[format] for name, format in used.items() if format in formats}
    return frame.assign(
        **{name: _with_labels(frame[name], found) for name, found in labels.items()}
    )


def _labelled_in_r(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """Rebuild a vector of R's haven package, with its labels and missing codes."""
    series = pd.Series(np.ma.filled(np.ma.asarray(values).astype(object), np.nan)).infer_objects()
    missing = series.isin(np.ravel(attributes.get("na_values", [])))
    if "na_range" in attributes:
        missing |= series.between(*np.ravel(attributes["na_range"]))
    codes, names = (np.ravel(part).tolist() for part in attributes.get("labels", ([], [])))
    return _with_labels(series.mask(missing), dict(zip(codes, names, strict=True)))


def _pair_labels_with_names(root: Any) -> None:
    """Turn each attribute "labels" of a parsed file into the list of its values and their names.

    rdata drops a vector's names before version 1, which needs Python 3.11.
    """

    def tag_of(node: Any) -> bytes | None:
        return node.tag and (node.tag.referenced_object or node.tag).value.value

    pending = [root]
    while pending:
        node = pending.pop()
        pending += [node.attributes] if node.attributes else []
        if node.info.type.name not in ("LIST", "VEC"):
            continue
        if node.info.type.name == "LIST" and tag_of(node) == b"labels":
            labels, rest = node.value
            named = labels.attributes
            while named and named.info.type.name == "LIST" and tag_of(named) != b"names":
                named = named.value[1]
            if named and named.info.type.name == "LIST":
                bare = replace(labels, attributes=None, info=replace(labels.info, attributes=False))
                kind = replace(bare.info, type=type(bare.info.type).VEC)
                node.value = (replace(bare, info=kind, value=[bare, named.value[0]]), rest)
        pending += node.value


def _as_frame(found: Any) -> pd.DataFrame | None:
    """Return an R data frame or matrix as a frame."""
    if np.ndim(found) != 2:
        return None
    if hasattr(found, "to_pandas"):
        named = found.dims[1] in found.coords
        found = found.to_pandas() if named else found.to_numpy()
    if not isinstance(found, pd.DataFrame):
        return pd.DataFrame(found, columns=[f"V{i + 1}" for i in range(found.shape[1])])
    found.columns = pd.Index([str(name) for name in found.columns])
    return found.reset_index(drop=True) if found.index.dtype.kind in "iu" else found


def _from_r(raw: bytes, program: str, member: str | None, encoding: str | None) -> pd.DataFrame:
    rdata = require("rdata", "stats", "Reading an R data file")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        **dict.fromkeys(
            ["tbl_df", "spec_tbl_df", "data.table"], rdata.conversion.dataframe_constructor
        ),
        **dict.fromkeys(
            ["haven_labelled", "haven_labelled_spss"], lambda *x: _labelled_in_r(*x).array
        ),
        "Date": lambda days, _: (
            pd.to_datetime(np.ma.filled(np.ma.asarray(days, float), np.nan), unit="D").array
        ),
        "POSIXct": lambda seconds, _: pd.to_datetime(np.asarray(seconds, float), unit="s").array,
    }
    parsed = rdata.parser.parse_data(raw, extension=".rds" if program == "RDS" else ".rda")
    _pair_labels_with_names(parsed.object)
    with warnings.catch_warnings():
        # It remarks on each class that it leaves as the plain vector or list beneath.
        warnings.filterwarnings("ignore", "Missing constructor")
        found = rdata.conversion.convert(parsed, classes, default_encoding=encoding or "utf-8")
    objects = found if isinstance(found, dict) else {"": found}
    frames = {
        str(name): frame for name, x in objects.items() if (frame := _as_frame(x)) is not None
    }
    chosen = [name for name in frames if member in (None, name)]
    if not frames:
        raise DataError("The R file holds no data frame or matrix. Save one in it.")
    if len(chosen) != 1:
        raise DataError(
            f"The R file holds the data frames {listing(frames, 12)}. Choose one with member=."
        )
    return frames[chosen[0]]


def read_program(
    program: str, raw: bytes, member: str | None, encoding: str | None, catalog: Path | None
) -> pd.DataFrame:
    """Return the data in a file of `program`."""
    try:
        if program in ("Parquet", "Arrow"):
            module = "pyarrow.parquet" if program == "Parquet" else "pyarrow.feather"
            return as_frame(
                require(module, "parquet", f"Reading a {program} file").read_table(io.BytesIO(raw))
            )
        if program in ("RData", "RDS"):
            return _from_r(raw, program, member, encoding)
        return _by_readstat(program, raw, encoding, catalog)
    except (DataError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:
        raise DataError(
            f"The file is not a readable {program} file ({type(error).__name__}: {error}). Save it "
            "again, or as CSV."
        ) from error
