"""Extract columns from data that come in pieces: an iterable of frames, or a Dask frame.

Each piece is boiled down to its distinct rows, and the pieces are then checked and
counted together, so an individual whose sightings span pieces is counted once.
"""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.columns import Columns, Request, as_frame
from capturerecap.data.formula import plain_name
from capturerecap.exceptions import DataError
from capturerecap.extras import require

_MERGE_EVERY = 32


def is_chunked(data: Any) -> bool:
    """Tell whether `data` is a Dask frame or an iterable of frames."""
    whole = pd.DataFrame | pd.Series | np.ndarray | dict | str | bytes
    return hasattr(data, "to_delayed") or (
        isinstance(data, Iterable) and not isinstance(data, whole)
    )


def _parts(columns: Columns) -> list[pd.Series]:
    optional = [part for part in (columns.weights, columns.ids) if part is not None]
    return [*columns.left, *columns.right, *optional]


def _stack(pieces: list[pd.Series]) -> pd.Series:
    if all(isinstance(piece.dtype, pd.CategoricalDtype) for piece in pieces):
        levels = [piece.cat.categories for piece in pieces]
        if any(not found.equals(levels[0]) for found in levels):
            # Categories found piece by piece carry no order of the user's.
            pieces = [piece.astype(object) for piece in pieces]
    elif len({str(piece.dtype) for piece in pieces}) > 1:
        pieces = [piece.astype(object) for piece in pieces]
    return pd.concat(pieces)


def _distinct_rows(pieces: list[Columns]) -> Columns:
    """Stack pieces and merge identical rows, counting them."""
    pieces = [piece for piece in pieces if len(piece.left[0])] or pieces[:1]
    first = pieces[0]
    shapes = {(piece.layout, *(part.name for part in _parts(piece))) for piece in pieces}
    if len(shapes) > 1:
        raise DataError("The chunks do not all have the same columns. Give them one layout.")
    parts = [_stack(list(same)) for same in zip(*map(_parts, pieces), strict=True)]
    repeats = np.concatenate(
        [np.ones(len(p.left[0])) if p.repeats is None else p.repeats.to_numpy() for p in pieces]
    )
    key = np.zeros(len(repeats), dtype=np.intp)
    for part in parts:
        codes, values = pd.factorize(part)
        key = pd.factorize(key * (len(values) + 1) + codes + 1)[0]
    rows = np.unique(key, return_index=True)[1]
    kept = iter([part.iloc[rows] for part in parts])
    return dataclasses.replace(
        first,
        left=[next(kept) for _ in first.left],
        right=[next(kept) for _ in first.right],
        weights=None if first.weights is None else next(kept),
        ids=None if first.ids is None else next(kept),
        repeats=pd.Series(np.bincount(key, repeats)),
    )


def _check_row_by_row(request: Request, frame: pd.DataFrame) -> None:
    """Refuse a term such as pd.qcut(age, 4), whose value in a row depends on the other rows."""
    formula = request.formula
    for code in formula.left + formula.right:
        if plain_name(code) in frame.columns or len(frame) < 2:
            continue
        whole = formula.evaluate(code, frame).astype(str)
        for part in (slice(0, 1), slice(len(frame) // 2, None)):
            try:
                alone = formula.evaluate(code, frame.iloc[part]).astype(str)
                same = alone.str.removesuffix(".0").equals(whole.iloc[part].str.removesuffix(".0"))
            except DataError:
                same = False
            if not same:
                raise DataError(
                    f"{code!r} depends on which rows are in a chunk, so it would mean something "
                    "different in each. Use fixed cut points, or add it as a column first."
                )


def _boil_down(request: Request, chunk: Any) -> Columns:
    frame = as_frame(chunk)
    _check_row_by_row(request, frame.iloc[:2000])
    return _distinct_rows([request.extract(frame)])


def extract_chunks(request: Request, data: Any) -> Columns:
    """Return the distinct rows of all the chunks, with how often each occurs."""
    for argument in ("freq_weights", "subset", "id"):
        if not isinstance(getattr(request, argument), str | None):
            raise DataError(
                f"With data in chunks, {argument}= must be a string (a column, or for subset= a "
                "condition such as 'age > 17'): an array cannot be matched to the rows."
            )
    if hasattr(data, "to_delayed"):
        dask = require("dask", "dask", "Tabulating a Dask frame")
        task, bound = dask.delayed(_boil_down), dask.delayed([request], traverse=False)[0]
        return _distinct_rows(
            list(dask.compute(*(task(bound, part) for part in data.to_delayed())))
        )
    merged: list[Columns] = []
    for chunk in data:
        merged.append(_boil_down(request, chunk))
        # Merge when the new rows outnumber the old, so that the work stays linear.
        sizes = [len(piece.left[0]) for piece in merged]
        if len(merged) >= _MERGE_EVERY and sum(sizes[1:]) >= sizes[0]:
            merged = [_distinct_rows(merged)]
    if not merged:
        raise DataError(
            "The data have no chunks. An iterator can be read only once: make it again."
        )
    return _distinct_rows(merged)
