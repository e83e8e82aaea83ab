"""The first half of the one pass over a frame: select its rows, and evaluate the formula.

Nothing is judged here that depends on other rows, so a frame and its chunks give the same
`Columns`. The second half, in `records`, checks them.
"""

import contextlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.checks.totals import total_marks
from capturerecap.data.formula.expressions import Evaluated, Expression, Scope, scope_of
from capturerecap.data.formula.parsing import COUNT_LAYOUTS
from capturerecap.data.formula.request import DataRequest, Layout
from capturerecap.data.formula.subset import Condition, choose
from capturerecap.data.records.frames import aligned, column, spread
from capturerecap.data.records.people import People
from capturerecap.data.records.values import distinct
from capturerecap.data.strata import Factor
from capturerecap.exceptions import DataError
from capturerecap.numerics.arrays import Array

#: How many rows are kept whole, to see whether another column holds counts.
SAMPLE_ROWS = 1000


@dataclass
class Columns:
    """The values behind a formula in the selected rows, not yet checked."""

    layout: Layout
    left: list[pd.Series]
    right: list[Evaluated]
    weights: pd.Series | None = None
    people: People | None = None
    #: Whether a missing value left it open if the row is in the subset.
    undecided: pd.Series | None = None
    #: By column, the labels that suggest a row of totals, and "" in other rows.
    marks: dict[str, pd.Series] = field(default_factory=dict)
    #: How many identical rows each row stands for, after chunks have been reduced.
    repeats: Array | None = None
    #: The first rows of the left side, and of the columns that nothing reads. None if no
    #: check needs them, as when `freq_weights` names the counts.
    sample: tuple[pd.DataFrame, pd.DataFrame] | None = None
    #: The rows' positions in the frame, unless all are there, and what the formula read.
    positions: Array | None = None
    scope: Scope | None = None
    #: The lists' columns in the first rows that are outside the subset.
    outside_subset: list[pd.Series] = field(default_factory=list)
    #: For ``absent=``, each factor's levels in the rows that are outside it.
    levels_left_out: dict[str, set[str]] = field(default_factory=dict)


def _given(frame: pd.DataFrame, value: Any, argument: str) -> pd.Series | None:
    if value is None:
        return None
    named = isinstance(value, str | int)
    return column(frame, value) if named else aligned(value, frame.index, argument)


def _evaluated(piece: Expression, scope: Scope, people: People | None) -> Evaluated:
    """Evaluate a term once for each person, so that a mean or a quantile is of people."""
    names = piece.columns_in(scope)
    if people is None or piece.name in scope.columns:
        return piece.evaluate(scope)
    if any(people.disagree(scope.columns[name]) for name in names):
        return piece.evaluate(scope)
    found = piece.evaluate(scope.take(people.first, names))
    return found._replace(values=spread(found.values, people.number, scope.index))


def _people(request: DataRequest, frame: pd.DataFrame) -> People | None:
    if request.id is None:
        return None
    names = request.id_columns
    is_for_each_row = isinstance(request.id, list | tuple) and len(request.id) == len(frame)
    if names and (set(names) <= set(frame.columns) or not is_for_each_row):
        people = People.read([column(frame, name) for name in names])
    else:
        people = People.read([aligned(request.id, frame.index, "id")])
    if isinstance(request.conflicts, str):
        return replace(people, rule=request.conflicts)
    return people.trusting(request.conflicts, column(frame, request.source))


def _as_subset_sees_it(
    frame: pd.DataFrame, request: DataRequest, people: People | None
) -> pd.DataFrame:
    """Settle conflicts about the strata first, so that a subset of strata keeps whole people."""
    if people is None or people.rule == "raise" or not isinstance(request.subset, Condition):
        return frame
    of_strata = {name for piece in request.formula.right for name in piece.operands}
    return people.settled(frame, of_strata.intersection(request.subset.names, frame.columns))


def _selects_records(request: DataRequest, frame: pd.DataFrame, people: People) -> bool:
    """Tell whether a subset is meant to split people: it picks lists, or leaves out misses."""
    if request.source is None:
        return False
    if isinstance(request.subset, Condition) and request.subset.names == [request.source]:
        return True
    source, lists = distinct(column(frame, request.source))
    if len(frame) < len(people.first) * len(lists):
        return False
    return len(np.unique(people.number * len(lists) + source)) == len(people.first) * len(lists)


def _lists_in(
    rows: Array, left: list[pd.Series], request: DataRequest, scope: Scope
) -> list[pd.Series]:
    """Evaluate the left side on rows outside the subset, which may be why they are outside it."""
    if left or not len(rows):
        return [part.take(rows) for part in left]
    with contextlib.suppress(DataError):
        own = scope.take(rows)
        return [_one_column(piece, piece.evaluate(own)) for piece in request.formula.left]
    return []


def _levels_in(scope: Scope, request: DataRequest) -> dict[str, set[str]]:
    levels = {}
    for piece in request.formula.right:
        with contextlib.suppress(DataError):
            factor = Factor.read(_one_column(piece, piece.evaluate(scope)))
            levels[factor.name] = set(factor.ranks)
    return levels


def extract(request: DataRequest, frame: pd.DataFrame) -> Columns:
    """Select the rows of a frame, and evaluate on them all that the request names."""
    formula, layout = request.formula, request.layout(frame)
    people = _people(request, frame)
    if people is not None:
        lists = {*layout.columns, *(name for piece in formula.left for name in piece.operands)}
        frame = people.completed(
            frame, set(request.columns_read(frame)) - lists - set(request.id_columns)
        )
    scope = scope_of(frame, formula.left + formula.right, formula.variables)
    counts = layout.counts if request.freq_weights is None else request.freq_weights
    weights = _given(frame, counts, "freq_weights")
    left = [column(frame, name) for name in layout.columns]

    rows = undecided = None
    outside: list[pd.Series] = []
    levels: dict[str, set[str]] = {}
    if request.subset is not None:
        choice = choose(request.subset, _as_subset_sees_it(frame, request, people))
        is_inside = choice.chosen | choice.undecided
        rows = np.flatnonzero(is_inside)
        undecided = pd.Series(choice.undecided[rows], frame.index[rows], name="subset")
        if people is None and layout.kind in ("lists", "history"):
            outside = _lists_in(np.flatnonzero(~is_inside)[:SAMPLE_ROWS], left, request, scope)
        if request.absent is not None:
            levels = _levels_in(scope.take(np.flatnonzero(~is_inside)), request)
        people = people and people.take(rows, not _selects_records(request, frame, people))
        scope, weights = scope.take(rows), None if weights is None else weights.take(rows)
        left = [part.take(rows) for part in left]

    left = left or [_one_column(piece, piece.evaluate(scope)) for piece in formula.left]
    right = [_evaluated(piece, scope, people) for piece in formula.right]
    columns = Columns(layout, left, right, weights, people, undecided)
    columns.positions, columns.scope = rows, scope
    columns.outside_subset, columns.levels_left_out = outside, levels
    if people is None or layout.kind == "sightings":
        _add_evidence(columns, request, frame)
    return columns


def _one_column(piece: Expression, found: Evaluated) -> pd.Series:
    if not isinstance(found.values, pd.Series):
        raise DataError(f"{piece.code!r} gives several columns, and a list is one. Name each list.")
    return found.values


def _add_evidence(columns: Columns, request: DataRequest, frame: pd.DataFrame) -> None:
    """Note what the rest of the frame says about whether its rows mean what was assumed."""
    rows = columns.positions
    if columns.weights is not None or columns.layout.kind in COUNT_LAYOUTS:
        columns.marks = total_marks(frame, rows)
    if request.freq_weights is not None and columns.layout.kind not in COUNT_LAYOUTS:
        return  # The user has named the counts, so no other column is searched for them.
    head = frame.iloc[:SAMPLE_ROWS] if rows is None else frame.take(rows[:SAMPLE_ROWS])
    left = pd.DataFrame({i: part.array[:SAMPLE_ROWS] for i, part in enumerate(columns.left)})
    left.columns = pd.Index([part.name for part in columns.left], dtype=object)
    read = set(request.columns_read(frame))
    columns.sample = left, head.take([i for i, name in enumerate(head) if name not in read], axis=1)
