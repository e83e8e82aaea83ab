"""The right side of a formula as groups: the combinations of its factors' levels."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.formula.expressions import Evaluated, Expression, Scope
from capturerecap.data.formula.parsing import Formula
from capturerecap.data.formula.right_side import Covariates, RightSide
from capturerecap.data.strata import Factor, Strata, numbered
from capturerecap.numerics.arrays import Array
from capturerecap.storage import State


def as_categorical(code: str) -> str:
    """Return the code of a factor, written so that numbers are taken for labels."""
    return code if code.startswith("C(") else f"C({code})"


@dataclass(frozen=True)
class Grouping(RightSide):
    """The groups that occur in the data. Any numeric covariates of the formula play no part."""

    strata: Strata

    @classmethod
    def learn(
        cls,
        formula: Formula,
        evaluated_factors: Mapping[Expression, Evaluated],
        scope: Scope,
        values: Covariates,
        rows: int,
    ) -> tuple["Grouping", Array]:
        """Find the groups in the `values` of the rows that are kept, and number those rows."""
        own = {piece: values[piece.code] for piece in formula.right}
        factors = {piece: value for piece, value in own.items() if isinstance(value, Factor)}
        numbers, strata = numbered(list(factors.values()), rows)
        found = {piece: evaluated_factors[piece] for piece in factors}
        grouping = cls(
            levels={piece.code: [] for piece in factors},
            strata=strata,
            **cls.learnt_from(formula, found, scope),
        )
        return grouping, numbers

    def apply(
        self, frame: pd.DataFrame, eval_env: Any, factors: Sequence[str] | None = None
    ) -> Array:
        """Return the group of each new row, or -1 if the data had none like it.

        Given some `factors`, it is any group that agrees with the row in those.
        """
        factors = self.strata.factors if factors is None else factors
        if not factors or not len(frame):
            return np.zeros(len(frame), dtype=np.intp)
        needed = dataclasses.replace(self, levels={code: [] for code in factors})
        values = needed.values_in(frame, eval_env).values()
        labelled = [value.with_missing_level() for value in values if isinstance(value, Factor)]
        numbers, new = numbered(labelled, len(frame))
        places = [self.strata.factors.index(code) for code in factors]
        known = {
            tuple(levels[place] for place in places): group
            for group, levels in enumerate(self.strata.levels)
        }
        return np.array([known.get(levels, -1) for levels in new.levels])[numbers]

    def state(self) -> State:
        return super().state() | {"strata": self.strata.state()}

    @classmethod
    def from_state(cls, state: State) -> "Grouping":
        return super().from_state(state | {"strata": Strata(**state["strata"])})
