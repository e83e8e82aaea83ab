"""What N rests on, in a regression whose two lists could be explained by any size.

A person's histories, given being seen, tell two numbers, and the model has three: p1, p2 and alpha.
So p1 must be learnt from elsewhere. In Model I it comes from the reference group, and in Model II
from a covariate that moves p2, and neither p1 nor alpha. Failing those, the likelihood may still
have a sharp maximum, but only because the logit is curved, which nobody means to assume.
"""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special

from capturerecap.data.formula.expressions import Expression
from capturerecap.data.formula.model_matrix import ModelMatrix
from capturerecap.data.formula.right_side import RightSide
from capturerecap.intervals.thresholds import IDENTIFYING_LEVEL
from capturerecap.models.regression.bbm.groups import IN_REFERENCE
from capturerecap.models.regression.maximum import triangle_of
from capturerecap.numerics.arrays import Array, ratio
from capturerecap.numerics.tolerances import GUARD

# A column is explained by others if less than this share of its sum of squares is left.
_EXPLAINED = 1e-10
# Powers up to this one stand in for any smooth function of a covariate of p1.
_DEGREE = 3


class Identification(NamedTuple):
    """The verdict on one fit."""

    #: "reference" and "covariate" identify N. "weak" and "curvature" do not.
    basis: Literal["reference", "covariate", "weak", "curvature"]
    #: The terms that move p2 alone, and the p-value of their effect where it is least clear.
    terms: tuple[str, ...] = ()
    pvalue: float = np.nan

    @property
    def holds(self) -> bool:
        """Whether the data can bound N."""
        return self.basis in ("reference", "covariate")


class Rows(NamedTuple):
    """The distinct rows of a fit. Matrices are (columns, rows)."""

    of_p1: Array
    of_p2: Array
    #: The number of each row's alpha.
    group: Array
    caught: Array
    weights: Array

    def take(self, chosen: Array) -> "Rows":
        """Return the rows that are marked."""
        return self if chosen.all() else Rows(*(part[..., chosen] for part in self))


def _variables(codes: Iterable[str], side: RightSide) -> set[str]:
    """Return the columns of the data that some factors read."""
    return {name for code in codes for name in Expression(code).operands} - side.variables.keys()


def _range_of(gram: Array, scale: Array) -> Array:
    """Return B, with B B' a generalised inverse of the cross-products of columns of that scale."""
    scale = np.maximum(scale, GUARD)[:, None]
    values, vectors = np.linalg.eigh(gram / scale / scale.T)
    return vectors[:, values > _EXPLAINED] / np.sqrt(values[values > _EXPLAINED]) / scale


def _determine_p1(of_p1: Array, known: Array) -> bool:
    """Tell whether p1 in some rows fixes all its coefficients."""
    if known.sum() < len(of_p1):
        return False
    whole = triangle_of(of_p1)
    shares = linalg.svdvals(linalg.solve_triangular(whole, triangle_of(of_p1[:, known]).T, "T"))
    return bool(shares.min() ** 2 > _EXPLAINED)


def _within(cell: Array, weights: Array, columns: Array) -> Array:
    """Subtract each cell's weighted mean."""
    members = sparse.csr_array((weights, (cell, np.arange(len(cell)))))
    return columns - (members @ columns.T / np.bincount(cell, weights)[:, None]).T[:, cell]


def _sharing_p1(rows: Rows) -> Iterator[Array]:
    """Mark each set of groups whose levels of p1 the formula does not let differ."""
    groups, cell = np.unique(rows.group, return_inverse=True)
    ones = np.ones(len(cell))
    centred = rows.of_p1 - rows.of_p1.mean(1, keepdims=True)
    basis = _range_of(centred @ centred.T, np.linalg.norm(centred, axis=1)).T @ centred
    inside = _within(cell, ones, basis)
    values, vectors = np.linalg.eigh(inside @ inside.T)
    # These functions of p1's columns are constant within every group.
    levels = vectors[:, values < _EXPLAINED].T @ basis[:, np.unique(cell, return_index=True)[1]]
    distances = np.abs(levels[:, :, None] - levels[:, None]).sum(0) * np.sqrt(len(cell))
    first_alike = (distances < _EXPLAINED**0.5).argmax(0)
    for first in np.unique(first_alike):
        yield groups[first_alike == first]


def _left_unexplained(rows: Rows, is_factor: Array, is_excluded: Array) -> tuple[Array, Array]:
    """Return what p1's covariates and the groups leave of p2's other columns, and their scale."""
    cell = pd.factorize(rows.group)[0]
    for column in rows.of_p1[is_factor]:
        codes, levels = pd.factorize(column)
        cell = pd.factorize(cell * len(levels) + codes)[0]
    numbers = rows.of_p1[~is_factor]
    numbers = numbers - numbers.mean(1, keepdims=True)
    others = [rows.of_p2[~is_excluded], numbers]
    while len(others) <= _DEGREE:
        others.append(others[-1] * numbers)
    columns = np.vstack([rows.of_p2[is_excluded], *others])
    # Those that are the same for everyone become exactly 0.
    columns -= columns[:, :1].copy()
    scale = np.sqrt(np.square(columns) @ rows.weights)
    count = int(is_excluded.sum())
    own, given = np.split(_within(cell, rows.weights, columns), [count])
    weighted = given * rows.weights
    root = _range_of(weighted @ given.T, scale[count:])
    return own - (own @ weighted.T) @ root @ root.T @ given, scale[:count]


def _test_of_excluded(
    rows: Rows, is_factor: Array, is_excluded: Array, design_effect: float
) -> tuple[float, Array]:
    """Test that p2's own columns leave the histories alone, and mark those that were tested.

    It is the score test of a multinomial regression, which needs no estimate of alpha. For strata
    it is Pearson's test of homogeneity.
    """
    residuals, scale = _left_unexplained(rows, is_factor, is_excluded)
    weighted = residuals * rows.weights
    gram = weighted @ residuals.T
    root = _range_of(gram, scale)
    if not root.size:
        return np.nan, np.zeros(len(scale), dtype=bool)
    first, second = rows.caught
    histories = np.array([first & second, first & ~second, ~first & second], dtype=float)
    shares = histories @ rows.weights / rows.weights.sum()
    squares = np.square(root.T @ weighted @ histories.T).sum(0)
    statistic = ratio(np.where(shares > 0, squares, 0), shares).sum() / design_effect
    pvalue = float(special.chdtrc(2 * root.shape[1], statistic))
    return pvalue, np.diagonal(gram) > _EXPLAINED * scale**2


def identification_of(
    rows: Rows, p1: ModelMatrix, p2: ModelMatrix, of_alpha: Iterable[str], design_effect: float
) -> Identification:
    """Say what identifies N, given the model matrices and the factors that decide alpha."""
    is_reference = rows.group == IN_REFERENCE
    # The reference group tells p1 only where some of it is in both lists.
    known = is_reference & rows.caught.all(0)
    if is_reference.all() or _determine_p1(rows.of_p1, known):
        return Identification("reference")
    shared = _variables([*p1.levels, *of_alpha], p1)
    factors_of = p2.factors_of_terms
    term_of = np.array(p2.term_of_columns)
    is_excluded = np.array([bool(_variables(factors_of[term], p2) - shared) for term in term_of])
    factors_of = p1.factors_of_terms
    is_factor = np.array(
        [all(p1.levels[code] for code in factors_of[term]) for term in p1.term_of_columns]
    )
    free = rows.take(~is_reference)
    pvalues = []
    was_tested = np.zeros(is_excluded.sum(), dtype=bool)
    for groups in _sharing_p1(free) if is_excluded.any() else ():
        chosen = np.isin(rows.group, groups)
        pvalue, tested = _test_of_excluded(rows.take(chosen), is_factor, is_excluded, design_effect)
        was_tested |= tested
        pvalues.append(pvalue)
        if pvalue < IDENTIFYING_LEVEL:
            known |= chosen
    terms = tuple(dict.fromkeys(term_of[is_excluded][was_tested].tolist()))
    if _determine_p1(rows.of_p1, known):
        return Identification("covariate", terms, max(p for p in pvalues if p < IDENTIFYING_LEVEL))
    weak = [pvalue for pvalue in pvalues if pvalue >= IDENTIFYING_LEVEL]
    return Identification("weak", terms, max(weak)) if weak else Identification("curvature")
