"""Match the numbers at risk to the strata of a fit."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from capturerecap.checks import check_number
from capturerecap.data.checks.totals import check_totals_of_cells
from capturerecap.data.formula.expressions import Expression, scope_of
from capturerecap.data.records.frames import as_frame, column, is_foreign_frame
from capturerecap.data.strata import MISSING_LEVEL, TOTAL, Factor, Strata, label_of
from capturerecap.data.survey import read_numbers
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.messages import listing, suggestion
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array

#: A frame of the factors and "population"; a number for each label; or one for the total.
Denominators: TypeAlias = pd.DataFrame | pd.Series | Mapping[Any, float] | float

POPULATION = "population"


def row_label(labels: pd.Index, label: Hashable) -> str:
    """Return the row that a label, or a tuple of levels, names."""
    text = label_of(label)
    if text not in labels:
        raise DataError(
            f"There is no row {label!r}; there are {listing(labels, 10)}."
            f"{suggestion(text, labels)} To sum over other factors, pass by=."
        )
    return text


def _by_label(denominators: Any, strata: Strata) -> Array:
    labels = pd.Index([*strata.labels, TOTAL]).unique()
    is_for_rows = isinstance(denominators, Mapping | pd.Series)
    given = dict(denominators) if is_for_rows else {TOTAL: denominators}
    found = {
        row_label(labels, label): check_number(f"The denominator of {label!r}", value, 0)
        for label, value in given.items()
    }
    absent = [label for label in strata.labels if label not in found]
    if absent and set(found) != {TOTAL}:
        raise DataError(f"There is no denominator for {listing(absent)}. Give one for each row.")
    of_strata = np.array([found.get(label, np.nan) for label in strata.labels])
    return np.append(of_strata, found.get(TOTAL, of_strata.sum()))


def _levels_in(frame: pd.DataFrame, strata: Strata, position: int) -> list[str] | None:
    """Return each row's level of a factor; None if the frame has no column for it."""
    code = strata.factors[position]
    name = code if code in frame.columns else strata.columns[position]
    if name not in frame.columns:
        return None
    factor = Factor.read(column(frame, name))
    if name != code and not factor.ranks.keys() <= strata.ranks[position].keys():
        # The column may be what the factor was made from, as with pd.cut(age, ...).
        expression = Expression(code)
        if set(expression.operands) <= set(frame.columns):
            scope = scope_of(frame, [expression], {"np": np, "pd": pd})
            factor = Factor.read(expression.evaluate(scope).values)
    return np.array([*factor.ranks, MISSING_LEVEL], dtype=object)[factor.codes].tolist()


def _refuse_unmatched(missing: list[str], unmatched: list[str]) -> None:
    findings = []
    if missing:
        findings.append(f"There is no denominator for {listing(missing)}.")
    if unmatched:
        findings.append(f"The denominators have {listing(unmatched)}, which the fit does not.")
    if not findings:
        return
    if missing:
        remedy = "Give every stratum one, with its levels spelt as in the data."
    else:
        remedy = (
            "If the study did not cover them, remove those rows. If it saw nobody there, merge "
            "them with another stratum, or add them to the data with counts of 0."
        )
    raise DataError(" ".join([*findings, remedy]))


def _check_summed_factors(frame: pd.DataFrame, finest: Strata) -> None:
    """Check the levels that are summed over, since a gap there would only change a sum."""
    columns = {i: _levels_in(frame, finest, i) for i in range(len(finest.factors))}
    given = {i: levels for i, levels in columns.items() if levels is not None}
    if not given:
        return
    present = set(zip(*given.values(), strict=True))
    wanted = dict.fromkeys(zip(*(finest.column(i) for i in given), strict=True))
    missing = [":".join(row) for row in wanted if row not in present and MISSING_LEVEL not in row]
    unmatched = [set(levels).difference(finest.column(i)) for i, levels in given.items()]
    _refuse_unmatched(missing, sorted(set().union(*unmatched)))


def _warn_if_repeated(stratum: Array, numbers: Array, sums: Array) -> None:
    rows = np.bincount(stratum)
    if rows.min() > 1 and np.allclose(numbers, (sums / rows)[stratum]):
        warn(
            Note(
                Kind.READING,
                "Each stratum has several denominators, which are all the same. They were added.",
                "If each is the whole stratum's, keep one row for it, as with drop_duplicates.",
                DataWarning,
            )
        )


def _by_levels(frame: pd.DataFrame, strata: Strata, finest: Strata) -> Array:
    if POPULATION not in frame.columns:
        raise DataError(
            f"The denominators need a column {POPULATION!r}, and have "
            f"{listing(frame.columns, 10)}. Rename the one with the numbers at risk."
        )
    columns = []
    for position, name in enumerate(strata.columns):
        levels = _levels_in(frame, strata, position)
        if levels is None:
            raise DataError(
                f"The denominators have no column {name!r}. Add it, or sum over that factor by "
                "naming the others in by=."
            )
        columns.append(levels)
    given = list(map(":".join, zip(*columns, strict=True))) or [TOTAL] * len(frame)
    labels = pd.Index(given, dtype=object)
    known = pd.Index(strata.labels, dtype=object)
    stratum = known.get_indexer(labels)
    rows = np.bincount(stratum + 1, minlength=len(known) + 1)[1:]
    _refuse_unmatched(list(known[rows == 0]), list(labels[stratum < 0].unique()))
    if not set(finest.factors) <= set(strata.factors):
        _check_summed_factors(frame, finest)
    numbers = read_numbers(column(frame, POPULATION).set_axis(labels), "the denominators")
    sums = np.bincount(stratum, numbers)
    if not sums.all():
        raise DataError(
            f"The denominator of {listing(known[sums == 0])} is 0, so it has no rate. Correct it, "
            "or merge that stratum with another."
        )
    if len(frame) > max(len(known), len(finest.levels)):
        check_totals_of_cells(frame, numbers, stratum, "the denominators")
        _warn_if_repeated(stratum, numbers, sums)
    return np.append(sums, sums.sum())


def _with_index_as_columns(denominators: Denominators, strata: Strata) -> Denominators:
    """Turn what groupby gives, which has the factors in its index, into a frame of columns."""
    if not isinstance(denominators, pd.Series | pd.DataFrame):
        return denominators
    names = denominators.index.names
    if isinstance(denominators, pd.Series):
        has_factors = len(names) > 1 and set(strata.columns) <= set(names)
        return denominators.rename(POPULATION).reset_index() if has_factors else denominators
    in_index_alone = set(strata.columns).intersection(names).difference(denominators.columns)
    return denominators.reset_index(sorted(in_index_alone)) if in_index_alone else denominators


def at_risk(denominators: Denominators, strata: Strata, finest: Strata) -> Array:
    """Return the number at risk in each stratum, and then in all. `finest` are the fit's own.

    The strata's are NaN if only the total's was given.
    """
    denominators = _with_index_as_columns(denominators, strata)
    if isinstance(denominators, pd.DataFrame) or is_foreign_frame(denominators):
        return _by_levels(as_frame(denominators), strata, finest)
    return _by_label(denominators, strata)


def at_risk_in_each(denominators: Denominators, strata: Strata, finest: Strata) -> Array:
    """Return the number at risk in each stratum, all of which are needed."""
    numbers = at_risk(denominators, strata, finest)[:-1]
    if np.isnan(numbers).any():
        raise DataError(
            f"This needs a denominator for each of {listing(strata.labels)}, not one for the "
            f"total. Pass a DataFrame with the factors and a column {POPULATION!r}."
        )
    return numbers
