"""Signs that rows do not stand for what they were counted as."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from capturerecap.data.formula.parsing import COUNT_LAYOUTS
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.records.extraction import SAMPLE_ROWS, Columns
from capturerecap.data.records.indicators import read_indicator
from capturerecap.data.records.records import TIMES, Records
from capturerecap.data.records.values import as_text
from capturerecap.data.strata import MISSING_LEVEL, Factor, combine
from capturerecap.data.table import Table
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array

_COUNT_NAMES = {"count", "counts", "n", "freq", "frequency", "number", "cases", "total"}
# A tabulated frame has a row for most cells, and for none of them two.
_MOST_CELLS_FILLED = 0.7
_OLDEST = 120
# With fewer people than this, a stratum's own estimate is seldom worth having.
_SMALL_STRATUM = 100


def _captures(left: pd.DataFrame, kind: str, codes: Any) -> Array:
    """Return the number of lists in each row of the sample."""
    parts = [part for _, part in left.items()]
    if kind == "times":
        return pd.to_numeric(parts[0], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if kind == "history":
        return parts[0].map(as_text).str.count("1").to_numpy(dtype=float)
    return sum(1.0 * (read_indicator(part, codes) == 1) for part in parts) + np.zeros(len(left))


def _count_like(others: pd.DataFrame, captures: Array) -> Iterator[tuple[str, bool]]:
    """Yield the columns that could be counts, and whether each is named like one."""
    for name, values in others.items():
        if values.dtype.kind not in "iuf":
            continue
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        if np.array_equal(numbers, captures):
            continue
        numbers = numbers[np.isfinite(numbers)]
        whole = (
            (numbers >= 0).all() and (numbers == np.round(numbers)).all() and (numbers > 1).any()
        )
        named = str(name).strip().casefold() in _COUNT_NAMES
        if whole and (named or not (np.diff(numbers) == 1).all()):
            yield str(name), named


def _has_one_row_per_cell(records: Records) -> bool:
    rows = len(records.flags[0])
    if rows > 100 * SAMPLE_ROWS or (records.weights is not None and records.weights.max() > 1):
        return False
    strata = [(factor.codes, len(factor.ranks)) for factor in records.factors]
    if TIMES in records.numbers:
        # Among individuals, many would have been seen once.
        codes, times = pd.factorize(records.numbers[TIMES][:, 0])
        cells = combine([*strata, (codes, len(times))], rows)[0]
        return len(np.unique(cells)) == rows and len(times) > 2
    cells = combine([*strata, *((flag, 2) for flag in records.flags)], rows)[0]
    possible = len(np.unique(combine(strata, rows)[0])) * (2 ** len(records.flags) - 1)
    return len(np.unique(cells)) == rows and rows > _MOST_CELLS_FILLED * possible


def check_count_columns(columns: Columns, request: DataRequest, records: Records) -> None:
    """Warn if individuals have what looks like a count beside them; refuse a count that is none."""
    kind, conventional = columns.layout.kind, columns.layout.counts
    if columns.sample is None or kind in COUNT_LAYOUTS:
        return
    left, others = columns.sample
    if not any(dtype.kind in "iuf" for dtype in others.dtypes):
        return
    if conventional is not None:
        given = pd.to_numeric(others[conventional], errors="coerce").to_numpy(
            float, na_value=np.nan
        )
        possible = len(given) > 3 and 1 < given.max() <= len(records.flags)
        if possible and np.array_equal(given, _captures(left, kind, request.codes)):
            raise DataError(
                f"{conventional!r} equals the number of lists in each row, so it may count "
                "captures and not individuals. Rename it if so; if not, pass "
                f"freq_weights={conventional!r}."
            )
        return
    captures = _captures(left, kind, request.codes)
    for name, named in sorted(_count_like(others, captures), key=lambda found: not found[1])[:1]:
        if named or _has_one_row_per_cell(records):
            warn(
                Note(
                    Kind.READING,
                    "Each row was counted as one individual, but the rows look tabulated, with "
                    f"counts in {name!r}.",
                    f"If they are, pass freq_weights={name!r}.",
                    DataWarning,
                )
            )


def _schnabel(marked: Array, caught: Array, again: Array) -> float | None:
    """Return Schnabel's estimate, if the marked grow from row to row as they do over occasions."""
    grown, newly = np.diff(marked), (caught - again)[:-1]
    follows = (grown == newly).all() or (len(grown) > 1 and ((grown > 0) & (grown <= newly)).all())
    if (follows or (marked[0] == 0 and caught[0] > 0 and (grown >= 0).all())) and again.any():
        return float(marked @ caught / again.sum())
    return None


def warn_if_occasions(margins: list[Array], factors: list[Factor], columns: Columns) -> None:
    """Warn if rows of margins are summed that may be occasions of one population."""
    first, second, both = margins
    strata = combine([(factor.codes, len(factor.ranks)) for factor in factors], len(both))[0]
    if columns.sample is None or len(np.unique(strata)) == len(strata):
        return
    rows = strata == np.bincount(strata).argmax()
    pairs = ((first, second), (second, first))
    found = [
        size for pair in pairs if (size := _schnabel(pair[0][rows], pair[1][rows], both[rows]))
    ]
    others = columns.sample[1]
    labelled = any(dtype.kind in "OU" for dtype in [*others.dtypes, others.index.dtype])
    if found or not labelled:
        estimate = f", which gives {found[0]:,.0f} here" if found else ""
        warn(
            Note(
                Kind.READING,
                f"{rows.sum():,} rows of margins were summed as if they were of different "
                "individuals.",
                "If they are occasions on which one population was sampled, the sum is "
                f"meaningless: use Schnabel's estimator{estimate} (the model schnabel). If they "
                "are strata, name them on the right of the formula.",
                DataWarning,
            )
        )


def _could_be_ages(name: str, values: Array, table: Table, of_individuals: bool) -> bool:
    """Tell whole years of age from the numbers of areas, which usually start at 0 or 1."""
    if values.min() < 0 or values.max() > _OLDEST:
        return False
    are_small = of_individuals and table.counts.sum() < _SMALL_STRATUM * len(table.strata)
    return (are_small and values.min() > 1) or "age" in re.split(r"[^a-z]+", name.casefold())


def warn_if_continuous(factors: list[Factor], table: Table, of_individuals: bool) -> None:
    """Warn of a variable with so many values that they are unlikely to be meant as strata."""
    for position, factor in enumerate(factors):
        if factor.name.startswith("C("):
            continue
        ranks = [
            factor.ranks[level] for level in {row[position] for row in table.stratification.levels}
        ]
        values = np.array([value for kind, value in ranks if kind == 1])
        intervals = any(
            label.startswith(("(", "[")) for label in factor.ranks if label != MISSING_LEVEL
        )
        thin = of_individuals and len(values) > 20 and table.counts.sum() < 30 * len(values)
        is_age = len(values) > 20 and _could_be_ages(factor.name, values, table, of_individuals)
        if not intervals and (
            thin or is_age or (len(values) > 2 and (values != np.round(values)).any())
        ):
            warn(
                Note(
                    Kind.READING,
                    f"{factor.name!r} looks continuous, and each of its {len(values):,} values "
                    "became a stratum.",
                    f"Group it with pd.cut({factor.name}, [...]), use Huggins to regress on it, "
                    f"or write C({factor.name}) to confirm that these are the strata.",
                    DataWarning,
                )
            )


def warn_if_survey_weights(
    name: str, weights: Array, flags: list[Array], factors: list[Factor], repeats: Array | None
) -> bool:
    """Warn of counts that look like a survey's weights, and tell whether they do.

    Such rows are individuals, so there are many to a cell, and a weight says little of the history.
    """
    repeats = np.ones(len(weights)) if repeats is None else repeats
    if repeats.sum() < 100 or weights.min() <= 0 or weights.max() == 1:
        return False
    parts = [(flag, 2) for flag in flags]
    cell = combine(parts + [(f.codes, len(f.ranks)) for f in factors], len(weights))[0]
    history = combine(parts, len(weights))[0]
    rows, summed = np.bincount(history, repeats), np.bincount(history, repeats * weights)
    means = summed[rows >= 10] / rows[rows >= 10]
    named = re.search(
        r"weight|wgt|(?<![a-z])wt|peso|poids|gewicht", name.lower().replace("freq_weights", "")
    )
    level = len(means) > 1 and means.max() < 1.25 * means.min() and weights.min() > 1
    unlike_counts = (weights != np.round(weights)).any() or 20 * len(
        np.unique(weights)
    ) < repeats.sum()
    suspect = repeats.sum() >= 5 * np.count_nonzero(np.bincount(cell)) and bool(
        named or (level and unlike_counts)
    )
    if suspect:
        warn(
            Note(
                Kind.READING,
                f"{name!r} looks like a survey's weights, not counts of individuals. Taken as "
                "counts they make the errors far too small.",
                "If they are weights, drop freq_weights= and pass "
                f"design=cr.Design(weights={name!r}, strata=..., clusters=...).",
                DataWarning,
            )
        )
    return bool(suspect)


def warn_if_missing_by_history(
    name: str, missing: Array, totals: Array, can_allocate: bool
) -> None:
    """Warn if the share missing differs, at 1%, between those in one list and those in several."""
    if not (totals > 0).all() or not 0 < missing.sum() < totals.sum():
        return
    share = missing.sum() / totals.sum()
    counts, expected = (
        np.array([missing, totals - missing]).clip(min=0),
        np.outer([share, 1 - share], totals),
    )
    if expected.min() >= 5 and special.chdtrc(1, 2 * special.kl_div(counts, expected).sum()) < 0.01:
        once, more = (f"{x:.0f}" if x >= 1 else f"{x:.1g}" for x in 100 * missing / totals)
        remedy = "Impute it several times given the history, fit each, and combine with cr.pool."
        if can_allocate:
            remedy = "Pass missing='allocate', unless those records could not be linked without it."
        warn(
            Note(
                Kind.BIAS,
                f"{name!r} is missing for {once}% of those in one list and {more}% of those in "
                "several. Dropping them and giving them a stratum of their own then both bias N.",
                remedy,
                DataWarning,
            )
        )
