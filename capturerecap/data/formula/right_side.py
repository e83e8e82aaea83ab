"""The right side of a formula as a fit learnt it, so that it means the same on new rows."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from capturerecap.data.formula.expressions import Evaluated, Expression, Scope
from capturerecap.data.formula.parsing import Formula
from capturerecap.data.formula.variables import Saved, describe, found_again, supplied
from capturerecap.data.records.frames import column
from capturerecap.data.records.reading import as_covariate
from capturerecap.data.strata import Factor
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.messages import listing
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array
from capturerecap.storage import State

Covariates = dict[str, Factor | Array]
R = TypeVar("R", bound="RightSide")


@dataclass(frozen=True)
class RightSide:
    """What it takes to evaluate a formula's factors on new rows. It never changes once learnt."""

    formula: str
    #: For each factor, its levels or None if numeric, and what its transforms learnt.
    levels: dict[str, list[str] | None]
    transforms: dict[str, Sequence[Any]]
    #: Whether a factor's value in a row depends on the other rows; absent if not known.
    unsteady: dict[str, bool]
    #: The caller's variables that are not data, and descriptions of any that saving lost.
    variables: dict[str, Any]
    absent: dict[str, Saved] = field(default_factory=dict, kw_only=True)

    @staticmethod
    def learnt_from(formula: Formula, found: Mapping[Expression, Evaluated], scope: Scope) -> State:
        """Return every field but the levels, given the values of the factors."""
        mentioned = {name for piece in found for name in piece.names} | {"np", "pd"}
        return {
            "formula": formula.text,
            "transforms": {piece.code: value.transforms for piece, value in found.items()},
            "unsteady": {
                piece.code: piece.depends_on_other_rows(scope, value, value.transforms)
                for piece, value in found.items()
            },
            "variables": {
                name: copy.deepcopy(value) if isinstance(value, list | dict | np.ndarray) else value
                for name, value in formula.variables.items()
                if name in mentioned and (name not in scope.columns or callable(value))
            },
        }

    def values_in(self, frame: pd.DataFrame, eval_env: Any) -> Covariates:
        """Evaluate the factors. Variables that could not be saved come from `eval_env`."""
        variables = self.variables | supplied(self.absent, eval_env)
        pieces = [Expression(code) for code in self.levels]
        names = {name for piece in pieces for name in piece.operands if name in frame.columns}
        data = {name for name in names if name not in variables or callable(variables[name])}
        scope = Scope(
            frame.index, {name: column(frame, name) for name in data}, variables, frame.columns
        )
        values = {}
        for piece in pieces:
            learnt = self.transforms[piece.code]
            found = None if self.unsteady.get(piece.code) else piece.evaluate(scope, learnt)
            if found is None or (
                piece.code not in self.unsteady
                and piece.depends_on_other_rows(scope, found, learnt)
            ):
                raise DataError(
                    f"{piece.code!r} depends on which rows it is given, so on new rows it would "
                    "mean something else than in the fit. Use center(x), standardize(x) or fixed "
                    "cut points, or add it as a column first, and fit again."
                )
            values[piece.code] = as_covariate(
                piece.code, found, self.levels[piece.code] is not None
            )
        return values

    def state(self) -> State:
        """Return a plain description."""
        saved = {name: describe(value) for name, value in self.variables.items()}
        lost = [name for name, (kind, _) in saved.items() if kind == "lost"]
        if lost:
            warn(
                Note(
                    Kind.OTHER,
                    f"The formula uses {listing(lost)}, which cannot be saved.",
                    "The saved fit keeps its results, but will predict for new data only if given "
                    "the original in eval_env=.",
                    DataWarning,
                )
            )
        transforms = {
            code: [dict(getattr(one, "__dict__", one)) for one in learnt]
            for code, learnt in self.transforms.items()
        }
        fields = {name: value for name, value in vars(self).items() if name != "absent"}
        return fields | {"variables": self.absent | saved, "transforms": transforms}

    @classmethod
    def from_state(cls: type[R], state: State) -> R:
        """Undo `state`."""
        variables = found_again(state["variables"])
        absent = {
            name: saved for name, saved in state["variables"].items() if name not in variables
        }
        fields: State = state | {"variables": variables, "absent": absent}
        return cls(**fields)
