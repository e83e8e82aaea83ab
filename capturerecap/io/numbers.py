"""Decide which columns of text are numbers, and in what notation."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.records.indicators import BLANK_AND_NA
from capturerecap.data.survey import MERGED_SPELLINGS
from capturerecap.exceptions import DataError
from capturerecap.numerics.arrays import Array

#: Missing in a column of numbers. In a column of labels they are labels.
NOT_AVAILABLE = {"NA", "N/A", "n/a", "na", "NaN", "nan", "NULL", "null", "None", "#N/A", ".", "-"}
# A cell that stands in for a number: it has no digit, or it is a bound such as <5.
_PLACEHOLDER = re.compile(r"\D+|[<>≤≥~]=? ?[\d.,]+")
_IDENTIFIER = re.compile(
    r"(^|[\W_])(id|tag|ring|band|person|record|code)s?($|[\W_])", re.IGNORECASE
)
_TRUTH = {"true": True, "false": False}
_MINUS = str.maketrans("\u2212", "-")


def _pattern(point: str, group: str) -> re.Pattern[str]:
    group = f"[{group} '\u2019]"
    # Groups of three, or the Indian twos before a last three.
    grouped = rf"[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}}"
    # A leading zero, many digits or a bare exponent (12E3) mark an identifier or a history.
    whole = rf"({grouped}|0|[1-9]\d{{0,14}})"
    return re.compile(rf"[+\u2212-]?({whole}([{point}]\d*)?|[{point}]\d+)([eE][+-]\d+)?", re.ASCII)


_NOTATIONS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _number(text: str, point: str) -> float:
    return float(re.sub(rf"[^\deE+\-{point}]", "", text.translate(_MINUS)).replace(",", "."))


def _readings(cells: Collection[str]) -> dict[str, list[float]]:
    """Return the values under each decimal mark that fits every cell."""
    return {
        point: [_number(cell, point) for cell in cells]
        for point, pattern in _NOTATIONS.items()
        if cells and all(pattern.fullmatch(cell) for cell in cells)
    }


def _choose(
    name: str, column: pd.Series, cells: list[str], evidence: set[str], separator: str | None
) -> str:
    """Settle a column such as 1,234 or 1.234, which reads both ways."""
    if len(evidence) == 1 and separator is not None:
        return next(iter(evidence))
    example = next(cell for cell in cells if re.search("[.,]", cell))
    # With commas between fields the point is the decimal mark, unless whole numbers
    # stand beside three-digit decimals, as counts written 980 and 1.250 do.
    if separator == "," and ("," in example or all("." in cell for cell in cells)):
        return "."
    raise DataError(
        f"{name!r} has {example!r} in row {column.index[column == example][0]}, which is "
        f"{_number(example, '.'):g} with a decimal point and {_number(example, ','):g} with a "
        "decimal comma. Say which the file uses: decimal='.' or decimal=','."
    )


def _placeholders(cells: list[str]) -> set[str]:
    """Return the few odd cells, such as "?" or "<5", in a column of numbers written with marks."""
    odd = {cell for cell in cells if not any(p.fullmatch(cell) for p in _NOTATIONS.values())}
    numbers = [cell for cell in cells if cell not in odd]
    plain = all(_PLACEHOLDER.fullmatch(cell) for cell in odd) and len(odd) <= min(3, len(numbers))
    return odd if plain and not all(cell.isdigit() for cell in numbers) else set()


def _as_numbers(cells: Any, lookup: dict[str, float], odd: set[str]) -> Array:
    numbers = np.array([lookup.get(cell, np.nan) for cell in cells])
    if odd:
        plain = [int(x) if x.is_integer() else x for x in numbers.tolist()]
        return np.array(
            [c if c in odd else x for c, x in zip(cells, plain, strict=True)], dtype=object
        )
    whole = (numbers == np.round(numbers)).all() and np.abs(numbers).max() < 1e18
    return numbers.astype(np.int64) if whole else numbers


def typed(
    table: pd.DataFrame,
    separator: str | None,
    decimal: str | None,
    text: Collection[str],
) -> pd.DataFrame:
    """Turn columns of numbers, or of TRUE and FALSE, into such values, those named in `text` aside.

    An odd cell among numbers stays as it is, and changes nothing about the others.
    """
    factors = {name: pd.factorize(table[name]) for name in table.columns}
    present, odd = {}, {}
    for name, (_, cells) in factors.items():
        filled = [] if name in text else [c for c in cells if c and c not in NOT_AVAILABLE]
        odd[name] = _placeholders(filled)
        present[name] = [cell for cell in filled if cell not in odd[name]]
    readings = {name: _readings(cells) for name, cells in present.items()}
    evidence = {point for found in readings.values() if len(found) == 1 for point in found}
    columns, respelt = {}, []
    for name, (codes, cells) in factors.items():
        found = readings[name]
        # A workbook's own numbers have a point, whatever its cells of text have.
        point = None if separator is None and len(found) == 1 else decimal
        if point is None and len(found) == 2 and found["."] != found[","]:
            point = _choose(name, table[name], present[name], evidence, separator)
        values = found.get(point) if point else next(iter(found.values()), None)
        if values is None and found:
            raise DataError(
                f"{name!r} has numbers that do not fit decimal={point!r}. Check that option, or "
                f"keep the column as it is with text={name!r}."
            )
        if present[name] and all(cell.casefold() in _TRUTH for cell in present[name]):
            truths = pd.array([_TRUTH.get(cell.casefold()) for cell in cells], dtype="boolean")
            columns[name] = pd.Series(truths[codes], dtype=None if truths.isna().any() else bool)
        elif values is None or (_IDENTIFIER.search(name) and len(set(values)) < len(values)):
            # As numbers, the identifiers 1.10 and 1.1 would be one.
            _refuse_mixed(name, table[name], present[name] if values is None else [])
            kept = np.array([cell or np.nan for cell in cells], dtype=object)
            columns[name] = pd.Series(kept[codes]).infer_objects()
        else:
            lookup = dict(zip(present[name], values, strict=True))
            columns[name] = pd.Series(_as_numbers(cells, lookup, odd[name])[codes])
            respelt += [name] * (len(set(values)) < len(values))
    frame = pd.DataFrame(columns)
    if respelt:
        frame.attrs[MERGED_SPELLINGS] = respelt
    merged = [
        name
        for name, (_, cells) in factors.items()
        if frame[name].dtype.kind in "fb"
        and len(present[name]) <= 2
        and "" in cells
        and not NOT_AVAILABLE.isdisjoint(cells)
    ]
    if merged:
        frame.attrs[BLANK_AND_NA] = merged
    return frame


def _refuse_mixed(name: str, column: pd.Series, cells: list[str]) -> None:
    """Refuse numbers in two notations, which as text would become categories unnoticed."""
    only: dict[str, str] = {}
    for cell in cells:
        fits = [point for point, pattern in _NOTATIONS.items() if pattern.fullmatch(cell)]
        if not fits:
            return
        if len(fits) == 1:
            only.setdefault(fits[0], cell)
    if only:
        raise DataError(
            f"{name!r} mixes decimal points and commas: {only['.']!r} in row "
            f"{column.index[column == only['.']][0]}, and {only[',']!r}. Use one notation, or "
            "name it in text=."
        )
