"""How many of each row of a table of populations are in each list."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from capturerecap.data.table import Table
from capturerecap.exceptions import NotAvailable
from capturerecap.numerics.arrays import Array
from capturerecap.storage import State

#: The row of those who are in the total, but whose stratum was not recorded.
NO_ROW = -1


@dataclass(frozen=True)
class Listed:
    """Counts of people, each with a `row` and with `flags`, (counts, lists), for their history."""

    lists: tuple[str, ...]
    row: Array
    flags: Array
    count: Array
    #: Where the counts are estimates: the standard error of each row's completeness, the total's
    #: last, as a function of the marks of some lists.
    std_err: Callable[[Array], Array] | None = None
    #: If not, only each list's own count is known.
    has_overlaps: bool = True

    @classmethod
    def of_table(cls, table: Table, counts: Array) -> "Listed":
        """Give a row to each stratum of a table, whose `counts` may have been completed."""
        stratum, history = np.nonzero(counts)
        count = counts[stratum, history]
        if table.register is not None:
            return cls((table.register,), stratum, np.ones((len(count), 1), dtype=bool), count)
        flags = (table.indicators > 0)[history] & ~table.parts.absent[stratum]
        return cls(table.lists, stratum, flags, count)

    def summed(self, groups: list[Array]) -> "Listed":
        """Put the rows into groups, which have every row once."""
        members = np.concatenate(groups)
        group_of_row = np.full(len(members) + 1, NO_ROW)
        group_of_row[members] = np.repeat(np.arange(len(groups)), list(map(len, groups)))
        return replace(self, row=group_of_row[self.row])

    def in_any(self, chosen: Array, rows: int) -> Array:
        """Count those in any of the marked lists, by row and then in all; NaN if not recorded."""
        if chosen.sum() > 1 and not self.has_overlaps:
            raise NotAvailable(
                "A union of these lists needs the individuals, which remove_data() or saving a "
                "survey discards. Fit the model again."
            )
        count = self.count * self.flags[:, chosen].any(1)
        by_row = np.bincount(self.row - NO_ROW, count, rows + 1)
        if by_row[0] > 0:
            by_row[:] = np.nan
        return np.append(by_row[1:], count.sum())

    def state(self) -> State:
        """Return exact counts as plain values, with one entry for each row and history."""
        keys = np.column_stack([self.row, np.packbits(self.flags, axis=1)])
        _, first, entry = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        count = np.bincount(entry.ravel(), self.count)
        return {
            "lists": self.lists,
            "row": self.row[first],
            "flags": self.flags[first],
            "count": count,
        }
