"""Read the values of one column: counts, list indicators or capture histories."""

from typing import Any

import numpy as np
import pandas as pd

from capturerecap.estimation.arrays import Array
from capturerecap.exceptions import DataError, DataWarning, warn
from capturerecap.messages import listing

MISSING = -1
#: Whole numbers are exact in floating point up to here.
MOST_COUNT = 1e15

_WORDS = dict.fromkeys(["1", "1.0", "yes", "y", "true", "t"], 1)
_WORDS |= dict.fromkeys(["0", "0.0", "no", "n", "false", "f"], 0)
_WORDS |= dict.fromkeys(["", "na", "n/a", "nan"], MISSING)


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


def read_counts(values: Any, name: str) -> Array:
    """Return counts as floats, refusing any that cannot be a number of individuals."""
    if np.ndim(values) > 1:
        raise DataError(f"{name!r} must be a number or a flat sequence of numbers.")
    column = values if isinstance(values, pd.Series) else pd.Series(np.atleast_1d(values))
    numbers = column
    if column.dtype.kind not in "biuf":
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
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
            remedy = "Correct it, or read the file with capturerecap.read."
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
                f"{name!r} has fractional counts, such as {fractional[0]:g}. They are used as "
                "they are, and standard errors treat them as numbers of individuals, which is "
                "wrong for survey weights.",
                DataWarning,
            )
            return


def read_indicator(column: pd.Series) -> Array:
    """Return 1 for in the list, 0 for not in it and `MISSING`."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biu":
        numbers = column.to_numpy()
        if column.dtype.kind == "b":
            return numbers.view(np.int8)
        # Seen as unsigned, a negative number is huge: one pass checks both ends.
        if numbers.view(f"u{numbers.itemsize}").max(initial=0) <= 1:
            return numbers.astype(np.int8)
    codes, values = distinct(column)
    words = [as_text(value).strip().casefold() for value in values]
    flags = np.array([*(_WORDS.get(word, 2) for word in words), MISSING], dtype=np.int8)[codes]
    if flags.max(initial=0) > 1:
        wrong = [values[code] for code in pd.unique(codes[flags > 1])]
        raise DataError(
            f"List {column.name!r} has the value {listing(wrong)}, but must say only whether "
            "each row is in the list: 0/1, True/False or yes/no. For numbers of captures write "
            f"I({column.name} > 0); for counts by cell use cells(...) or margins(...)."
        )
    return flags


def read_histories(column: pd.Series, width: int | None) -> list[Array]:
    """Split histories such as "101" into one indicator a list."""
    codes, values = distinct(column)
    used = np.bincount(codes + 1, minlength=len(values) + 1)[1:] > 0
    texts = [
        as_text(value).strip() if keep else "" for value, keep in zip(values, used, strict=True)
    ]
    wrong = [value for value, text in zip(values, texts, strict=True) if text.strip("01")]
    if wrong:
        raise DataError(
            f"{column.name!r} is alone on the left of the formula, so it must hold capture "
            f"histories of 0s and 1s such as '10', but it has {listing(wrong)}. Correct them, or "
            "name one column for each list: 'first + second ~ ...'."
        )
    lengths = {len(text) for text in texts if text}
    width = width or max(lengths, default=0)
    if width < 2:
        raise DataError(
            f"{column.name!r} describes only one list, and at least two are needed. Write "
            "'first + second ~ ...', or pass lists=[...] if histories lost their leading zeros."
        )
    kept_zeros = any(len(text) > 1 and text[0] == "0" for text in texts)
    if max(lengths, default=0) > width or (kept_zeros and lengths != {width}):
        odd = [text for text in texts if text and len(text) != width]
        raise DataError(
            f"Histories in {column.name!r} must have one digit for each of {width} lists, but "
            f"{listing(odd)} do not. Correct them, or the names in lists=."
        )
    digits = [list(map(int, text.zfill(width))) if text else [MISSING] * width for text in texts]
    by_value = np.array([*digits, [MISSING] * width], dtype=np.int8)
    return [by_value[:, position][codes] for position in range(width)]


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
