"""Read ``absent=``: the strata in which a list did not operate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from capturerecap.data.incomplete import levels_of
from capturerecap.data.records.values import as_text
from capturerecap.data.strata import Factor, Strata
from capturerecap.exceptions import DataError
from capturerecap.messages import listing, suggestion
from capturerecap.numerics.arrays import Array

_USAGE = "absent= takes a dict for each list, such as {'register': {'year': [2019, 2020]}}."


def _at_levels(factor: Factor, wanted: Any) -> Array:
    known = list(factor.ranks)
    for level in levels_of(wanted):
        if level not in factor.ranks:
            raise DataError(
                f"absent= names the level {level!r}, which {factor.name!r} does not have. Its "
                f"levels are {listing(known, 10)}.{suggestion(level, known)}"
            )
    return np.isin(factor.codes, [known.index(level) for level in levels_of(wanted)])


def where_absent(absent: Any, lists: Sequence[str], factors: Sequence[Factor], rows: int) -> Array:
    """Mark, (rows, lists), where a list did not operate: at the levels given of every factor."""
    marked = np.zeros((rows, len(lists)), dtype=bool)
    if not isinstance(absent, Mapping):
        raise ValueError(_USAGE)
    names = Strata(tuple(factor.name for factor in factors), (), ())
    for name, where in absent.items():
        if as_text(name) not in lists:
            raise DataError(
                f"absent= names the list {name!r}, and the lists are {listing(lists, 10)}."
                f"{suggestion(name, lists)}"
            )
        if not isinstance(where, Mapping) or not where:
            raise ValueError(_USAGE)
        each = [_at_levels(factors[names.factor(x, "absent=")], y) for x, y in where.items()]
        marked[:, lists.index(as_text(name))] = np.logical_and.reduce(each)
    return marked
