"""The populations of known size inside a table."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from capturerecap.checks import check_whole
from capturerecap.data.table import DENSE_LISTS, Table, all_histories
from capturerecap.exceptions import DataError
from capturerecap.messages import listing
from capturerecap.numerics.arrays import Array

# Each case is fitted by several models.
_MOST_CASES = 5000


class Case(NamedTuple):
    """The people on one list, as some of the other lists see them."""

    reference: str
    table: Table
    #: The number on the reference list, in each stratum.
    truth: Array

    @property
    def lists(self) -> str:
        """The lists that are used, as a formula has them."""
        return " + ".join(self.table.lists)

    @property
    def complete_counts(self) -> Array:
        """The table's counts, with a last column for those whom its lists missed."""
        return np.column_stack([self.table.counts, self.truth - self.table.counts.sum(-1)])


def _case(table: Table, flags: Array, reference: int, chosen: tuple[int, ...]) -> Case:
    on_reference = flags[:, reference] == 1
    seen = on_reference & flags[:, chosen].any(1)
    kept = ["".join(map(str, row)) for row in flags[seen][:, chosen]]
    histories = (
        all_histories(len(chosen))
        if len(chosen) <= DENSE_LISTS
        else tuple(sorted(set(kept), reverse=True))
    )
    column = {history: position for position, history in enumerate(histories)}
    counts = np.zeros((len(histories), len(table.strata)))
    np.add.at(counts, np.array([column[x] for x in kept], dtype=int), table.counts[:, seen].T)
    names = [table.lists[index] for index in chosen]
    own = Table.from_parts(counts.T, table.stratification, names, histories)
    return Case(table.lists[reference], own, table.counts[:, on_reference].sum(-1))


def cases_of(table: Table, lists: int | None) -> Iterator[Case]:
    """Return a case for each reference list, and each set of so many of the others."""
    others = len(table.lists) - 1
    if others < 2:
        raise DataError(
            "A back-test needs three or more lists: the people on one are a population of known "
            f"size, and two others are needed to estimate it. The table has only "
            f"{listing(table.lists)}. With two lists, use bounds() or method='empirical'."
        )
    if not table.is_plain:
        raise DataError(
            "A back-test needs the exact number of people on each list, which a survey's weights "
            "only estimate. Tabulate the rows without design=."
        )
    if table.incomplete is not None:
        raise DataError(
            "A back-test needs each stratum's exact size on every list. Tabulate with no strata "
            "('~ 1'), or keep the strata that have all their labels and lists."
        )
    lists = others if lists is None else check_whole("lists", lists, 2)
    if lists > others:
        raise ValueError(f"lists can be at most {others}, since one list is the reference.")
    count = (others + 1) * math.comb(others, lists)
    if count > _MOST_CASES:
        raise ValueError(
            f"lists={lists} gives {count:,} cases, over the limit of {_MOST_CASES:,}. Use lists=2 "
            "or None, or fewer lists."
        )
    everyone, flags = range(others + 1), table.indicators.astype(int)
    return (
        _case(table, flags, reference, chosen)
        for reference in everyone
        for chosen in itertools.combinations([x for x in everyone if x != reference], lists)
    )
