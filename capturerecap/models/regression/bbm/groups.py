"""Who has which alpha: read ``alpha=`` and ``independent=``."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.arguments import EvalEnv
from capturerecap.data.formula.further import code_for, one_sided
from capturerecap.data.formula.grouping import Grouping, as_categorical
from capturerecap.data.formula.parsing import Formula
from capturerecap.data.groups import Reference, factors_named, read_reference, several
from capturerecap.data.strata import Strata
from capturerecap.exceptions import DataError
from capturerecap.messages import listing
from capturerecap.numerics.arrays import Array

#: The number of an individual's alpha, if the lists are independent for them.
IN_REFERENCE = -1
# Each alpha is a column of the regression.
_MOST_ALPHAS = 200


def _alpha_factors(alpha: str, eval_env: EvalEnv) -> list[str]:
    return [as_categorical(piece.code) for piece in one_sided("alpha", alpha, eval_env).right]


def grouping_formula(
    alpha: str, independent: Reference, own: Formula, eval_env: EvalEnv
) -> Formula:
    """Return a formula whose groups are each within the reference group, or within one alpha's."""
    right = [piece.code for piece in own.right]
    named = factors_named(independent)
    codes = [as_categorical(code_for(name, right)) for name in named]
    if independent is not None and not named:
        # A bare level may be of any of the formula's factors.
        codes = right
    codes += _alpha_factors(alpha, eval_env)
    return Formula.parse("~ " + " + ".join(["1", *codes]), eval_env)


def _without_repeats(strata: Strata) -> Strata:
    """Drop a factor that stands both as x and as C(x), so that a level is of one factor only."""
    codes = [as_categorical(code) for code in strata.factors]
    kept = [i for i, code in enumerate(codes) if code not in codes[:i]]
    return Strata(
        tuple(strata.factors[i] for i in kept),
        tuple(tuple(row[i] for i in kept) for row in strata.levels),
        tuple(strata.ranks[i] for i in kept),
    )


def _plain_reference(strata: Strata, independent: Any, marked: Array) -> Any:
    """Return ``independent=`` by the levels of its factors if it can be, and else by labels."""
    factors = [strata.factor(name, "independent=") for name in factors_named(independent)]
    if not factors:
        having = strata.factor_with(several(independent), "independent=")
        factors = [] if having is None else [having]
    if not factors:
        return list(np.array(strata.labels, dtype=object)[marked])
    return {strata.columns[i]: list(dict.fromkeys(strata.column(i)[marked])) for i in factors}


@dataclass(frozen=True)
class AlphaGroups:
    """The alphas, and which of them each group of a `Grouping` has."""

    grouping: Grouping
    #: The parameters' names.
    names: list[str]
    #: For each group, the number of its alpha, or `IN_REFERENCE`.
    number: Array
    #: ``independent=`` as plain values; None in Model II.
    independent: Any
    #: The codes of the factors that decide an individual's alpha.
    factors: list[str]

    @classmethod
    def read(cls, grouping: Grouping, alpha: str, independent: Reference) -> "AlphaGroups":
        """Check the two keywords against the groups in the data."""
        strata = _without_repeats(grouping.strata)
        categorical = [as_categorical(code) for code in strata.factors]
        of_alpha = [categorical.index(code) for code in _alpha_factors(alpha, {})]
        deciding = list(of_alpha)
        is_reference = np.zeros(len(strata.levels), dtype=bool)
        if independent is not None:
            if not strata.factors:
                raise DataError(
                    f"independent={independent!r} names no factor, and the formula has none. Name "
                    "the column too, as in independent={'sex': 'Female'}."
                )
            is_reference = read_reference(strata, independent)
            independent = _plain_reference(strata, independent, is_reference)
            named = independent if isinstance(independent, Mapping) else strata.factors
            deciding += [strata.factor(name) for name in named]
        labels = np.array([":".join(row[i] for i in of_alpha) for row in strata.levels], object)
        number = np.full(len(labels), IN_REFERENCE)
        number[~is_reference], distinct = pd.factorize(labels[~is_reference])
        if len(distinct) > _MOST_ALPHAS:
            raise DataError(
                f"alpha={alpha!r} makes {len(distinct):,} groups, over the limit of "
                f"{_MOST_ALPHAS}. Each value is a group, so cut a continuous covariate with pd.cut."
            )
        names = [f"alpha[{label}]" if of_alpha else "alpha" for label in distinct]
        factors = [strata.factors[i] for i in dict.fromkeys(deciding)]
        return cls(grouping, names, number, independent, factors)

    def groups_of(self, frame: pd.DataFrame, eval_env: EvalEnv) -> Array:
        """Return, for each new row, a group that has its alpha."""
        groups = self.grouping.apply(frame, eval_env, self.factors)
        if (groups < 0).any():
            raise DataError(
                f"The row at index {listing(frame.index[groups < 0][:1])} has a value of "
                f"{listing(self.factors)} that the model was not fitted to, so it has no alpha. "
                "Correct or remove it."
            )
        return groups

    def reference_in_words(self) -> str:
        """Say where the lists are independent."""
        if not isinstance(self.independent, Mapping):
            return f"in {listing(self.independent)}"
        parts = (f"{name} is {listing(levels)}" for name, levels in self.independent.items())
        return f"where {' and '.join(parts)}"
