"""A table as a frame of its cells, from which a formula makes the same table again."""

import keyword
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from capturerecap.data.table import Table


def in_formula(name: str) -> str:
    """Write a column's name as a formula takes it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"


def _unused(name: str, taken: Any) -> str:
    """Lengthen a name until it is not among those taken."""
    while name in taken:
        name += "_"
    return name


class Cells(NamedTuple):
    """A row for each occupied cell: its levels, its history and its count."""

    columns: list[str]
    rows: list[tuple[Any, ...]]
    #: The order of the levels of each factor that is not a number.
    orders: dict[str, list[str]]
    #: The keywords of `tabulate`.
    keywords: dict[str, Any]

    @property
    def factors(self) -> list[str]:
        """The columns that make the strata."""
        return self.columns[:-2]

    def formula(self, right: str | None = None) -> str:
        """Return a formula with this right side, or else with the strata."""
        return f"{self.columns[-2]} ~ {right or ' + '.join(map(in_formula, self.factors)) or 1}"

    def frame(self) -> pd.DataFrame:
        """Return the rows."""
        frame = pd.DataFrame(self.rows, columns=self.columns)
        for name, order in self.orders.items():
            frame[name] = pd.Categorical(frame[name], order)
        return frame


def _absent(table: Table, factors: list[str]) -> dict[str, Any]:
    """Say where each list did not operate: by each factor's levels or, failing that, by stratum."""
    levels = np.array(table.stratification.levels, dtype=object)
    absent: dict[str, Any] = {}
    for name, marked in zip(table.lists, table.parts.absent.T, strict=True):
        if not marked.any():
            continue
        own = [list(dict.fromkeys(column)) for column in levels[marked].T]
        implied = np.all([np.isin(x, y) for x, y in zip(levels.T, own, strict=True)], axis=0)
        absent[name] = dict(zip(factors, own, strict=True))
        if (implied != marked).any():
            absent[name] = [dict(zip(factors, row, strict=True)) for row in levels[marked]]
    return absent


def cells_of(table: Table) -> Cells:
    """Return the cells of a table that has no design and no linkage."""
    strata, parts = table.stratification, table.parts
    factors = list(strata.factors)
    history, count = (_unused(name, factors) for name in ("history", "count"))
    keywords: dict[str, Any] = {"lists": list(table.lists), "freq_weights": count}
    # A factor stays a number, so that it can have a trend, unless some of its labels are lacking.
    typed = [own for _, own in strata.to_frame().items()]
    is_number = [own.dtype.kind in "iuf" and not parts.labels for own in typed]
    values = [own.tolist() if is_number[k] else strata.column(k) for k, own in enumerate(typed)]
    levels = list(zip(*values, strict=True)) or [()]
    groups: list[tuple[Any, Any]] = list(zip(levels, parts.labelled, strict=True))
    for labels, counts in zip(parts.labels, parts.unlabelled, strict=True):
        keywords["missing"] = "allocate"
        written = [own[0] if own else None for own in labels]
        for k, own in enumerate(labels):
            if len(own) > 1:
                written[k] = _unused(" or ".join(own), strata.ranks[k])
                keywords.setdefault("coarse", {}).setdefault(factors[k], {})[written[k]] = list(own)
        groups.append((written, counts))
    if parts.absent.any():
        keywords["absent"] = _absent(table, factors)
    rows = [
        (
            *own,
            table.histories[cell],
            int(counts[cell]) if counts[cell] % 1 == 0 else float(counts[cell]),
        )
        for own, counts in groups
        # An empty stratum keeps one cell, so that it is not lost.
        for cell in np.flatnonzero(counts).tolist() or [0]
    ]
    orders: dict[str, list[str]] = {}
    for k, ranks in enumerate(strata.ranks):
        if not is_number[k]:
            used: list[Any] = [
                level for level in dict.fromkeys(row[k] for row in rows) if level is not None
            ]
            orders[factors[k]] = [x for x in sorted(ranks, key=ranks.__getitem__) if x in used]
            orders[factors[k]] += [level for level in used if level not in ranks]
    return Cells([*factors, history, count], rows, orders, keywords)
