"""A DataFrame as built-in values and NumPy arrays, so that a saved one outlives pandas' formats."""

import datetime
import decimal
import uuid
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.storage import State

_BUILT_IN = (
    str,
    bytes,
    bool,
    int,
    float,
    datetime.date,
    datetime.time,
    datetime.timedelta,
    decimal.Decimal,
    uuid.UUID,
    type(None),
)


def _built_in(value: Any) -> Any:
    """Return a value as a built-in one, or failing that as its text."""
    if isinstance(value, tuple):
        return tuple(map(_built_in, value))
    if isinstance(value, pd.Timestamp):
        return value.to_pydatetime(warn=False)
    if isinstance(value, np.generic):
        value = value.item()
    return value if type(value) in _BUILT_IN else str(value)


def _values_state(values: Any) -> State:
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biufcmM":
        return {"type": "array", "values": np.array(values)}
    array = values.array
    if isinstance(dtype, pd.DatetimeTZDtype):
        return {"type": "zoned", "values": np.array(array.tz_convert(None)), "zone": str(dtype.tz)}
    if isinstance(dtype, pd.PeriodDtype):
        return {"type": "period", "values": np.array(array.asi8), "dtype": str(dtype)}
    if isinstance(dtype, pd.IntervalDtype):
        ends = [_values_state(array.left), _values_state(array.right)]
        return {"type": "interval", "ends": ends, "closed": array.closed}
    if isinstance(dtype, pd.CategoricalDtype):
        levels, codes = _values_state(array.categories), np.array(array.codes)
        return {"type": "category", "codes": codes, "levels": levels, "ordered": array.ordered}
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        codes, distinct = pd.factorize(values.map(str))
    nullable = isinstance(
        array, pd.arrays.IntegerArray | pd.arrays.FloatingArray | pd.arrays.BooleanArray
    )
    return {
        "type": "objects",
        "codes": codes.astype(np.min_scalar_type(-len(distinct) - 1)),
        "levels": [_built_in(value) for value in distinct],
        "dtype": str(dtype) if nullable else "object" if dtype == np.dtype(object) else None,
    }


def _values_from(state: State) -> pd.Index:
    kind = state["type"]
    if kind == "array":
        return pd.Index(state["values"])
    if kind == "zoned":
        return pd.DatetimeIndex(state["values"], tz="UTC").tz_convert(state["zone"])
    if kind == "period":
        dtype = pd.api.types.pandas_dtype(state["dtype"])
        return pd.Index(pd.arrays.PeriodArray(state["values"], dtype))
    if kind == "interval":
        left, right = map(_values_from, state["ends"])
        return pd.IntervalIndex.from_arrays(left, right, state["closed"])
    if kind == "category":
        levels = _values_from(state["levels"])
        return pd.Index(pd.Categorical.from_codes(state["codes"], levels, state["ordered"]))
    levels = np.fromiter([*state["levels"], None], dtype=object)
    return pd.Index(levels[state["codes"]], dtype=state["dtype"], tupleize_cols=False)


def _index_state(index: pd.Index) -> State:
    if isinstance(index, pd.RangeIndex):
        return {"range": (index.start, index.stop, index.step), "names": [_built_in(index.name)]}
    levels = [_values_state(index.get_level_values(level)) for level in range(index.nlevels)]
    return {"levels": levels, "names": [_built_in(name) for name in index.names]}


def _index_from(state: State) -> pd.Index:
    if "range" in state:
        return pd.RangeIndex(*state["range"], name=state["names"][0])
    levels = [_values_from(level) for level in state["levels"]]
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=state["names"])
    return levels[0].rename(state["names"][0])


def frame_state(frame: pd.DataFrame) -> State:
    """Describe a frame plainly. A value of a type that Python itself lacks becomes its text."""
    return {
        "index": _index_state(frame.index),
        "columns": _index_state(frame.columns),
        "values": [_values_state(values) for _, values in frame.items()],
    }


def frame_from_state(state: State) -> pd.DataFrame:
    """Undo `frame_state`."""
    index = _index_from(state["index"])
    values = [_values_from(part) for part in state["values"]]
    columns = {i: pd.Series(part, dtype=part.dtype) for i, part in enumerate(values)}
    frame = pd.DataFrame(columns, index=range(len(index)))
    return frame.set_axis(index).set_axis(_index_from(state["columns"]), axis=1)
