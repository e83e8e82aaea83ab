"""A standard population, and the weights with which it standardises rates directly."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from capturerecap.checks import check_number
from capturerecap.data.records.values import as_text
from capturerecap.data.strata import Strata
from capturerecap.exceptions import DataError
from capturerecap.messages import listing, suggestion
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.tolerances import EQUAL

#: For each factor, the weight of each of its levels.
Standard: TypeAlias = Mapping[str, Mapping[Any, float] | pd.Series]


def check_standard(standard: Standard) -> None:
    """Refuse a standard population that is not a dict of weights for each factor."""
    is_dict = isinstance(standard, Mapping) and len(standard) > 0
    if not is_dict or not all(isinstance(own, Mapping | pd.Series) for own in standard.values()):
        raise ValueError(
            "standard= takes the weights of a factor's levels, such as "
            "{'age': {'0-14': 0.26, '15-64': 0.66, '65+': 0.08}}."
        )


def _weights_of_levels(standard: Standard, strata: Strata) -> Array:
    """Return the weight of each stratum's levels. Those of each factor are scaled to sum to 1."""
    weights = np.ones(len(strata.levels))
    for name, given in standard.items():
        levels = strata.column(strata.factor(name, "standard="))
        known = list(dict.fromkeys(levels))
        own = {
            as_text(level): check_number(f"The weight of {level!r}", weight, 0, closed=True)
            for level, weight in given.items()
        }
        for level in own:
            if level not in known:
                raise DataError(
                    f"standard= has a weight for {level!r}, which {name!r} does not have. Its "
                    f"levels are {listing(known, 10)}.{suggestion(level, known)}"
                )
        if absent := [level for level in known if level not in own]:
            raise DataError(f"standard= has no weight for {listing(absent)}. Give every level one.")
        if not any(own.values()):
            raise DataError(f"The weights of {name!r} in standard= are all 0. Correct them.")
        weights *= np.array([own[level] for level in levels]) / sum(own.values())
    return weights


def standardising_weights(
    strata: Strata, rows: dict[str, Array], standard: Standard, at_risk: Array
) -> Array:
    """Return the weights that turn sums into rates, for the rows' strata end to end."""
    members = np.concatenate(list(rows.values()))
    weight = _weights_of_levels(standard, strata)[members]
    level = np.zeros(len(strata.levels), dtype=int)
    for number, group in enumerate(strata.summed(list(standard))[1]):
        level[group] = number
    row = np.repeat(np.arange(len(rows)), list(map(len, rows.values())))
    # In the total, a level's rate pools several strata.
    _, first, cell = np.unique(
        row * len(level) + level[members], return_index=True, return_inverse=True
    )
    is_short = np.bincount(row[first], weight[first]) < 1 - EQUAL
    if is_short.any():
        raise DataError(
            f"{listing(np.array(list(rows), dtype=object)[is_short])} lacks a stratum for some "
            "level of the standard, so it has no standardised rate. Merge levels, or add that "
            "stratum to the data with counts of 0."
        )
    return weight / np.bincount(cell, at_risk[members])[cell]
