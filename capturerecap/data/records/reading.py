"""The second half of the one pass: check the columns, and make records of who was in which list.

Tables and regressions, from whole frames and from chunks, all come through `read_records`.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from capturerecap.data.checks.layouts import (
    refuse_counts_on_the_left,
    warn_if_history_left_out,
    warn_if_rows_for_misses,
)
from capturerecap.data.checks.suspicions import (
    check_count_columns,
    warn_if_missing_by_history,
    warn_if_occasions,
    warn_if_survey_weights,
)
from capturerecap.data.checks.totals import (
    check_labelled_sums,
    refuse_named_totals,
    warn_if_one_is_the_sum,
)
from capturerecap.data.formula.expressions import Evaluated
from capturerecap.data.formula.parsing import COUNT_LAYOUTS
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.incomplete import absent_yet_listed
from capturerecap.data.records import rounds
from capturerecap.data.records.absence import where_absent
from capturerecap.data.records.chunks import extract_chunks, stack_chunks
from capturerecap.data.records.extraction import Columns, extract
from capturerecap.data.records.frames import FILE_ROW, as_frame, is_chunked, without_labels
from capturerecap.data.records.indicators import read_histories, read_indicator, read_sightings
from capturerecap.data.records.merging import merge_people
from capturerecap.data.records.records import TIMES, Records
from capturerecap.data.records.values import (
    MISSING,
    MOST_COUNT,
    cells_from_margins,
    read_counts,
    warn_if_fractional,
)
from capturerecap.data.strata import Factor, combine
from capturerecap.data.table import default_lists
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.messages import counted, listing
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array

_MOST_TIMES = 10**5
_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal")


class _Gap(NamedTuple):
    """The records in which something is missing, and what else the user could do about it."""

    name: str
    missing: Array
    other_remedy: str = ""
    is_label: bool = False


def as_covariate(name: str, found: Evaluated, categorical: bool = False) -> Factor | Array:
    """Return a term of a regression: a `Factor`, or (rows, columns) floats."""
    if not isinstance(found.values, pd.Series):
        return found.values
    values = found.values.infer_objects() if found.values.dtype == object else found.values
    if not (categorical or found.categorical):
        if values.dtype.kind in "iuf" or pd.api.types.infer_dtype(values) in _NUMERIC:
            return values.to_numpy(dtype=float, na_value=np.nan)[:, None]
        if values.dtype.kind in "mM" or pd.api.types.infer_dtype(values) in ("date", "datetime"):
            since = (
                name
                if values.dtype.kind == "m"
                else f"(pd.to_datetime({name}) - pd.Timestamp('2000'))"
            )
            raise DataError(
                f"{name!r} holds dates or times, each of which would get its own coefficient. For "
                f"a trend write I({since}.dt.days); for categories write C({name})."
            )
    return dataclasses.replace(Factor.read(values), name=name)


def _read_times(columns: Columns, any_count: bool) -> tuple[Array, float]:
    """Return how often each row's individual was seen, and the least top class, as in "4+"."""
    if columns.people is not None:
        return 1.0 * np.bincount(columns.people.number)[columns.people.number], np.inf
    values, top_class = columns.left[0], np.inf
    if values.dtype.kind not in "biuf":
        least = values.astype(str).str.extract(r"^\s*(\d+)\s*\+\s*$")[0].astype(float).to_numpy()
        top_class = np.nanmin([np.inf, *least])
        if np.isfinite(top_class) and not any_count:
            raise DataError(
                f"{values.name!r} has the top class '{top_class:g}+', and this model needs every "
                "count. Use Chao, which does not."
            )
        values = without_labels(values).astype(object).where(np.isnan(least), least)
    times, known = np.full(len(values), np.nan), values.notna().to_numpy()
    times[known] = read_counts(values[known], str(values.name))
    most = MOST_COUNT if any_count else _MOST_TIMES
    odd = known & ((times != np.round(times)) | (times > most))
    if odd.any():
        raise DataError(
            f"{values.name!r} has {times[odd][0]:g} in row {listing(values.index[odd][:1])}. It "
            f"must be the whole number of times that someone was seen, at most {most:,.0f}."
        )
    return times, top_class


def _cell_histories(columns: Columns) -> Array:
    """Return the histories, (cells, lists), that a row of counts gives."""
    names = ["x11", "x10", "x01"] if len(columns.left) == 3 else columns.layout.columns
    return np.array([list(map(int, name[1:])) for name in names], dtype=np.int8)


def _read(columns: Columns, request: DataRequest, regression: bool) -> Records:
    kind, first = columns.layout.kind, columns.left[0]
    if kind == "sightings":
        names, flags = read_sightings(first, request.lists)
    elif kind == "history":
        refuse_counts_on_the_left(columns, request)
        flags = read_histories(first, request.lists and len(request.lists), request.codes)
        names = list(request.list_names(default_lists(len(flags))))
    elif kind in ("times", "appearances"):
        times, top_class = _read_times(columns, any_count=not regression)
        flags, names = (
            [np.where(np.isnan(times), MISSING, times > 0).astype(np.int8)],
            [str(first.name)],
        )
    elif kind == "lists":
        flags = [read_indicator(part, request.codes, columns.repeats) for part in columns.left]
        names = list(request.list_names([str(part.name) for part in columns.left]))
    else:
        flags, names = [], list(request.list_names(default_lists(len(_cell_histories(columns)[0]))))
    records = Records(tuple(names), flags, [], {}, repeats=columns.repeats)
    if kind in ("times", "appearances"):
        records.numbers[TIMES] = np.nan_to_num(times)[:, None]
        records.top_class = top_class
    for piece, found in zip(request.formula.right, columns.right, strict=True):
        if regression:
            value = as_covariate(piece.code, found)
        elif isinstance(found.values, pd.Series):
            value = Factor.read(found.values)
        else:
            raise DataError(
                f"{piece.code!r} gives several columns, so it cannot be a stratum. Use Huggins."
            )
        if isinstance(value, Factor):
            records.factors.append(value)
        else:
            records.numbers[piece.code] = value
    return records


def _fill_absent(records: Records, columns: Columns, absent: Any) -> None:
    """Take a blank for a 0 where its list did not operate, and refuse a 1 there."""
    rows = len(records.flags[0])
    marked = where_absent(absent, records.lists, records.factors, rows, columns.levels_left_out)
    counted_rows = np.ones(len(marked), dtype=bool)
    if columns.weights is not None:
        counted_rows = ~records.of(columns.weights).astype(object).isin([0, "0"]).to_numpy()
    for position, (name, flag) in enumerate(zip(records.lists, records.flags, strict=True)):
        listed = marked[:, position] & (flag == 1)
        if (listed & counted_rows).any():
            raise absent_yet_listed(name, counted(records.count_rows(listed & counted_rows), "row"))
        records.flags[position] = np.where(marked[:, position], 0, flag).astype(flag.dtype)


def _gaps(records: Records, columns: Columns, request: DataRequest) -> Iterator[_Gap]:
    people, kind = columns.people, columns.layout.kind
    if people is not None:
        yield _Gap(people.name, people.unidentified[people.first])
    if columns.undecided is not None:
        undecided = columns.undecided.to_numpy(dtype=bool)
        yield _Gap("subset=", undecided if people is None else people.any(undecided))
    for position, flag in enumerate(records.flags):
        name = str(columns.left[position if kind == "lists" else 0].name)
        if flag.min() == MISSING:
            blank = "if a blank means not in the list, pass codes={'': 0}"
            if kind == "lists" and flag.max() == 1 and not (flag == 0).any():
                raise DataError(
                    f"List {name!r} has only yes and blank, so leaving out the blanks would make "
                    f"it look complete. Fill them in or, {blank}."
                )
            yield _Gap(name, flag == MISSING, f"; {blank}" if kind == "lists" else "")
    for position, factor in enumerate(records.factors):
        if factor.codes.min() < 0:
            if request.missing == "stratum" or request.keeps_unlabelled:
                records.factors[position] = factor.with_missing_level()
            else:
                own = ", or missing='stratum' to give them a stratum of their own"
                yield _Gap(factor.name, factor.codes < 0, own, is_label=True)
    for name, values in records.numbers.items():
        yield _Gap(name, np.any(np.isnan(values), axis=1))


def _check_missing_labels(records: Records, columns: Columns, can_allocate: bool) -> None:
    """See whether a stratum or covariate is more often missing for those in a single list."""

    def numbers(values: pd.Series) -> Array:
        found = pd.to_numeric(records.of(values).astype(object), errors="coerce")
        return np.nan_to_num(found.to_numpy(dtype=float, na_value=np.nan), posinf=0).clip(min=0)

    if columns.layout.kind in COUNT_LAYOUTS:
        cells = np.array([numbers(part) for part in columns.left])
        if columns.layout.kind == "cells":
            in_one = _cell_histories(columns).sum(1) == 1
            once, more = cells[in_one].sum(0), cells[~in_one].sum(0)
        else:
            once, more = (cells[0] + cells[1] - 2 * cells[2]).clip(min=0), cells[2]
    else:
        flags = np.array(records.flags)
        times = np.where((flags == MISSING).any(0), 0, (flags == 1).sum(0))
        weights = 1.0 if columns.weights is None else numbers(columns.weights)
        once, more = weights * (times == 1), weights * (times > 1)
    counts = np.array([once, more]) * (1 if records.repeats is None else records.repeats)
    gaps = {factor.name: factor.codes < 0 for factor in records.factors}
    for name, gap in (gaps | {k: np.isnan(v).any(1) for k, v in records.numbers.items()}).items():
        warn_if_missing_by_history(name, counts @ gap, counts.sum(1), can_allocate)


def _drop_missing(records: Records, columns: Columns, request: DataRequest) -> None:
    gaps = [gap for gap in _gaps(records, columns, request) if gap.missing.any()]
    if not gaps:
        return
    if request.missing != "drop":
        name, gap, other_remedy, is_label = gaps[0]
        what = f"{name!r} is missing"
        if name == "subset=":
            what = (
                f"The condition {getattr(request.subset, 'text', 'subset')!r} meets missing values"
            )
        first_remedy = "Fill the values in, or pass"
        if is_label and request.can_allocate:
            first_remedy = (
                "Pass missing='allocate' to share them among the strata that they could belong "
                "to. Or fill the values in, or pass"
            )
        index = records.of(columns.left[0]).index[gap][:1]
        first = (
            f"in row {index[0]} of the file"
            if index.name == FILE_ROW
            else f"at index {listing(index)}"
        )
        unit = "rows" if columns.people is None else "individuals"
        raise DataError(
            f"{what} in {counted(records.count_rows(gap), 'row')}, the first {first}. "
            "Leaving individuals out "
            f"lowers the estimate, so nothing is dropped unasked. {first_remedy} "
            f"missing='drop' to leave those {unit} out{other_remedy}."
        )
    incomplete = np.logical_or.reduce([gap.missing for gap in gaps])
    records.dropped = records.count_rows(incomplete)
    records.keep(np.flatnonzero(~incomplete))


def _expand_cells(records: Records, columns: Columns, occasions: bool) -> None:
    """Turn each row of counts into a weighted record for each history."""
    named = [
        (str(part.name), read_counts(records.of(part), str(part.name))) for part in columns.left
    ]
    warn_if_fractional(dict(named))
    cells = [counts for _, counts in named]
    if columns.layout.kind == "margins":
        margins, cells = (
            cells,
            cells_from_margins(cells[0], cells[1], cells[2], [name for name, _ in named]),
        )
        if not occasions:
            warn_if_occasions(margins, records.factors, columns)
    length = len(cells[0])
    records.keep(np.tile(np.arange(length), len(cells)))
    records.flags = [np.repeat(flag, length) for flag in _cell_histories(columns).T]
    records.weights = np.concatenate(cells)


def _drop_unlisted(records: Records, weights: pd.Series | None) -> None:
    listed = records.flags[0].copy()
    for flag in records.flags[1:]:
        listed |= flag
    if listed.all():
        return
    unlisted = listed == 0
    if weights is not None:
        unlisted &= ~records.of(weights).astype(object).isin([0, "0"]).to_numpy()
    records.unlisted = records.count_rows(unlisted)
    records.keep(np.flatnonzero(listed))
    if records.unlisted:
        warn(
            Note(
                Kind.IN_NO_LIST,
                f"Left out {counted(records.unlisted, 'row')} in no list. The number in no list "
                "is what the models estimate, so it cannot be part of the data.",
                category=DataWarning,
            )
        )


def _check_totals(records: Records, marks: dict[str, pd.Series], weights: Array) -> None:
    history = combine([(flag, 2) for flag in records.flags], len(weights))[0]
    if TIMES in records.numbers:
        history = pd.factorize(records.numbers[TIMES][:, 0])[0]
    counts = weights if records.repeats is None else weights * records.repeats
    for name, labels in marks.items():
        check_labelled_sums(name, records.of(labels).to_numpy(), history, counts)
    if not marks:
        # Rows that chunks have merged are told apart again, up to three of each.
        times = 1 if records.repeats is None else np.minimum(records.repeats, 3).astype(int)
        rows = np.repeat(np.arange(len(weights)), times)
        if records.repeats is None or records.repeats.max() <= 3:
            warn_if_one_is_the_sum(history[rows], weights[rows])


def check(columns: Columns, request: DataRequest, regression: bool) -> Records:
    """Check the columns; merge each individual's rows; drop what `request.missing` allows."""
    if not len(columns.left[0]):
        raise DataError("The data have no rows. Check the frame, and subset= if it is set.")
    for name, labels in columns.marks.items():
        refuse_named_totals(name, labels)
    records = _read(columns, request, regression)
    if columns.people is not None:
        merge_people(records, columns.people, request)
        warn_if_rows_for_misses(records, columns)
    elif request.rounds:
        rounds.fill_later_rounds(records, columns.left[0].index)
    elif columns.layout.kind == "lists" and request.absent is None:
        rounds.check_for_rounds(records, columns, request)
    warn_if_history_left_out(records, columns, request)
    if request.absent is not None and records.flags:
        _fill_absent(records, columns, request.absent)
    if request.missing != "raise" and not request.keeps_unlabelled:
        _check_missing_labels(records, columns, request.can_allocate)
    _drop_missing(records, columns, request)
    if columns.layout.kind in COUNT_LAYOUTS:
        _expand_cells(records, columns, request.occasions)
    _drop_unlisted(records, columns.weights)
    if not len(records.flags[0]):
        raise DataError(
            f"No rows are left: {records.dropped:,} have missing values and the rest are in no "
            "list. Check the columns named as lists."
        )
    if request.design is not None and (columns.weights is not None or records.weights is not None):
        raise DataError(
            "A design needs a row for each individual, and these rows have counts. Drop "
            "freq_weights= (or the column 'count'), or drop design=."
        )
    if columns.weights is not None:
        name = str(columns.weights.name)
        records.weights = read_counts(records.of(columns.weights), name)
        if not warn_if_survey_weights(
            name, records.weights, records.flags, records.factors, records.repeats
        ):
            warn_if_fractional({name: records.weights})
    if records.weights is not None:
        _check_totals(records, columns.marks, records.weights)
    if columns.people is None:
        if records.repeats is not None:
            records.weights = records.repeats * (
                1.0 if records.weights is None else records.weights
            )
        check_count_columns(columns, request, records)
    if request.rounds:
        rounds.subtract_returns(records)
    return records


class Reading(NamedTuple):
    """The records, the columns that they came from, and the frame if it was read whole."""

    records: Records
    columns: Columns
    frame: pd.DataFrame | None


def whole_frame(request: DataRequest, data: Any) -> pd.DataFrame:
    """Return the data as one frame, with every column."""
    return stack_chunks(request, data, narrow=False) if is_chunked(data) else as_frame(data)


def read_records(request: DataRequest, data: Any, regression: bool = False) -> Reading:
    """Select rows, evaluate the formula and check the result, whatever holds the data."""
    if request.missing == "allocate" and not request.can_allocate:
        raise ValueError(
            "missing='allocate' is for models of a table of two or more lists. Here, impute the "
            "missing values several times, fit each copy, and combine the fits with cr.pool."
        )
    whole = regression or request.design is not None
    if is_chunked(data) and request.id is None and not whole:
        frame, columns = None, extract_chunks(request, data)
    else:
        frame = (
            stack_chunks(request, data, narrow=not whole) if is_chunked(data) else as_frame(data)
        )
        columns = extract(request, frame)
    return Reading(check(columns, request, regression), columns, frame)
