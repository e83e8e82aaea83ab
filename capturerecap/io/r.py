"""Read a data frame or matrix from the tree that rdata parses out of an R file.

rdata's own conversion takes every object, fails on any that it does not know, and drops repeated
names and the names of a vector. Here only the chosen frame is converted.
"""

import codecs
import contextlib
import datetime
import zoneinfo
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from dateutil import tz

from capturerecap.exceptions import DataError
from capturerecap.extras import require
from capturerecap.io.grid import refuse_repeated_names
from capturerecap.io.labels import ValueLabels
from capturerecap.messages import listing
from capturerecap.notes import ignoring
from capturerecap.numerics.arrays import Array, ignore_float_errors

# The parts of a POSIXlt with what must be added to each, and what pandas calls them.
_CLOCK = {"year": 1900, "mon": 1, "mday": 0, "hour": 0, "min": 0, "sec": 0}
_CLOCK_NAMES = ["year", "month", "day", "hour", "minute", "second"]


@dataclass
class _Object:
    """An R object, as rdata parsed it."""

    node: Any
    encoding: str

    def _child(self, node: Any) -> "_Object":
        return _Object(node.referenced_object or node, self.encoding)

    def _text(self, node: Any) -> str | None:
        convert = require("rdata.conversion", "stats", "Reading an R data file").convert_char
        return convert(node, default_encoding=self.encoding)

    def _pairs(self, node: Any) -> Iterator[tuple[str, "_Object"]]:
        while node is not None and node.info.type.name == "LIST":
            name = node.tag and self._text(self._child(node.tag).node.value)
            yield name or "", self._child(node.value[0])
            node = node.value[1]

    @cached_property
    def attributes(self) -> dict[str, "_Object"]:
        return dict(self._pairs(self.node.attributes))

    def attribute(self, name: str) -> list[Any]:
        return self.attributes[name].values().tolist() if name in self.attributes else []

    def members(self) -> list[tuple[str, "_Object"]]:
        """Return the elements of a list or a workspace. Those with no name are numbered."""
        if self.node.info.type.name != "VEC":
            return list(self._pairs(self.node))
        names = self.attribute("names") or [""] * len(self.node.value)
        pairs = enumerate(zip(names, self.node.value, strict=True), 1)
        return [(name or str(number), self._child(node)) for number, (name, node) in pairs]

    def values(self) -> pd.Series:
        """Return a vector's values, whatever its class."""
        kind, value = self.node.info.type.name, self.node.value
        if kind == "STR":
            return pd.Series([self._text(each) for each in value], dtype="string")
        if kind in ("INT", "LGL"):
            numbers = pd.Series(np.ma.getdata(value), dtype="Int32" if kind == "INT" else "boolean")
            return numbers.mask(np.ma.getmaskarray(value))
        if kind == "VEC":
            return pd.Series([each.values().tolist() for _, each in self.members()], dtype=object)
        return pd.Series(np.asarray(value) if kind in ("REAL", "CPLX") else [])

    @property
    def is_table(self) -> bool:
        return "data.frame" in self.attribute("class") or len(self.attribute("dim")) == 2


@ignore_float_errors
def _since_1970(counts: Array, unit: str) -> pd.Series:
    """Turn numbers of seconds or microseconds into times. R's NA is a NaN that signals."""
    is_known = np.isfinite(counts)
    whole = np.where(is_known, counts, 0).round().astype(np.int64)
    return pd.Series(whole.astype(f"M8[{unit}]")).where(is_known)


def _zone(name: str) -> datetime.tzinfo:
    """Find a time zone as R does: by its name, or as a POSIX rule such as "UTC+1", or else UTC."""
    if not name:
        return tz.tzlocal()
    with contextlib.suppress(KeyError, ValueError, OSError):
        return zoneinfo.ZoneInfo(name)
    with contextlib.suppress(ValueError, TypeError):
        return tz.tzstr(name, posix_offset=True)
    return datetime.timezone.utc


def _clock_times(seconds: Array, zone_name: str) -> pd.Series:
    """Return the times that R shows, given the seconds since 1970."""
    times = _since_1970(seconds * 1e6, "us").dt.tz_localize("UTC")
    zone = _zone(zone_name)
    if not isinstance(zone, tz.tzstr):
        return times.dt.tz_convert(zone).dt.tz_localize(None)
    # pandas cannot convert to such a rule.
    offsets = {
        time: time.to_pydatetime().astimezone(zone).utcoffset() for time in times.dropna().unique()
    }
    return times.dt.tz_localize(None) + pd.to_timedelta(times.map(offsets)).dt.as_unit("us")


@ignore_float_errors
def _column(column: _Object) -> pd.Series:
    classes = column.attribute("class")
    if "POSIXlt" in classes:
        parts = dict(column.members())
        clock = [parts[name].values().astype(float) + added for name, added in _CLOCK.items()]
        return pd.to_datetime(pd.concat(clock, axis=1, keys=_CLOCK_NAMES), errors="coerce")
    values = column.values()
    if "factor" in classes:
        levels = column.attributes["levels"].values().astype(object)
        labels = levels.reindex(values.fillna(0).astype(int) - 1)
        return pd.Series(pd.Categorical(labels, levels.dropna().unique(), "ordered" in classes))
    if "integer64" in classes:
        # bit64 keeps its integers in the bytes of doubles, and the least of them means NA.
        whole = values.to_numpy("<f8").view("<i8")
        return pd.Series(whole, dtype="Int64").mask(whole == np.iinfo(np.int64).min)
    if "Date" in classes:
        # In seconds, which reach 9999-12-31 in every version of pandas.
        return _since_1970(86_400 * np.floor(values.to_numpy(float, na_value=np.nan)), "s")
    if "POSIXct" in classes:
        return _clock_times(
            values.to_numpy(float, na_value=np.nan), "".join(column.attribute("tzone")[:1])
        )
    missing = values.isin(column.attribute("na_values")) if "haven_labelled" in classes else None
    if "na_range" in column.attributes:
        missing |= values.between(*column.attribute("na_range"))
    return values if missing is None else values.mask(missing)


def _names_of(table: _Object, axis: int) -> list[Any]:
    if "dimnames" in table.attributes:
        return table.attributes["dimnames"].members()[axis][1].values().tolist()
    names = table.attribute("row.names") if axis == 0 else []
    return names if names and isinstance(names[0], str) else []


def _columns(table: _Object) -> Iterator[tuple[str, pd.Series]]:
    """Yield a table's columns. One that is itself a table gives several, named as by write.csv."""
    if "data.frame" not in table.attribute("class"):
        (rows, count), values = table.attribute("dim"), table.values()
        names = _names_of(table, 1) or [f"V{k + 1}" for k in range(count)]
        for k, name in enumerate(names):
            yield name, values.iloc[k * rows : (k + 1) * rows].reset_index(drop=True)
        return
    for name, column in table.members():
        inner = list(_columns(column)) if column.is_table else [("", _column(column))]
        yield from ((name if len(inner) == 1 else f"{name}.{own}", x) for own, x in inner)


def _tables(found: _Object, name: str) -> Iterator[tuple[str, _Object]]:
    if found.is_table:
        yield name, found
    elif "class" not in found.attributes:
        for own, member in found.members():
            yield from _tables(member, f"{name}${own}" if name else own)


def _as_character(number: Any, scipen: int) -> bytes | None:
    """Write a number as R's as.character does."""
    if number is np.ma.masked or np.isnan(number):
        return None
    if isinstance(number, np.integer):
        return str(number).encode()
    rounded = float(f"{number:.15g}")
    fixed = np.format_float_positional(rounded, trim="-").replace("inf", "Inf")
    scientific = np.format_float_scientific(rounded, trim="-")
    return (scientific if len(fixed) > len(scientific) + scipen else fixed).encode()


def _deferred_strings(parser: ModuleType, state: Any) -> tuple[Any, list[Any]]:
    """Expand text that R saved as the numbers that it was made from.

    rdata's own expansion writes NA as "nan", and the integer 100000 as "1e+05".
    """
    numbers, scipen = (part.value for part in state.value)
    kinds = parser.RObjectType
    of_one = parser.RObjectInfo(kinds.CHAR, False, False, False, parser.CharFlags.ASCII, 0)
    texts = [_as_character(number, int(scipen[0])) for number in numbers]
    strings = [parser.RObject(of_one, text, None) for text in texts]
    return parser.RObjectInfo(kinds.STR, False, False, False, 0, 0), strings


def _parsed(raw: bytes, program: str, encoding: str | None) -> _Object:
    parser = require("rdata.parser", "stats", "Reading an R data file")
    expansions = {
        **parser.DEFAULT_ALTREP_MAP,
        b"deferred_string": partial(_deferred_strings, parser),
    }
    extension = ".rds" if program == "RDS" else ".rda"
    # Old versions of R set a flag on vectors that means nothing, and that R itself ignores.
    with ignoring("Tag not implemented", "rdata."):
        parsed = parser.parse_data(raw, altrep_constructor_dict=expansions, extension=extension)
    native = "utf-8"
    with contextlib.suppress(LookupError):
        native = codecs.lookup(parsed.extra.encoding or native).name
    # In the C locale R passes bytes on unchanged, and they are usually UTF-8.
    return _Object(parsed.object, encoding or ("utf-8" if native == "ascii" else native))


def read_r(
    raw: bytes, program: str, member: str | None, encoding: str | None
) -> tuple[pd.DataFrame, ValueLabels]:
    """Return the file's one table, or that named `member`, and the labels that haven gave it."""
    tables = dict(_tables(_parsed(raw, program, encoding), ""))
    chosen = [name for name in tables if member in (None, name)]
    chosen = chosen or [name for name in tables if member == name.rpartition("$")[2]]
    if not tables:
        raise DataError("The R file holds no data frame or matrix. Save one in it.")
    if len(chosen) != 1:
        raise DataError(
            f"The R file holds the data frames {listing(tables, 12)}. Choose one with member=."
        )
    table = tables[chosen[0]]
    columns = list(_columns(table))
    refuse_repeated_names([name for name, _ in columns])
    frame, rows = pd.DataFrame(dict(columns)), _names_of(table, 0)
    labels: ValueLabels = {
        name: dict(zip(own.values(), own.attribute("names"), strict=False))
        for name, column in table.members()
        if (own := column.attributes.get("labels")) and name in frame
    }
    return frame.set_axis(rows) if rows else frame, labels
