"""The first half of the one pass over a frame: select its rows, and evaluate the formula.

Nothing is judged here that depends on other rows, so a frame and its chunks give the same
`Columns`. The second half, in `records`, checks them.
"""

from dataclasses import dataclass, field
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


def extract(request: DataRequest, frame: pd.DataFrame) -> Columns:
    """Select the rows of a frame, and evaluate on them all that the request names."""
    formula, layout = request.formula, request.layout(frame)
    ids = _given(frame, request.id, "id")
    people = None if ids is None else People.read(ids)
    if people is not None:
        lists = {*layout.columns, *(name for piece in formula.left for name in piece.operands)}
        frame = people.completed(frame, set(request.columns_read(frame)) - lists - {people.name})
    scope = scope_of(frame, formula.left + formula.right, formula.variables)
    counts = layout.counts if request.freq_weights is None else request.freq_weights
    weights = _given(frame, counts, "freq_weights")
    left = [column(frame, name) for name in layout.columns]

    rows = undecided = None
    if request.subset is not None:
        choice = choose(request.subset, frame)
        rows = np.flatnonzero(choice.chosen | choice.undecided)
        undecided = pd.Series(choice.undecided[rows], frame.index[rows], name="subset")
        by_list = isinstance(request.subset, Condition) and request.subset.names == [request.source]
        people = people and people.take(rows, report_splits=not by_list)
        scope, weights = scope.take(rows), None if weights is None else weights.take(rows)
        left = [part.take(rows) for part in left]

    left = left or [_one_column(piece, piece.evaluate(scope)) for piece in formula.left]
    right = [_evaluated(piece, scope, people) for piece in formula.right]
    columns = Columns(layout, left, right, weights, people, undecided)
    columns.positions, columns.scope = rows, scope
    if people is None:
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
