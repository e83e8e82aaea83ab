"""Data that come in pieces: an iterable of frames, or a Dask frame.

Each piece is extracted as a frame is, and reduced to its distinct rows. The pieces are
then checked and counted together. People and regressions need their rows side by side, so
for them the pieces are simply stacked.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from capturerecap.data.formula.expressions import Evaluated
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.formula.subset import Condition, choose
from capturerecap.data.records.extraction import SAMPLE_ROWS, Columns, extract
from capturerecap.data.records.frames import as_frame, column
from capturerecap.data.records.values import distinct
from capturerecap.exceptions import DataError
from capturerecap.extras import require

T = TypeVar("T")
# The chunks read, at least, between two merges of their identical rows.
_MERGE_EVERY = 32
# Rows are kept from up to this many chunks, to see whether a term depends on the other rows.
_MOST_EXAMPLES = 200


def _stack(pieces: list[pd.Series]) -> pd.Series:
    if all(isinstance(piece.dtype, pd.CategoricalDtype) for piece in pieces):
        levels = [piece.cat.categories for piece in pieces]
        if any(not found.equals(levels[0]) for found in levels):
            # Categories found piece by piece carry no order of the user's.
            pieces = [piece.astype(object) for piece in pieces]
    elif len({str(piece.dtype) for piece in pieces}) > 1:
        pieces = [piece.astype(object) for piece in pieces]
    return pd.concat(pieces)


def _parts(columns: Columns, marked: Sequence[str]) -> list[pd.Series]:
    blank = pd.Series("", columns.left[0].index, dtype=object) if marked else None
    marks = [columns.marks.get(name, blank) for name in marked]
    right = [found.values for found in columns.right]
    parts = [*columns.left, *right, *marks, columns.weights, columns.undecided]
    return [part for part in parts if part is not None]


def _joined_samples(pieces: list[Columns]) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    samples = [piece.sample for piece in pieces if piece.sample is not None]
    if not samples:
        return None
    if len(samples) == 1 or len(samples[0][0]) >= SAMPLE_ROWS:
        return samples[0]
    left, others = (
        pd.concat([part.astype(object) for part in parts]).iloc[:SAMPLE_ROWS].infer_objects()
        for parts in zip(*samples, strict=True)
    )
    return left, others


def _outside_the_subset(pieces: list[Columns]) -> tuple[list[pd.Series], dict[str, set[str]]]:
    """Join the pieces' `outside_subset`, and their `levels_left_out`."""
    samples = [piece.outside_subset for piece in pieces if piece.outside_subset]
    outside = [_stack(list(same)).iloc[:SAMPLE_ROWS] for same in zip(*samples, strict=False)]
    levels: dict[str, set[str]] = {}
    for piece in pieces:
        for name, own in piece.levels_left_out.items():
            levels.setdefault(name, set()).update(own)
    return outside, levels


def _distinct_rows(pieces: list[Columns]) -> Columns:
    """Stack pieces and merge identical rows, counting them."""
    outside, levels = _outside_the_subset(pieces)
    pieces = [piece for piece in pieces if len(piece.left[0])] or pieces[:1]
    first = pieces[0]
    shapes = {(piece.layout.kind, *(part.name for part in _parts(piece, ()))) for piece in pieces}
    if len(shapes) > 1:
        raise DataError("The chunks do not all have the same columns. Give them one layout.")
    marked = list(dict.fromkeys(name for piece in pieces for name in piece.marks))
    parts = [_stack(list(same)) for same in zip(*(_parts(p, marked) for p in pieces), strict=True)]
    repeats = np.concatenate(
        [np.ones(len(p.left[0])) if p.repeats is None else p.repeats for p in pieces]
    )
    key = np.zeros(len(repeats), dtype=np.intp)
    for part in parts:
        codes, values = distinct(part)
        key = pd.factorize(key * (len(values) + 1) + codes + 1)[0]
    rows = np.unique(key, return_index=True)[1]
    kept = iter([part.iloc[rows] for part in parts])
    return Columns(
        first.layout,
        left=[next(kept) for _ in first.left],
        right=[Evaluated(next(kept)) for _ in first.right],
        marks={name: next(kept) for name in marked},
        weights=None if first.weights is None else next(kept),
        undecided=None if first.undecided is None else next(kept),
        repeats=np.bincount(key, repeats),
        sample=_joined_samples(pieces),
        outside_subset=outside,
        levels_left_out=levels,
    )


def _refuse_row_dependence(request: DataRequest, columns: Columns, frame: pd.DataFrame) -> None:
    """Refuse a term such as pd.qcut(age, 4), whose value in a row depends on the other rows."""
    left = [] if columns.layout.columns else map(Evaluated, columns.left)
    pieces = request.formula.left + request.formula.right
    assert columns.scope is not None
    unsteady = [
        piece.code
        for piece, found in zip(pieces, [*left, *columns.right], strict=True)
        if not isinstance(found.values, pd.Series)
        or piece.depends_on_other_rows(columns.scope, found)
    ]
    if isinstance(request.subset, Condition) and len(frame) > 1:
        whole = choose(request.subset, frame).chosen
        for row in {0, len(frame) - 1, int(whole.argmax()), int(whole.argmin())}:
            if choose(request.subset, frame.iloc[[row]]).chosen[0] != whole[row]:
                unsteady.append(request.subset.text)
    if unsteady:
        raise DataError(
            f"{unsteady[0]!r} depends on which rows are in a chunk, so it would mean something "
            "different in each. Use fixed cut points, or add it as a column first."
        )


def _distinct_rows_of_chunk(request: DataRequest, chunk: Any) -> tuple[Columns, pd.DataFrame]:
    """Also return a few of its rows, to be evaluated again beside those of other chunks."""
    frame = as_frame(chunk)
    columns = extract(request, frame)
    _refuse_row_dependence(request, columns, frame)
    rows = np.arange(len(frame)) if columns.positions is None else columns.positions
    examples = _narrowed(request, frame.take([*rows[:1], *rows[-1:], *range(len(frame))[:1]]))
    return _distinct_rows([columns]), examples


def _narrowed(request: DataRequest, chunk: Any) -> pd.DataFrame:
    frame = as_frame(chunk)
    return frame[request.columns_read(frame)]


def _each(
    function: Callable[[DataRequest, Any], T], request: DataRequest, data: Any
) -> Iterator[T]:
    """Apply `function` to every chunk; to a Dask frame's in parallel."""
    for argument in ("freq_weights", "subset", "id"):
        is_named = isinstance(getattr(request, argument), str | Condition | None)
        if not is_named and not (argument == "id" and request.id_columns):
            raise DataError(
                f"With data in chunks, {argument}= must be a string (a column, or for subset= a "
                "condition such as 'age > 17'): an array cannot be matched to the rows."
            )
    if hasattr(data, "to_delayed"):
        dask = require("dask", "dask", "Tabulating a Dask frame")
        task, bound = dask.delayed(function), dask.delayed([request], traverse=False)[0]
        yield from dask.compute(*(task(bound, part) for part in data.to_delayed()))
        return
    found = False
    for chunk in data:
        found = True
        yield function(request, chunk)
    if not found:
        raise DataError(
            "The data have no chunks. An iterator can be read only once: make it again."
        )


def extract_chunks(request: DataRequest, data: Any) -> Columns:
    """Return the distinct rows of all the chunks, with how often each occurs."""
    merged: list[Columns] = []
    examples: list[pd.DataFrame] = []
    for piece, rows in _each(_distinct_rows_of_chunk, request, data):
        merged.append(piece)
        examples = [*(examples if len(examples) < _MOST_EXAMPLES else examples[::2]), rows]
        # Merge when the new rows outnumber the old, so that the work stays linear.
        sizes = [len(piece.left[0]) for piece in merged]
        if len(merged) >= _MERGE_EVERY and sum(sizes[1:]) >= sizes[0]:
            merged = [_distinct_rows(merged)]
    columns = _distinct_rows(merged)
    # A term such as year == year.max() may be constant within each chunk.
    together, unweighted = _stacked(examples), replace(request, freq_weights=None)
    _refuse_row_dependence(unweighted, extract(unweighted, together), together)
    return columns


def _whole(request: DataRequest, chunk: Any) -> pd.DataFrame:
    return as_frame(chunk)


def stack_chunks(request: DataRequest, data: Any, narrow: bool) -> pd.DataFrame:
    """Return the chunks as one frame; if `narrow`, of only the columns that are read."""
    return _stacked(list(_each(_narrowed if narrow else _whole, request, data)))


def _stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    if len({frozenset(frame.columns) for frame in frames}) > 1:
        raise DataError("The chunks do not all have the same columns. Give them one layout.")
    columns = {
        name: _stack([column(frame, name) for frame in frames]) for name in frames[0].columns
    }
    stacked = pd.DataFrame({name: values.array for name, values in columns.items()}).infer_objects()
    return stacked.set_axis(next(iter(columns.values())).index) if columns else stacked
