"""Read ``absent=``: the strata in which a list did not operate."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from capturerecap.data.incomplete import levels_of
from capturerecap.data.records.values import as_text
from capturerecap.data.strata import Factor, Strata
from capturerecap.exceptions import DataError
from capturerecap.messages import listing, suggestion
from capturerecap.numerics.arrays import Array

_USAGE = "absent= takes a dict for each list, such as {'register': {'year': [2019, 2020]}}."


def _at_levels(factor: Factor, wanted: Any, left_out: Collection[str]) -> Array:
    known = list(factor.ranks)
    levels = [level for level in levels_of(wanted) if level in known or level not in left_out]
    for level in levels:
        if level not in factor.ranks:
            raise DataError(
                f"absent= names the level {level!r}, which {factor.name!r} does not have. Its "
                f"levels are {listing(known, 10)}.{suggestion(level, known)}"
            )
    return np.isin(factor.codes, [known.index(level) for level in levels])


def where_absent(
    absent: Any,
    lists: Sequence[str],
    factors: Sequence[Factor],
    rows: int,
    left_out: Mapping[str, Collection[str]],
) -> Array:
    """Mark, (rows, lists), where a list did not operate: at the levels given of every factor.

    A list may have several such sets of strata.
    `left_out` has each factor's levels in the rows that a subset removed.
    """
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
        for part in where if isinstance(where, list) and where else [where]:
            if not isinstance(part, Mapping) or not part:
                raise ValueError(_USAGE)
            each = []
            for factor_name, levels in part.items():
                factor = factors[names.factor(factor_name, "absent=")]
                each.append(_at_levels(factor, levels, left_out.get(factor.name, ())))
            marked[:, lists.index(as_text(name))] |= np.logical_and.reduce(each)
    return marked
