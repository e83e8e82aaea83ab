"""Take whatever holds rows (pandas, Polars, Arrow, Dask, chunks) as pandas frames."""

import contextlib
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.exceptions import DataError
from capturerecap.messages import listing, suggestion
from capturerecap.numerics.arrays import Array

#: The key in a frame's ``attrs`` for the code behind each value label, by column.
VALUE_LABELS = "capturerecap.value_labels"
#: The name of an index that holds the numbers of a file's rows, as the command's frames have.
FILE_ROW = "row of the file"
_NULLABLE = {"boolean": "boolean", "integer": "Int64"}


def _library(data: Any) -> str:
    return type(data).__module__.partition(".")[0]


def with_plain_type(values: pd.Series) -> pd.Series:
    """Give a column the type of its values, with one kind of missing value.

    Beside a missing value, integers and Booleans are often held as objects, on which ``~`` and
    ``np.log`` go wrong. And Arrow's floats do not count NaN as missing.
    """
    dtype: Any = values.dtype
    if dtype.kind == "f" and hasattr(dtype, "numpy_dtype"):
        numbers = values.to_numpy(dtype.numpy_dtype, na_value=np.nan)
        return pd.Series(numbers, values.index, name=values.name)
    if pd.api.types.is_object_dtype(dtype):
        with contextlib.suppress(KeyError, OverflowError, TypeError):
            return values.astype(_NULLABLE[pd.api.types.infer_dtype(values)])
    return values


def _from_polars(values: Any) -> pd.Series:
    """Convert a column by itself, since Polars' own conversion needs Arrow."""
    kind = type(values.dtype).__name__
    if kind == "Enum":
        codes = values.to_physical().cast(int).fill_null(-1).to_numpy()
        return pd.Series(pd.Categorical.from_codes(codes, values.dtype.categories.to_list()))
    if kind in ("String", "Categorical"):
        levels = values.cast(str).drop_nulls().unique().sort().to_list()
        return _from_polars(values.cast(str).cast(sys.modules["polars"].Enum(levels))).astype(
            object
        )
    # As floats, long identifiers would lose digits.
    if values.dtype.is_nested() or (values.dtype.is_integer() and values.null_count()):
        return with_plain_type(pd.Series(values.to_list(), dtype=object))
    found, zone = pd.Series(values.to_numpy()), getattr(values.dtype, "time_zone", None)
    return found.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else with_plain_type(found)


def is_foreign_frame(data: Any) -> bool:
    """Tell whether `data` is a whole frame of Polars or Arrow."""
    names = ("DataFrame", "LazyFrame", "Table", "RecordBatch")
    return _library(data) in ("polars", "pyarrow") and type(data).__name__ in names


def as_values(values: Any) -> Any:
    """Turn a column of Polars or Arrow into an array, and leave anything else."""
    if _library(values) == "polars":
        return _from_polars(values).array
    if _library(values) == "pyarrow":
        return with_plain_type(values.to_pandas(integer_object_nulls=True)).array
    return with_plain_type(values) if isinstance(values, pd.Series) else values


def is_chunked(data: Any) -> bool:
    """Tell whether `data` is a Dask frame or an iterable of frames."""
    whole = isinstance(data, pd.DataFrame | pd.Series | np.ndarray | dict | str | bytes)
    whole |= is_foreign_frame(data)
    return hasattr(data, "to_delayed") or (isinstance(data, Iterable) and not whole)


def as_frame(data: Any) -> pd.DataFrame:
    """Accept a DataFrame, a Polars or Arrow frame, or what pandas can make a frame from."""
    if isinstance(data, pd.DataFrame):
        return data
    if is_foreign_frame(data) and _library(data) == "polars":
        data = data.lazy().collect()
        return pd.DataFrame({values.name: _from_polars(values) for values in data.get_columns()})
    if is_foreign_frame(data):
        frame = data.to_pandas(integer_object_nulls=True)
        for position in np.flatnonzero(frame.dtypes == np.dtype(object)):
            frame.isetitem(position, with_plain_type(frame.iloc[:, position]).array)
        return frame
    if hasattr(data, "to_delayed"):
        return data.compute()
    if isinstance(data, dict) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise DataError(f"Cannot make a DataFrame of the data: {error}.") from error
    raise DataError(
        "The data must be a pandas DataFrame (or a Polars or Arrow one), not "
        f"{type(data).__name__}. Read a file with capturerecap.read(path); pass a Table straight "
        "to the model's class."
    )


def unknown_column(name: str, columns: Iterable[Any]) -> DataError:
    """Make the error for a column that is not there."""
    return DataError(
        f"There is no column {name!r} in the data. The columns are "
        f"{listing(columns, 12)}.{suggestion(name, columns)}"
    )


def column(frame: pd.DataFrame, name: Any) -> pd.Series:
    """Return the one column of that name."""
    if name not in frame.columns:
        raise unknown_column(name, frame.columns)
    found = frame[name]
    if isinstance(found, pd.DataFrame):
        raise DataError(f"The data have more than one column named {name!r}. Rename or drop one.")
    found = with_plain_type(found)
    if frame.attrs and not found.attrs:
        # pandas 2 may hand out a column that it cached before the frame had its attrs.
        found = found.copy(deep=False)
        found.attrs = frame.attrs
    return found


def codes_of_labels(values: pd.Series) -> dict[str, Any]:
    """Return the code behind each label, if `read` put a file's labels in this column."""
    codes = values.attrs.get(VALUE_LABELS, {}).get(values.name, {})
    return codes if isinstance(values.dtype, pd.CategoricalDtype) else {}


def without_labels(values: pd.Series) -> pd.Series:
    """Return a column that must be numbers, with any value labels turned back into their codes."""
    codes = codes_of_labels(values)
    return values.astype(object).map(lambda label: codes.get(label, label)) if codes else values


def aligned(values: Any, index: pd.Index, name: str) -> pd.Series:
    """Match values to rows: a Series by its index, anything else by position."""
    values = as_values(values)
    if isinstance(values, pd.Series):
        if values.index.equals(index):
            return values.rename(name)
        if not values.index.is_unique or not index.isin(values.index).all():
            raise DataError(
                f"The index of {name!r} does not match the data's. Align it, or pass "
                "its .to_numpy() to match rows by position."
            )
        return values.reindex(index).rename(name)
    if np.shape(values) != (len(index),):
        raise DataError(
            f"{name!r} must give one value for each of the {len(index):,} rows, but has shape "
            f"{np.shape(values)}."
        )
    return pd.Series(values, index=index, name=name)


def spread(values: Any, sources: Array, index: pd.Index) -> Any:
    """Give each row the value at its position in `sources`; a missing one where that is -1."""
    if isinstance(values, pd.Series):
        taken = values.array.take(sources, allow_fill=True)
        return pd.Series(taken, index, name=values.name)
    return np.vstack([values, np.full(values.shape[1], np.nan)])[sources]
