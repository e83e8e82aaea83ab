"""The formulas that a regression has beside its own, whose columns are read in the same pass."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from capturerecap.data.formula.expressions import Expression
from capturerecap.data.formula.parsing import Formula
from capturerecap.data.formula.request import DataRequest
from capturerecap.exceptions import DataError

# The functions that make a factor of one column.
_MAKE_FACTORS = ("C(", "pd.cut(", "pd.qcut(")


def one_sided(argument: str, text: object, eval_env: Any) -> Formula:
    """Parse an argument that is the right side of a formula, with or without its tilde."""
    if not isinstance(text, str):
        raise DataError(f"{argument}= must be a formula such as '~ age', not {text!r}.")
    formula = Formula.parse(text if "~" in text else f"~ {text}", eval_env)
    if formula.left:
        raise DataError(f"{argument}= has no left side. Write it as '~{text.partition('~')[2]}'.")
    return formula


def code_for(name: str, factors: Iterable[str]) -> str:
    """Return the code for a column's name: as it is among some factors, or else plainly.

    So "year" means ``C(year)`` where the formula has that.
    """
    pieces = [Expression(code) for code in factors]
    for piece in pieces:
        if name in (piece.code, piece.name):
            return piece.code
    for piece in pieces:
        if piece.code.startswith(_MAKE_FACTORS) and piece.operands[:1] == [name]:
            return piece.code
    return name if name.isidentifier() or name.endswith(")") else f"Q({name!r})"


@dataclass(frozen=True)
class FurtherFormulas:
    """Formulas by their roles: those that give model matrices, and those that give groups."""

    matrices: Mapping[str, Formula] = field(default_factory=dict)
    groupings: Mapping[str, Formula] = field(default_factory=dict)

    def added_to(self, request: DataRequest) -> DataRequest:
        """Return a request that reads their factors too."""
        own = request.formula
        right = list(own.right)
        variables = dict(own.variables)
        for formula in [*self.matrices.values(), *self.groupings.values()]:
            right += formula.right
            variables |= formula.variables
        whole = dataclasses.replace(own, right=tuple(dict.fromkeys(right)), variables=variables)
        return dataclasses.replace(request, formula=whole)


#: Makes them, knowing the model's own formula and the columns of the data.
ChooseFurther = Callable[[DataRequest, pd.DataFrame], FurtherFormulas]
