"""Individuals with their covariates, for a regression."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.columns import Request
from capturerecap.data.design import Design
from capturerecap.data.formula import column
from capturerecap.data.records import read_records
from capturerecap.data.strata import Factor, Strata, combine
from capturerecap.data.table import Table
from capturerecap.data.tabulation import warn_if_tabulated
from capturerecap.estimation.arrays import Array
from capturerecap.exceptions import DataError
from capturerecap.storage import State


@dataclass
class Individuals:
    """Who was seen, in which lists, with what covariates.

    `caught` is (lists, rows) and `covariates` is (columns, rows). `frame` is a copy
    of the user's rows, for sums by any column.
    """

    lists: tuple[str, ...]
    caught: Array
    weights: Array
    covariates: Array
    frame: pd.DataFrame
    dropped: int
    unlisted: int
    #: Columns that differ among one individual's rows, and so cannot group individuals.
    ambiguous: tuple[Any, ...] = ()

    @classmethod
    def read(cls, request: Request, frame: pd.DataFrame) -> tuple["Individuals", Design]:
        """Read the rows that `request` asks for, and learn their design."""
        columns = request.extract(frame, strata=False)
        design, rows = Design(request.formula), request.rows(frame)
        values = {
            code: Factor(code, value.codes[rows], value.ranks)
            if isinstance(value, Factor)
            else value[rows]
            for code, value in design.read(frame).items()
        }
        records = read_records(columns, request, values)
        if records.weights is not None and not records.weights.all():
            records.keep(np.flatnonzero(records.weights))
        count = len(records.flags[0])
        if not count:
            raise DataError("Nobody was observed: every count is 0. Check freq_weights=.")
        kept: dict[str, Factor | Array] = {factor.name: factor for factor in records.factors}
        kept |= records.numbers
        design.learn(kept)
        warn_if_tabulated(columns, no_repeats=False)
        frame, ambiguous = frame.iloc[rows], ()
        if columns.ids is not None:
            varies = (
                frame.astype(str).groupby(columns.ids.to_numpy()).nunique(dropna=False).max() > 1
            )
            ambiguous = tuple(varies.index[varies])
        return cls(
            records.lists,
            np.array(records.flags, dtype=bool),
            np.ones(count) if records.weights is None else records.weights,
            design.matrix(kept, count),
            frame.copy() if records.rows is None else frame.take(records.rows),
            records.dropped,
            records.unlisted,
            ambiguous,
        ), design

    def groups(self, by: Any) -> tuple[Array, tuple[str, ...]]:
        """Number the individuals by the levels of one or more columns, and label the numbers."""
        names = list(by) if isinstance(by, list | tuple) else [by]
        for name in set(names).intersection(self.ambiguous):
            raise DataError(
                f"{name!r} differs among the rows of one individual, so it cannot be by=."
            )
        factors = [Factor.read(column(self.frame, name)).with_missing_level() for name in names]
        joint, codes = combine([(f.codes, len(f.ranks)) for f in factors], len(self.weights))
        used, joint = np.unique(joint, return_inverse=True)
        strata, order = Strata.sort(factors, codes[used])
        return np.argsort(order)[joint], strata.checked().labels

    def histories(self, groups: Array) -> Array:
        """Count each numbered group by history, in a table's order of columns."""
        cells = 2 ** len(self.lists) - 1
        cell = cells - (2 ** np.arange(len(self.lists))[::-1]) @ self.caught
        return np.bincount(groups * cells + cell, self.weights, (groups.max() + 1) * cells).reshape(
            -1, cells
        )

    def state(self) -> State:
        """Return a plain description. Row labels become text, unless they are numbers."""
        columns = {str(name): _plain_column(values) for name, values in self.frame.items()}
        index = self.frame.index
        labels = index.to_numpy() if index.dtype.kind in "iuf" else [str(label) for label in index]
        return vars(self) | {"frame": (columns, labels)}

    @classmethod
    def from_state(cls, state: State) -> "Individuals":
        """Undo `state`."""
        columns, labels = state["frame"]
        data = {
            name: values if levels is None else pd.Categorical.from_codes(values, levels)
            for name, (values, levels) in columns.items()
        }
        fields: State = state | {"frame": pd.DataFrame(data, index=labels)}
        return cls(**fields)


def _plain_column(values: pd.Series) -> tuple[Array, list[str] | None]:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return values.to_numpy(), None
    try:
        factor = Factor.read(values)
    except DataError:
        factor = Factor.read(values.astype(str))
    levels = sorted(factor.ranks, key=factor.ranks.__getitem__)
    place = pd.Index(levels).get_indexer(pd.Index(list(factor.ranks)))
    return np.append(place, -1)[factor.codes], levels


def table_as_frame(table: Table) -> tuple[str, pd.DataFrame]:
    """Return a formula and a frame, with counts in "count", that hold the same individuals."""
    flags = np.array([list(map(int, history)) for history in table.histories])
    names = [f"list{number}" for number in range(len(table.lists))]
    frame = pd.DataFrame(np.tile(flags, (len(table.strata), 1)), columns=names)
    frame["count"] = table.counts.ravel()
    frame["stratum"] = pd.Categorical(np.repeat(table.strata, len(flags)), table.strata)
    return " + ".join(names) + (" ~ stratum" if len(table.strata) > 1 else " ~ 1"), frame
