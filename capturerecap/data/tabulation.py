"""Count records into a `Table`."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.arguments import (
    Absent,
    Coarse,
    Codes,
    Conflicts,
    Data,
    EvalEnv,
    Ids,
    Lists,
    Subset,
    TableMissing,
    Weights,
)
from capturerecap.data.checks.suspicions import warn_if_continuous
from capturerecap.data.formula.parsing import COUNT_LAYOUTS
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.linkage import Linkage, checked_linkage
from capturerecap.data.records.absence import where_absent
from capturerecap.data.records.chunks import stack_chunks
from capturerecap.data.records.extraction import Columns
from capturerecap.data.records.frames import as_frame, is_chunked
from capturerecap.data.records.reading import read_records
from capturerecap.data.records.records import TIMES, Records
from capturerecap.data.records.values import as_text
from capturerecap.data.strata import Factor, Strata, combine
from capturerecap.data.survey import Design, SamplingUnits, sampled_records
from capturerecap.data.table import DENSE_LISTS, Table, all_histories, check_size
from capturerecap.exceptions import DataError
from capturerecap.memory import explaining_memory
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.tolerances import GUARD

# Each appearance takes the place of a list, so greater counts than this are pooled.
_MOST_APPEARANCES = 500
# The estimators tell counts apart up to this, so a pooled count comes after that many lists.
_FEWEST_LISTS = 5


def _history_codes(flags: list[Array]) -> tuple[Array, Sequence[str]]:
    """Return each record's column in the table, and the columns' histories."""
    if len(flags) <= DENSE_LISTS:
        code: Array = np.full(
            len(flags[0]), 2 ** len(flags) - 1, np.int8 if len(flags) < 8 else np.int16
        )
        for position, flag in enumerate(reversed(flags)):
            code -= flag.astype(code.dtype, copy=False) << position
        return code, all_histories(len(flags))
    code, digits = combine([(1 - flag, 2) for flag in flags], len(flags[0]))
    used, code = np.unique(code, return_inverse=True)
    order = np.lexsort(digits[used].T[::-1])
    return np.argsort(order)[code], ["".join(map(str, 1 - row)) for row in digits[used][order]]


def count_records(records: Records, sampled: tuple[SamplingUnits, Array] | None = None) -> Table:
    """Count the records by stratum and history; if `sampled`, by cluster too."""
    history, histories = _history_codes(records.flags)
    stratum, codes = combine([(f.codes, len(f.ranks)) for f in records.factors], len(history))
    if len(codes) * len(histories) > 2**20:
        used, stratum = np.unique(stratum, return_inverse=True)
        codes = codes[used]
    check_size(len(codes), len(histories))
    cell = stratum * len(histories)
    cell += history
    shape = len(codes), len(histories)
    counts = np.bincount(cell, records.weights, shape[0] * shape[1]).reshape(shape)
    # A stratum whose rows all have a count of zero is empty, not absent.
    if records.weights is None:
        present = np.any(counts, axis=1)
    else:
        present = np.bincount(stratum, minlength=shape[0]) > 0
    strata, order = Strata.sort(records.factors, codes[present])
    left_out = records.dropped, records.unlisted
    kept = np.flatnonzero(present)[order]
    table = Table.from_parts(counts[kept], strata.checked(), records.lists, histories, *left_out)
    table.remarks = records.remarks
    if sampled is not None:
        (units, rows), place = sampled, np.zeros(len(present), dtype=int)
        place[kept] = np.arange(len(kept))
        cell = place[stratum] * shape[1] + history
        table.survey_totals = units.totals(rows, cell, 1, table.counts.size)
        if units.are_individuals:
            squares = np.bincount(cell, units.weights[rows] ** 2, table.counts.size)
            table.survey_totals = replace(table.survey_totals, squares=squares)
    return table


def _incomplete(table: Table, request: DataRequest, columns: Columns) -> Table:
    """Mark the lists that were absent, and set apart the people who lack a label."""
    strata, parts = table.stratification, table.parts
    if request.absent is not None:
        factors = [
            Factor(name, pd.Index(list(ranks)).get_indexer(strata.column(index)), ranks)
            for index, (name, ranks) in enumerate(zip(strata.factors, strata.ranks, strict=True))
        ]
        absent = where_absent(
            request.absent, table.lists, factors, len(table.strata), columns.levels_left_out
        )
        parts = replace(parts, absent=absent)
    if request.missing == "allocate":
        parts, strata = parts.split(strata, request.coarse)
    if parts.lacks_anything and request.design is not None:
        raise DataError(
            "A survey's design cannot be combined with missing='allocate' or absent=, whose errors "
            "rest on a likelihood of independent individuals. Impute the labels several times and "
            "use cr.pool, or fit the strata that have the same lists together, with subset=."
        )
    return table.with_parts(parts, strata) if request.design is None else table


@explaining_memory
def tabulate(
    formula: str,
    data: Data,
    *,
    freq_weights: Weights = None,
    subset: Subset = None,
    missing: TableMissing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    coarse: Coarse = None,
    absent: Absent = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
) -> Table:
    """Count individuals by stratum and capture history.

    Parameters
    ----------
    formula : str
        The lists on the left, in order, and the strata on the right:
        ``"first + second ~ sex + age"``. The left may instead be a column of
        histories, ``cells(both, first_only, second_only)``,
        ``margins(first, second, both)``, or empty for conventional column names.
        A formula is Python code: use only formulas that you trust.
    data : DataFrame, iterable of DataFrames or Dask DataFrame
        Of pandas, Polars or Arrow. Never changed.
    freq_weights : str or array_like, optional
        How many individuals each row stands for. A Series aligns on its index.
    subset : array_like or str, optional
        The rows to use: a mask, index labels, or a condition such as ``"age > 17"``.
        They are selected before the formula is evaluated.
    missing : {"raise", "allocate", "drop", "stratum"}
        What to do with rows that have a missing value: refuse them; share those that lack a label
        among the strata that they could belong to; leave them out (the summary counts them); or
        give missing labels a stratum of their own. A missing count is always refused.
    id : str or list of str, optional
        The column or columns that identify individuals, whose rows are then merged. A value
        missing on one row is taken from their others, and only whole people are dropped.
    source : str, optional
        With a row for each sighting, the column that names the list, or several as in "lab; gp".
    lists : sequence or str, optional
        The lists in order: columns, values of `source`, or names for the digits of a
        history. A pattern such as ``"in_*"`` picks those that match.
    codes : dict, optional
        What the values in list columns mean, such as ``{"x": 1, "": 0}``: 1 for in the
        list, 0 for not in it and None for not known. ``""`` is a blank. A dict of such
        dicts gives each list its own.
    eval_env : int or dict, optional
        Where the formula's other variables are: a dict, or a number of frames
        above the caller.
    design : Design, optional
        For a sample survey: its weights, strata and clusters.
    linkage : Linkage, optional
        The errors made in linking two lists.
    coarse : dict, optional
        With ``missing="allocate"``, labels that stand for several levels of a factor, such as
        ``{"age": {"adult": ["18-44", "45+"]}}``.
    absent : dict, optional
        The strata in which a list did not operate, such as ``{"c": {"year": [2019, 2020]}}``.
        Its blanks there are not missing values, and its zeros are not misses.
    conflicts : {"raise", "first", "missing"} or list of str
        With `id`, what to do if someone's records disagree about a stratum or covariate: refuse
        them; take the first record's value; take it as missing; or take that of the first of
        these lists to have one. The summary counts the people affected.
    rounds : bool
        Each row is an interview that asked only about earlier rounds, so the later lists are
        blank. Each person is counted once, by subtracting those who came back.

    Returns
    -------
    Table

    Raises
    ------
    DataError
        If the data cannot be counted as they are.

    Warns
    -----
    DataWarning
        If rows were in no list, or the data may not mean what the formula assumes.

    Examples
    --------
    >>> import capturerecap as cr
    >>> cr.tabulate("~ stratum", cr.datasets.encephalitis()).to_frame()
              x11  x10  x01
    stratum
    Adult      39  290   39
    Children   20   78   15
    """
    request = DataRequest.parse(
        formula,
        eval_env,
        freq_weights=freq_weights,
        subset=subset,
        missing=missing,
        id=id,
        source=source,
        lists=lists,
        codes=codes,
        design=design,
        absent=absent,
        coarse=coarse,
        conflicts=conflicts,
        rounds=rounds,
        can_allocate=True,
        keeps_unlabelled=missing == "allocate",
    )
    if coarse is not None and missing != "allocate":
        raise ValueError("coarse= labels are shared out by missing='allocate'. Pass that too.")
    if request.formula.layout == "times":
        raise DataError(
            "times(...) is for one register, which has no table of lists. Use zero_truncated, "
            "chao or jackknife."
        )
    records, columns, _ = reading = read_records(request, data)
    table = count_records(records, None if design is None else sampled_records(design, reading))
    of_individuals = columns.weights is None and columns.layout.kind not in COUNT_LAYOUTS
    warn_if_continuous(records.factors, table, of_individuals)
    if missing == "allocate" or absent is not None:
        table = _incomplete(table, request, columns)
    return table if linkage is None else checked_linkage(linkage).correct(table)


def of_one_register(formula: str, data: Data, layout: Mapping[str, Any]) -> tuple[bool, Data]:
    """Tell whether data are of one register, given the keywords of `tabulate`.

    Also returns the data, since chunks that had to be looked at cannot be read again.
    """
    named = {name: layout.get(name) for name in ("id", "source", "lists")}
    request = DataRequest.parse(formula, layout["eval_env"], **named)
    if not request.may_be_appearances:
        return request.formula.layout == "times", data
    frame = stack_chunks(request, data, narrow=False) if is_chunked(data) else as_frame(data)
    return request.is_of_appearances(frame), frame


def count_appearances(request: DataRequest, data: Any) -> tuple[Table, float]:
    """Tabulate one register as if someone seen k times were in the lists "seen1" to "seen<k>".

    Only the sum of very large counts matters, so in each stratum they are replaced by their mean.
    Also returns the least top class, which is taken at its face value.
    """
    reading = read_records(request.for_one_register(), data)
    records = reading.records
    times = records.numbers.pop(TIMES)[:, 0]
    large = times > _MOST_APPEARANCES
    stratum = combine([(f.codes, len(f.ranks)) for f in records.factors], len(times))[0][large]
    weights = np.ones(large.sum()) if records.weights is None else records.weights[large] + GUARD
    sums, people = (np.bincount(stratum, x)[stratum] for x in (weights * times[large], weights))
    times[large] = (sums / people).round(6)
    most = int(times[~large].max(initial=_FEWEST_LISTS if large.any() else 2))
    levels = [*range(1, most + 1), *np.unique(times[large])]
    records.flags = [(times >= level).astype(np.int8) for level in levels]
    records.lists = tuple(f"seen{as_text(level)}" for level in levels)
    sampled = None if request.design is None else sampled_records(request.design, reading)
    table = count_records(records, sampled)
    table.register = str(reading.columns.left[0].name)
    return table, records.top_class


def appearances_of(table: Table) -> Array:
    """Return how many appearances each history of a register's table stands for."""
    found = [re.fullmatch(r"seen(\d+\.?\d*)", name) for name in table.lists]
    levels = [float(each[1]) if each else k + 1 for k, each in enumerate(found)]
    return table.indicators @ np.diff([0, *levels])
