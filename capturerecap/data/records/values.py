"""Read the values of one column: its labels, its gaps and its counts."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.records.frames import as_values, without_labels
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.messages import listing
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array

MISSING = -1
#: Whole numbers are exact in floating point up to here.
MOST_COUNT = 1e15
#: What a spreadsheet shows, in lower case, where a formula failed.
ERROR_CELLS = {"#n/a", "#ref!", "#div/0!", "#value!", "#name?", "#num!", "#null!"}

# As text, 1.250 and 1,250 are each a thousand and more in one country, and not in another.
_GROUPED = r"\s*[1-9]\d{0,2}[.,]\d{3}\s*"


def as_text(value: Any) -> str:
    """Write a label the same way whatever dtype it came in: 1999.0 as 1999."""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    return str(value)


def distinct(column: pd.Series) -> tuple[Array, list[Any]]:
    """Return codes (-1 if missing) and the values they stand for."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(), list(column.cat.categories)
    try:
        codes, values = pd.factorize(column)
    except TypeError as error:
        raise DataError(
            f"{column.name!r} holds values that cannot be compared, such as lists. "
            "Give one plain value in each row."
        ) from error
    return codes, list(values)


def reads_as_number(texts: pd.Series) -> Array:
    """Mark the texts that spell a finite number."""
    return np.isfinite(pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float))


def is_missing(column: pd.Series) -> Array:
    """Mark the rows without a value. Blank text is none."""
    if column.dtype.kind in "biufcmM":
        return column.isna().to_numpy()
    try:
        codes, values = distinct(column)
    except DataError:
        return column.isna().to_numpy()
    return np.array([*(isinstance(x, str) and not x.strip() for x in values), True])[codes]


def read_counts(values: Any, name: str) -> Array:
    """Return counts as floats, refusing any that cannot be a number of individuals."""
    values = as_values(values)
    if np.ndim(values) > 1:
        raise DataError(f"{name!r} must be a number or a flat sequence of numbers.")
    column = values if isinstance(values, pd.Series) else pd.Series(np.atleast_1d(values))
    numbers = column = without_labels(column)
    if column.dtype.kind not in "biuf":
        cells = column.astype(object)
        unclear = cells[[isinstance(x, str) and bool(re.fullmatch(_GROUPED, x)) for x in cells]]
        if len(unclear):
            raise DataError(
                f"{name!r} has the text {unclear.iloc[0]!r} in row {listing(unclear.index[:1])}, "
                "whose mark may group thousands or begin decimals. Convert the column to numbers, "
                "or read the file with capturerecap.read and decimal=."
            )
        numbers = pd.to_numeric(cells.where(cells.notna(), np.nan), errors="coerce")
    counts = np.real(numbers.to_numpy()) if numbers.dtype.kind == "c" else numbers
    counts = pd.Series(counts).to_numpy(dtype=float, na_value=np.nan, copy=True)
    bad = ~((counts >= 0) & (counts <= MOST_COUNT))
    if bad.any():
        first = int(bad.argmax())
        value, count = column.iloc[first], counts[first]
        if pd.isna(value):
            problem, remedy = "a missing count", "Fill it in, with 0 if nobody was seen."
        elif np.isnan(count):
            problem = f"a count that is not a number, {value!r},"
            remedy = "Replace it by the number of individuals."
        elif count < 0:
            problem, remedy = f"a negative count, {count:g},", "Counts must be 0 or more."
        else:
            kind = "an infinite count" if np.isinf(count) else "too large a count"
            problem, remedy = f"{kind}, {count:g},", f"Counts can be at most {MOST_COUNT:g}."
        where = f"row {listing([column.index[first]])}"
        others = f" ({int(bad.sum()):,} rows have unusable counts)" if bad.sum() > 1 else ""
        raise DataError(f"{name!r} has {problem} in {where}{others}. {remedy}")
    return counts


def warn_if_fractional(named_counts: dict[str, Array]) -> None:
    """Warn once about counts that are not whole."""
    for name, counts in named_counts.items():
        fractional = counts[counts != np.round(counts)]
        if len(fractional):
            warn(
                Note(
                    Kind.READING,
                    f"{name!r} has fractional counts, such as {fractional[0]:g}.",
                    "They are used as they are, and standard errors treat them as numbers of "
                    "individuals, which is wrong for survey weights: for those pass design=.",
                    DataWarning,
                )
            )
            return


def cells_from_margins(n1: Array, n2: Array, m2: Array, names: list[str]) -> list[Array]:
    """Return x11, x10 and x01 from the sizes of the lists and their overlap."""
    for margin, name in zip((n1, n2), names, strict=False):
        over = np.flatnonzero(m2 > margin)
        if len(over):
            raise DataError(
                f"The overlap {names[2]} = {m2[over[0]]:g} is larger than the list it is part of, "
                f"{name} = {margin[over[0]]:g}. The order is: size of list 1, size of list 2, "
                "number in both."
            )
    return [m2, n1 - m2, n2 - m2]


def plain_label(label: str) -> str:
    """Return a label without the differences that are usually slips, such as those of case."""
    plain = unicodedata.normalize("NFKC", label).casefold()
    return " ".join(plain.split()).removesuffix(".")


def warn_if_alike(labels: Sequence[str], what: str, remedy: str) -> None:
    """Warn of different labels that have the same `plain_label`."""
    plain = pd.Index([plain_label(label) for label in labels], dtype=object)
    if plain.has_duplicates:
        alike = listing(np.array(labels, dtype=object)[plain.duplicated(keep=False)])
        finding = (
            f"{what} differ only in case or spaces, a last full stop or the width of "
            f"letters: {alike}."
        )
        warn(Note(Kind.READING, finding, remedy, DataWarning))
