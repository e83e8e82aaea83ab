"""Work out a frame's layout, and pull out the columns that a formula asks for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.checks import check_choice
from capturerecap.data.formula import Formula, aligned, column, names_in
from capturerecap.data.strata import TOTAL_WORDS
from capturerecap.exceptions import DataError
from capturerecap.messages import listing

_COUNT_NAMES = {"count", "counts", "n", "freq", "frequency", "number", "cases", "total"}


@dataclass
class Columns:
    """The values behind a formula, not yet checked.

    `layout` says what `left` holds: "lists", "history", "sightings", "cells" or
    "margins". `repeats`, if set, is how many identical rows each row stands for.
    """

    layout: str
    left: list[pd.Series]
    right: list[pd.Series]
    weights: pd.Series | None = None
    ids: pd.Series | None = None
    repeats: pd.Series | None = None
    #: Unused columns that could be counts, and whether each is named like one.
    spare: dict[str, bool] = field(default_factory=dict)


def as_frame(data: Any) -> pd.DataFrame:
    """Accept a DataFrame, or what pandas can make one from."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, dict) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise DataError(f"Cannot make a DataFrame of the data: {error}.") from error
    raise DataError(
        f"The data must be a pandas DataFrame, not {type(data).__name__}. Read a file with "
        "capturerecap.read(path); pass a Table straight to the model's class."
    )


@dataclass(frozen=True)
class Request:
    """A formula, with the arguments that every formula function shares."""

    formula: Formula
    freq_weights: Any = None
    subset: Any = None
    missing: str = "raise"
    id: Any = None
    source: Any = None
    lists: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ["raise", "drop", "stratum"])
        if self.lists is not None:
            names = [] if isinstance(self.lists, str) else list(self.lists)
            if len(set(names)) < max(len(names), 2):
                raise DataError(
                    f"lists= must name two or more different lists, not {self.lists!r}."
                )
            object.__setattr__(self, "lists", names)
        if self.source is not None and (self.id is None or self.formula.left):
            raise DataError(
                "With a row for each sighting, pass id= (who was seen) as well as source= (in "
                "which list), and leave the left of the formula empty: '~ sex'."
            )
        if self.id is not None and (self.freq_weights is not None or self.formula.layout):
            raise DataError(
                "id= counts each individual once, so it cannot be used with counts. Drop one."
            )

    def _conventional(self, frame: pd.DataFrame) -> tuple[str, list[Any]]:
        if self.lists is not None and set(self.lists) & set(frame.columns):
            return "lists", list(self.lists)
        actual = _by_lower_case(frame)
        numbered = [name for name in actual if re.fullmatch(r"list[1-9]\d*", name)]
        options = [
            ("lists", [f"list{number + 1}" for number in range(max(len(numbered), 2))]),
            ("cells", ["x11", "x10", "x01"]),
            ("margins", ["n1", "n2", "m2"]),
            ("history", ["history"]),
        ]
        for layout, names in options:
            if set(names) <= set(actual):
                return layout, [actual[name] for name in names]
        raise DataError(
            f"The formula {self.formula.text!r} names no lists, and the columns "
            f"({listing(frame.columns, 12)}) are not the conventional list1, list2, ...; x11, "
            "x10, x01; n1, n2, m2; or history. Name the lists on its left: 'first + second ~ ...'."
        )

    def rows(self, frame: pd.DataFrame) -> Any:
        """Return a mask of the rows in `subset`, or a slice of them all."""
        subset = self.subset
        if subset is None:
            return slice(None)
        if isinstance(subset, str):
            try:
                subset = frame.eval(subset)
            except Exception as error:
                raise DataError(f"Cannot evaluate subset={subset!r}: {error}.") from error
        if pd.api.types.infer_dtype(np.ravel(subset), skipna=True) == "boolean":
            mask = aligned(subset, frame, "subset=")
            if mask.isna().any():
                raise DataError("subset= has missing values. Say for each row whether it is in.")
            return mask.to_numpy(dtype=bool)
        labels = pd.Index(subset)
        absent = labels[~labels.isin(frame.index)]
        if len(absent) or labels.has_duplicates:
            raise DataError(
                "subset= must be True or False for each row, or distinct labels from the data's "
                f"index, but has {listing(absent if len(absent) else labels[labels.duplicated()])}."
            )
        return frame.index.isin(labels)

    def _given(self, frame: pd.DataFrame, value: Any, argument: str) -> pd.Series | None:
        if value is None:
            return None
        return column(frame, value) if np.ndim(value) == 0 else aligned(value, frame, argument)

    def extract(self, frame: pd.DataFrame, strata: bool = True) -> Columns:
        """Evaluate the formula on every row of `frame`, then keep those in `subset`."""
        formula, weights = self.formula, self.freq_weights
        if self.source is not None:
            layout, left = "sightings", [column(frame, self.source)]
        elif formula.left:
            layout = formula.layout or ("history" if len(formula.left) == 1 else "lists")
            left = [formula.evaluate(code, frame) for code in formula.left]
        else:
            layout, names = self._conventional(frame)
            left = [column(frame, name) for name in names]
            if layout in ("lists", "history") and weights is None and self.id is None:
                weights = _by_lower_case(frame).get("count")
        if layout in ("cells", "margins") and (weights is not None or self.id is not None):
            raise DataError(
                f"The columns {listing(part.name for part in left)} are counts already. "
                "Drop freq_weights= and id=."
            )
        right = [formula.evaluate(code, frame) for code in formula.right] if strata else []
        rows = self.rows(frame)
        weights, ids = (
            self._given(frame, weights, "freq_weights"),
            self._given(frame, self.id, "id"),
        )
        columns = Columns(
            layout,
            [part.iloc[rows] for part in left],
            [part.iloc[rows] for part in right],
            None if weights is None else weights.iloc[rows],
            None if ids is None else ids.iloc[rows],
        )
        if layout in ("lists", "history") and weights is None and self.id is None:
            used = {name for code in formula.left + formula.right for name in names_in(code)}
            columns.spare = _spare_counts(frame, used | {part.name for part in left})
        elif self.id is None:
            _refuse_totals(frame.iloc[rows], [part.name for part in right])
        return columns


def _by_lower_case(frame: pd.DataFrame) -> dict[str, Any]:
    """Map each column's name in lower case to the name itself; an exact match wins."""
    names = [name for name in frame.columns if isinstance(name, str)]
    return {name.lower(): name for name in sorted(names, key=str.islower)}


def _refuse_totals(frame: pd.DataFrame, strata: list[Any]) -> None:
    """Refuse a row of totals marked in a column that the formula does not look at."""
    for name, values in frame.tail(10_000).items():
        if name not in strata and values.dtype.kind == "O":
            marks = values[values.astype(str).str.strip().str.casefold().isin(TOTAL_WORDS)]
            if 0 < len(marks) < len(values):
                raise DataError(
                    f"Row {listing(marks.index[:1])} has {marks.iloc[0]!r} in {name!r}. A row of "
                    "totals would count everyone twice: remove it, or leave it out with subset=."
                )


def _spare_counts(frame: pd.DataFrame, used: set[Any]) -> dict[str, bool]:
    spare = {}
    for name, values in frame.head(1000).items():
        if name in used or values.dtype.kind not in "iuf":
            continue
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        numbers = numbers[np.isfinite(numbers)]
        whole = (
            (numbers >= 0).all() and (numbers == np.round(numbers)).all() and (numbers > 1).any()
        )
        named = str(name).strip().casefold() in _COUNT_NAMES
        if whole and (named or not (np.diff(numbers) == 1).all()):
            spare[str(name)] = named
    return spare
