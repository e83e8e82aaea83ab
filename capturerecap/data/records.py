"""Check extracted columns, and turn them into records of who was in which list."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.columns import Columns, Request
from capturerecap.data.strata import Factor
from capturerecap.data.table import default_lists
from capturerecap.data.values import (
    MISSING,
    as_text,
    cells_from_margins,
    distinct,
    read_counts,
    read_histories,
    read_indicator,
    warn_if_fractional,
)
from capturerecap.estimation.arrays import Array
from capturerecap.exceptions import DataError, DataWarning, warn
from capturerecap.messages import counted, listing, suggestion


@dataclass
class Records:
    """One 0/1 array a list and one `Factor` a variable, for rows that may be weighted.

    `numbers` holds a regression's numeric covariates. `rows` gives each record's
    position in the extracted columns, unless they are still in step.
    """

    lists: tuple[str, ...]
    flags: list[Array]
    factors: list[Factor]
    numbers: dict[str, Array]
    weights: Array | None = None
    rows: Array | None = None
    dropped: int = 0
    unlisted: int = 0
    repeats: Array | None = field(default=None, repr=False)

    def keep(self, chosen: Array) -> None:
        """Keep the records at the given positions."""
        self.flags = [flag[chosen] for flag in self.flags]
        self.factors = [Factor(f.name, f.codes[chosen], f.ranks) for f in self.factors]
        self.numbers = {name: values[chosen] for name, values in self.numbers.items()}
        self.weights = None if self.weights is None else self.weights[chosen]
        self.repeats = None if self.repeats is None else self.repeats[chosen]
        self.rows = chosen if self.rows is None else self.rows[chosen]

    def count_rows(self, mask: Array) -> int:
        """Count the user's rows among the records in `mask`."""
        return int(mask.sum() if self.repeats is None else self.repeats[mask].sum())


def _sightings(source: pd.Series, lists: Sequence[Any] | None) -> tuple[list[str], list[Array]]:
    factor = Factor.read(source)
    labels = list(factor.ranks)
    seen = [labels[code] for code in np.flatnonzero(np.bincount(factor.codes + 1)[1:])]
    if lists is None:
        names = sorted(seen, key=factor.ranks.__getitem__)
        if len(names) < 2:
            raise DataError(
                f"{source.name!r} names fewer than two lists ({listing(names)}). Check source=."
            )
        if not isinstance(source.dtype, pd.CategoricalDtype):
            warn(
                f"The lists were taken in sorted order: {listing(names)}. The order matters in "
                "models of dependence; set it with lists=[...].",
                DataWarning,
            )
    else:
        names = [as_text(name) for name in lists]
        stray = [label for label in seen if label not in names]
        if stray:
            raise DataError(
                f"{source.name!r} has the value {listing(stray)}, which is not in lists= "
                f"({listing(names)}). Add it, or leave those rows out with subset=."
                f"{suggestion(stray[0], names)}"
            )
        absent = [name for name in names if name not in seen]
        if absent:
            warn(
                f"Nobody in {source.name!r} is in the list {listing(absent)}; it is kept, empty. "
                "Check its spelling in lists=.",
                DataWarning,
            )
    return names, [
        np.array([*(label == name for label in labels), MISSING], dtype=np.int8)[factor.codes]
        for name in names
    ]


def _read_lists(columns: Columns, lists: Sequence[Any] | None) -> tuple[Sequence[str], list[Array]]:
    if columns.layout == "sightings":
        return _sightings(columns.left[0], lists)
    if columns.layout == "history":
        flags = read_histories(columns.left[0], None if lists is None else len(lists))
        own = default_lists(len(flags))
    elif columns.layout == "lists":
        flags = [read_indicator(part) for part in columns.left]
        own = tuple(str(part.name) for part in columns.left)
    else:
        flags, own = [], default_lists(2)
    names = own if lists is None else tuple(map(as_text, lists))
    if len(names) != len(own) or (set(names) == set(own) and names != own):
        raise DataError(
            f"lists= ({listing(names)}) does not match the lists in the formula ({listing(own)}). "
            "Give one name for each, in the same order, or drop lists=."
        )
    return names, flags


def _drop_missing(
    records: Records, gaps: dict[str, tuple[Array, bool]], missing: str, index: pd.Index
) -> None:
    """Apply `missing` to each column's gaps, given with whether they could form a stratum."""
    for name, (gap, is_label) in gaps.items():
        if missing != "drop":
            stratum = ", or missing='stratum' to give them a stratum of their own" * is_label
            raise DataError(
                f"{name!r} is missing in {counted(records.count_rows(gap), 'row')}, the first "
                f"at index {listing(index[gap][:1])}. Leaving individuals out lowers the "
                "estimate, so nothing is dropped unasked. Fill the values in, or pass "
                f"missing='drop' to leave those rows out{stratum}."
            )
    if gaps:
        incomplete = np.logical_or.reduce([gap for gap, _ in gaps.values()])
        records.dropped = records.count_rows(incomplete)
        records.keep(np.flatnonzero(~incomplete))


def _merge_individuals(records: Records, ids: pd.Series, codes: Array, values: list[Any]) -> None:
    """Leave one record for each individual, in every list in which any of their rows is."""
    people, originals = pd.factorize(codes)
    first = np.empty(len(originals), dtype=np.intp)
    first[people[::-1]] = np.arange(len(people))[::-1]
    described = [(f.name, f.codes[:, None], list(f.ranks)) for f in records.factors]
    for name, given, labels in described + [(*item, []) for item in records.numbers.items()]:
        differs = np.flatnonzero((given != given[first][people]).any(1))
        if len(differs):
            pair = given[[first[people[differs[0]]], differs[0]], 0]
            raise DataError(
                f"{ids.name} {listing([values[codes[differs[0]]]])} has two values of {name!r}: "
                f"{listing([labels[code] for code in pair] if labels else pair)} "
                f"({counted(len(np.unique(people[differs])), 'individual')} in all). An individual "
                "can be in only one stratum: give each one value."
            )
    flags = [(np.bincount(people, flag) > 0).view(np.int8) for flag in records.flags]
    records.repeats = None
    records.keep(first)
    records.flags = flags


def _read_ids(ids: pd.Series) -> tuple[Array, list[Any]]:
    codes, values = distinct(ids)
    if ids.dtype.kind in "biuf":
        return codes, values
    # 17 and "17" are one person, as when lists from two files are stacked.
    texts = pd.Series([as_text(value) for value in values], dtype=object)
    merged, values = distinct(texts.where(texts.str.strip() != ""))
    tidy = pd.Series(values, dtype=object).str.strip().str.casefold()
    if tidy.duplicated().any():
        alike = [
            value for value, twin in zip(values, tidy.duplicated(keep=False), strict=True) if twin
        ]
        warn(
            f"Identifiers in {ids.name!r} differ only in case or spaces: {listing(alike)}. They "
            "are counted as different individuals; make them the same to match them.",
            DataWarning,
        )
    return np.append(merged, MISSING)[codes], values


def _expand_cells(records: Records, columns: Columns) -> None:
    """Turn each row of three counts into three weighted records."""
    rows = slice(None) if records.rows is None else records.rows
    named = [
        (str(part.name), read_counts(part.iloc[rows], str(part.name))) for part in columns.left
    ]
    warn_if_fractional(dict(named))
    cells = [counts for _, counts in named]
    if columns.layout == "margins":
        cells = cells_from_margins(cells[0], cells[1], cells[2], [name for name, _ in named])
    length = len(cells[0])
    records.keep(np.tile(np.arange(length), 3))
    records.flags = [np.repeat(np.array(flag, np.int8), length) for flag in ([1, 1, 0], [1, 0, 1])]
    records.weights = np.concatenate(cells)


def _drop_unlisted(records: Records, weights: pd.Series | None) -> None:
    listed = records.flags[0].copy()
    for flag in records.flags[1:]:
        listed |= flag
    if listed.all():
        return
    unlisted = listed == 0
    if weights is not None:
        given = weights.iloc[slice(None) if records.rows is None else records.rows]
        unlisted &= ~given.isin([0, "0"]).to_numpy()
    records.unlisted = records.count_rows(unlisted)
    records.keep(np.flatnonzero(listed))
    if records.unlisted:
        warn(
            f"Left out {counted(records.unlisted, 'row')} in no list. The number in no list is "
            "what the models estimate, so it cannot be part of the data.",
            DataWarning,
        )


def read_records(
    columns: Columns, request: Request, covariates: dict[str, Factor | Array] | None = None
) -> Records:
    """Check the columns; drop what `request.missing` allows; merge each individual's rows.

    `covariates` take the place of the columns' strata in a regression.
    """
    if not len(columns.left[0]):
        raise DataError("The data have no rows. Check the frame, and subset= if it is set.")
    names, flags = _read_lists(columns, request.lists)
    factors = [Factor.read(part) for part in columns.right]
    numbers = {}
    for name, value in (covariates or {}).items():
        if isinstance(value, Factor):
            factors.append(Factor(name, value.codes, value.ranks))
        else:
            numbers[name] = value
    records = Records(tuple(names), flags, factors, numbers)
    if columns.repeats is not None:
        records.repeats = columns.repeats.to_numpy()

    coded = {str(part.name): flag for part, flag in zip(columns.left, flags, strict=False)}
    if columns.ids is not None:
        id_codes, id_values = _read_ids(columns.ids)
        coded[str(columns.ids.name)] = id_codes
    gaps: dict[str, Any] = {
        name: (codes < 0, False) for name, codes in coded.items() if codes.min() < 0
    }
    for index, factor in enumerate(factors):
        if factor.codes.min() < 0:
            if request.missing == "stratum":
                factors[index] = factor.with_missing_level()
            else:
                gaps[factor.name] = (factor.codes < 0, True)
    for name, values in numbers.items():
        if np.isnan(values).any():
            gaps[name] = (np.isnan(values).any(1), False)
    _drop_missing(records, gaps, request.missing, columns.left[0].index)

    if columns.ids is not None:
        kept = id_codes if records.rows is None else id_codes[records.rows]
        _merge_individuals(records, columns.ids, kept, id_values)
    if not flags:
        _expand_cells(records, columns)
    _drop_unlisted(records, columns.weights)
    if not len(records.flags[0]):
        raise DataError(
            f"No rows are left: {records.dropped:,} have missing values and the rest are in no "
            "list. Check the columns named as lists."
        )
    if columns.weights is not None:
        name = str(columns.weights.name)
        rows = slice(None) if records.rows is None else records.rows
        records.weights = read_counts(columns.weights.iloc[rows], name)
        warn_if_fractional({name: records.weights})
    if records.repeats is not None:
        records.weights = records.repeats * (1.0 if records.weights is None else records.weights)
    return records
