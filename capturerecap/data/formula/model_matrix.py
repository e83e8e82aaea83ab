"""The model matrix of a formula's right side, coded by patsy and stored without it."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from capturerecap.data.formula.expressions import Evaluated, Expression, Scope
from capturerecap.data.formula.parsing import Formula, read_terms
from capturerecap.data.formula.right_side import Covariates, RightSide
from capturerecap.data.records.reading import as_covariate
from capturerecap.data.records.values import reads_as_number
from capturerecap.data.strata import MISSING_LEVEL, Factor
from capturerecap.exceptions import DataError
from capturerecap.messages import counted, listing
from capturerecap.numerics.arrays import Array, slices

# A Newton step costs the rows times the square of the columns.
_MOST_COLUMNS = 500

#: A run of columns: the factors multiplied, with the contrasts of the categorical.
Product = list[tuple[str, Array | None]]


class _Lookup:
    """A factor as patsy needs it to code the columns: values already evaluated, by name.

    Patsy itself would take 8 microseconds a row over text.
    """

    origin = None

    def __init__(self, code: str) -> None:
        self.code = code

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, data: dict[str, Any]) -> Any:
        return data[self.code]


def _levels(code: str, factor: Factor) -> list[str]:
    labels = list(factor.ranks)
    used = [labels[index] for index in np.flatnonzero(np.bincount(factor.codes))]
    if len(used) > _MOST_COLUMNS:
        raise DataError(
            f"{code!r} has {len(used):,} levels, over the limit of {_MOST_COLUMNS}. "
            "If it is a number stored as text, convert it; otherwise group it."
        )
    _refuse_numbers_as_text(code, factor, used)
    return sorted(used, key=factor.ranks.__getitem__)


def _coding(formula: str, examples: dict[str, Any]) -> patsy.DesignInfo:
    lookups = {code: _Lookup(code) for code in examples}
    terms = [
        patsy.Term([lookups[factor.code] for factor in term.factors])
        for term in patsy.ModelDesc.from_formula(formula).rhs_termlist
    ]
    try:
        info = patsy.design_matrix_builders([terms], lambda: iter([examples]), eval_env=0)[0]
    except patsy.PatsyError as error:
        raise DataError(f"Cannot build the regression: {error}. Check the formula.") from error
    if not 0 < len(info.column_names) <= _MOST_COLUMNS:
        raise DataError(
            f"The regression has {len(info.column_names):,} columns, and needs 1 to "
            f"{_MOST_COLUMNS}. Use '~ 1' for no covariates, or simplify the formula."
        )
    return info


@dataclass(frozen=True)
class ModelMatrix(RightSide):
    """The right side of a formula as columns of numbers."""

    names: list[str]
    #: The positions of each term's columns.
    terms: dict[str, list[int]]
    products: list[Product]

    @classmethod
    def learn(
        cls,
        formula: Formula,
        evaluated_factors: Mapping[Expression, Evaluated],
        scope: Scope,
        values: Covariates,
    ) -> "ModelMatrix":
        """Settle the levels and the columns, from the `values` of the rows that are kept."""
        found = {piece: evaluated_factors[piece] for piece in formula.right}
        levels: dict[str, list[str] | None] = {}
        examples = {}
        for piece, evaluated in found.items():
            value, levels[piece.code] = values[piece.code], None
            if isinstance(value, Factor):
                levels[piece.code] = labels = _levels(piece.code, value)
                natural = [_natural(label, value) for label in labels]
                examples[piece.code] = patsy.builtins.C(natural[:1], evaluated.contrast, natural)
            else:
                examples[piece.code] = value[:1]
        info = _coding(formula.text, examples)
        products = [
            [
                (f.name(), getattr(part.contrast_matrices.get(f), "matrix", None))
                for f in part.factors
            ]
            for parts in info.term_codings.values()
            for part in parts
        ]
        return cls(
            levels=levels,
            names=list(info.column_names),
            terms={
                name: list(range(part.start, part.stop))
                for name, part in info.term_name_slices.items()
            },
            products=products,
            **cls.learnt_from(formula, found, scope),
        )

    @classmethod
    def of_strata(
        cls, formula: Formula, right: list[Evaluated], scope: Scope
    ) -> tuple["ModelMatrix", Array]:
        """Learn from a row for each stratum, and return the matrix too, as (strata, columns)."""
        values = {
            piece.code: as_covariate(piece.code, found)
            for piece, found in zip(formula.right, right, strict=True)
        }
        terms = cls.learn(formula, dict(zip(formula.right, right, strict=True)), scope, values)
        return terms, terms.matrix(values, len(scope.index)).T

    @property
    def factors_of_terms(self) -> dict[str, list[str]]:
        """The codes of the factors that each term multiplies."""
        terms = read_terms(self.formula).rhs_termlist
        return {term.name(): [factor.code for factor in term.factors] for term in terms}

    @property
    def term_of_columns(self) -> list[str]:
        """The term to which each column belongs."""
        owners = {column: term for term, columns in self.terms.items() for column in columns}
        return [owners[column] for column in range(len(self.names))]

    def _level_numbers(self, code: str, factor: Factor) -> Array:
        levels = self.levels[code] or []
        if MISSING_LEVEL in levels:
            factor = factor.with_missing_level()
        labels, places = list(factor.ranks), {level: i for i, level in enumerate(levels)}
        numbers = np.array([*(places.get(x, -2) for x in labels), -1])[factor.codes]
        if (numbers == -2).any():
            new = [labels[index] for index in np.unique(factor.codes[numbers == -2])]
            raise DataError(
                f"{code!r} has the level {listing(new)}, which the model was not fitted to. Its "
                f"levels are {listing(levels)}."
            )
        return numbers

    def matrix(self, values: Covariates, rows: int) -> Array:
        """Return the matrix as (columns, rows)."""
        coded = {}
        for code in self.levels:
            value = values[code]
            if isinstance(value, Factor) != (self.levels[code] is not None):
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
        matrix = np.empty((len(self.names), rows))
        for piece in slices(rows, len(self.names), 2**20):
            blocks = []
            for product in self.products:
                block = np.ones((1, piece.stop - piece.start))
                for code, contrast in product:
                    part = (
                        coded[code][:, piece]
                        if contrast is None
                        else contrast.T[:, coded[code][piece]]
                    )
                    # As in patsy, the first factor's columns vary fastest.
                    block = (part[:, None, :] * block).reshape(-1, block.shape[1])
                blocks.append(block)
            matrix[:, piece] = np.concatenate(blocks)
        return matrix

    def apply(self, frame: pd.DataFrame, eval_env: Any) -> Array:
        """Return the matrix of new data. Variables that could not be saved come from `eval_env`."""
        if not len(frame):
            return np.empty((len(self.names), 0))
        return self.matrix(self.values_in(frame, eval_env), len(frame))


def _refuse_numbers_as_text(code: str, factor: Factor, levels: list[str]) -> None:
    """Refuse a covariate that one stray word has turned from numbers into categories."""
    texts = pd.Series([level for level in levels if factor.ranks[level][0] == 2], dtype=object)
    is_number = reads_as_number(texts)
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
