"""The regression design of Huggins' model, built by patsy and stored without it."""

import ast
import importlib
import types
from typing import Any

import numpy as np
import pandas as pd
import patsy

from capturerecap.data import formula as formulas
from capturerecap.data.formula import Formula
from capturerecap.data.strata import MISSING_LEVEL, Factor
from capturerecap.estimation.arrays import Array
from capturerecap.exceptions import DataError
from capturerecap.messages import counted, listing
from capturerecap.storage import State

_MOST_COLUMNS = 500
_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal")


class _Variable:
    """One factor of the formula. To patsy it is a lookup of values already evaluated,
    because patsy takes 8 microseconds a row over text."""

    origin = None

    def __init__(self, code: str) -> None:
        self.factor, self.state = patsy.EvalFactor(code), {}  # type: ignore[var-annotated]
        self.levels: list[str] | None = None
        self.contrast: Any = None

    def name(self) -> str:
        return str(self.factor.code)

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, data: dict[str, Any]) -> Any:
        return data[self.name()]

    def read(self, frame: pd.DataFrame) -> Factor | Array:
        """Evaluate on `frame`: a `Factor` if categorical, and otherwise (rows, columns) floats."""
        code = self.name()
        if formulas.plain_name(code) in frame.columns:
            value = formulas.column(frame, formulas.plain_name(code))
        else:
            with np.errstate(all="ignore"):
                value = formulas.evaluate(self.factor, self.state, frame)
        if formulas.is_boxed(value):
            self.contrast = value.contrast
            return Factor.read(formulas.unboxed(value, frame, code))
        if np.ndim(value) == 2 and len(value) == len(frame):
            return np.asarray(value, dtype=float)
        series = formulas.aligned(value, frame, code)
        if series.dtype == object:
            series = series.infer_objects()
        numeric = series.dtype.kind in "iuf" or pd.api.types.infer_dtype(series) in _NUMERIC
        if numeric and self.levels is None:
            return series.to_numpy(dtype=float, na_value=np.nan)[:, None]
        return Factor.read(series)


def _plain(value: Any) -> tuple[str, Any]:
    """Describe a variable of the caller's so that it can be found again."""
    if isinstance(value, types.ModuleType):
        return "module", value.__name__
    if isinstance(value, np.ufunc):
        return "attribute", ("numpy", value.__name__)
    if callable(value):
        return "attribute", (getattr(value, "__module__", ""), getattr(value, "__qualname__", ""))
    try:
        plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        return "array" if isinstance(value, np.ndarray) else "value", ast.literal_eval(repr(plain))
    except (ValueError, SyntaxError):
        return "lost", None


def _found_again(described: dict[str, tuple[str, Any]]) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    for name, (kind, value) in described.items():
        try:
            if kind == "module":
                variables[name] = importlib.import_module(value)
            elif kind == "attribute":
                variables[name] = getattr(importlib.import_module(value[0]), value[1])
            elif kind != "lost":
                variables[name] = np.array(value) if kind == "array" else value
        except (ImportError, AttributeError, ValueError):
            continue
    return variables


class Design:
    """The right side of a formula as columns of numbers.

    Attributes
    ----------
    names : list of str
        The columns' names.
    """

    def __init__(self, formula: Formula) -> None:
        self.formula = formula
        self.variables = {code: _Variable(code) for code in formula.right}
        self.names: list[str] = []
        # For each run of columns: the factors multiplied, with the contrasts of the categorical.
        self._products: list[list[tuple[str, Array | None]]] = []

    def read(self, frame: pd.DataFrame) -> dict[str, Factor | Array]:
        """Evaluate the factors on the data to be fitted, which stateful transforms learn from."""
        for code, variable in self.variables.items():
            # One missing value would otherwise make a mean, and so every row, missing.
            used = [
                name for name in dict.fromkeys(formulas.names_in(code)) if name in frame.columns
            ]
            complete = frame[used].dropna() if "(" in code and used else frame
            formulas.memorise(variable.factor, variable.state, self.formula.variables, complete)
        return {code: variable.read(frame) for code, variable in self.variables.items()}

    def learn(self, values: dict[str, Factor | Array]) -> None:
        """Settle the levels and the columns, from the rows that are kept."""
        sample: dict[str, Any] = {}
        for code, value in values.items():
            variable = self.variables[code]
            if isinstance(value, Factor):
                labels = list(value.ranks)
                used = [labels[index] for index in np.flatnonzero(np.bincount(value.codes))]
                variable.levels = sorted(used, key=value.ranks.__getitem__)
                if len(used) > _MOST_COLUMNS:
                    raise DataError(
                        f"{code!r} has {len(used):,} levels, over the limit of {_MOST_COLUMNS}. "
                        "If it is a number stored as text, convert it; otherwise group it."
                    )
                _refuse_numbers_as_text(code, value, used)
                levels = [_natural(label, value) for label in variable.levels]
                sample[code] = patsy.builtins.C(levels[:1], variable.contrast, levels)
            else:
                sample[code] = value[:1]
        terms = [
            patsy.Term([self.variables[factor.code] for factor in term.factors])
            for term in patsy.ModelDesc.from_formula(self.formula.text).rhs_termlist
        ]
        try:
            info = patsy.design_matrix_builders([terms], lambda: iter([sample]), eval_env=0)[0]
        except patsy.PatsyError as error:
            raise DataError(f"Cannot build the regression: {error}. Check the formula.") from error
        self.names = list(info.column_names)
        if not 0 < len(self.names) <= _MOST_COLUMNS:
            raise DataError(
                f"The regression has {len(self.names):,} columns, and needs 1 to {_MOST_COLUMNS}. "
                "Use '~ 1' for no covariates, or simplify the formula."
            )
        self._products = [
            [
                (
                    f.name(),
                    part.contrast_matrices[f].matrix if f in part.contrast_matrices else None,
                )
                for f in part.factors
            ]
            for parts in info.term_codings.values()
            for part in parts
        ]

    def _level_numbers(self, code: str, factor: Factor) -> Array:
        levels = self.variables[code].levels or []
        if MISSING_LEVEL in levels:
            factor = factor.with_missing_level()
        labels = list(factor.ranks)
        numbers = np.array([*(levels.index(x) if x in levels else -2 for x in labels), -1])[
            factor.codes
        ]
        if (numbers == -2).any():
            new = [labels[index] for index in np.unique(factor.codes[numbers == -2])]
            raise DataError(
                f"{code!r} has the level {listing(new)}, which the model was not fitted to. Its "
                f"levels are {listing(levels)}."
            )
        return numbers

    def matrix(self, values: dict[str, Factor | Array], rows: int) -> Array:
        """Return the design as (columns, rows)."""
        blocks = []
        coded = {}
        for code, value in values.items():
            if isinstance(value, Factor) != (self.variables[code].levels is not None):
                raise DataError(
                    f"{code!r} was a number when the model was fitted. Convert it to one."
                )
            coded[code] = self._level_numbers(code, value) if isinstance(value, Factor) else value.T
            gaps = coded[code] < 0 if isinstance(value, Factor) else ~np.isfinite(value).all(1)
            if gaps.any():
                raise DataError(
                    f"{code!r} is missing or infinite in {counted(int(gaps.sum()), 'row')}. "
                    "Correct or remove those rows."
                )
        for product in self._products:
            block = np.ones((1, rows))
            for code, contrast in product:
                part = coded[code] if contrast is None else contrast.T[:, coded[code]]
                # As in patsy, the first factor's columns vary fastest.
                block = (part[:, None, :] * block).reshape(-1, rows)
            blocks.append(block)
        return np.concatenate(blocks)

    def apply(self, frame: pd.DataFrame, eval_env: Any) -> Array:
        """Return the design of new data. Variables that could not be saved come from `eval_env`."""
        variables = Formula.parse(self.formula.text, eval_env).variables | self.formula.variables
        values = {}
        for code, variable in self.variables.items():
            learnt = variable.state.get("transforms", {})
            variable.factor.memorize_passes_needed(
                variable.state, patsy.EvalEnvironment([variables])
            )
            for name, transform in variable.state["transforms"].items():
                vars(transform).update(
                    learnt[name] if isinstance(learnt[name], dict) else vars(learnt[name])
                )
            values[code] = variable.read(frame)
        return self.matrix(values, len(frame))

    def state(self) -> State:
        """Return a plain description of the design."""
        learnt = {
            code: {
                name: transform if isinstance(transform, dict) else dict(vars(transform))
                for name, transform in variable.state["transforms"].items()
            }
            for code, variable in self.variables.items()
        }
        return {
            "formula": self.formula.text,
            "variables": {name: _plain(value) for name, value in self.formula.variables.items()},
            "names": self.names,
            "products": self._products,
            "levels": {code: variable.levels for code, variable in self.variables.items()},
            "transforms": learnt,
        }

    @classmethod
    def from_state(cls, state: State) -> "Design":
        """Undo `state`."""
        design = cls(Formula.parse(state["formula"], _found_again(state["variables"])))
        design.names, design._products = state["names"], state["products"]
        for code, variable in design.variables.items():
            variable.levels = state["levels"][code]
            variable.state["transforms"] = state["transforms"][code]
        return design


def _refuse_numbers_as_text(code: str, factor: Factor, levels: list[str]) -> None:
    """Refuse a covariate that one stray word has turned from numbers into categories."""
    texts = pd.Series([level for level in levels if factor.ranks[level][0] == 2], dtype=object)
    is_number = np.isfinite(pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float))
    numbers = len(levels) - len(texts) + is_number.sum()
    if len(texts) and numbers > max(10, len(levels) / 2) and not code.startswith("C("):
        cause = "stored as text" if is_number.all() else f"and also {listing(texts[~is_number])}"
        raise DataError(
            f"{code!r} has numbers {cause}, so each value would get its own coefficient. Make "
            f"it numeric, or write C({code}) if these are categories."
        )


def _natural(label: str, factor: Factor) -> Any:
    """Return a level as the number it was, so that Treatment(2) and Poly find it."""
    if factor.ranks[label][0] != 1:
        return label
    try:
        return ast.literal_eval(label)
    except (ValueError, SyntaxError):
        return label
