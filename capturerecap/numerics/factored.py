"""The covariance of many sizes, kept as a diagonal and some terms of low rank or few entries."""

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.covariance import Covariance

Matrix: TypeAlias = Array | sparse.csr_array

# The relative residual at which a system of equations counts as solved.
_SOLVED = 1e-10


class Term(NamedTuple):
    """``factor @ core @ factor.T``. Without a core, it is ``factor @ factor.T``."""

    factor: Matrix
    core: Matrix | None = None

    def factor_times_core(self) -> Matrix:
        """Return the product of the first two matrices."""
        return self.factor if self.core is None else self.factor @ self.core


def _dense(matrix: Matrix) -> Array:
    return matrix.toarray() if isinstance(matrix, sparse.sparray) else matrix


def _of_pieces(loadings: Array, cores: Array, piece: Array) -> Term:
    """Give each independent piece of a fit its own columns of the loadings."""
    pieces, rank, _ = cores.shape
    columns = piece[:, None] * rank + np.arange(rank)
    rows = np.repeat(np.arange(len(piece)), rank)
    shape = len(piece), pieces * rank
    factor = sparse.csr_array((loadings.ravel(), (rows, columns.ravel())), shape)
    core = sparse.bsr_array((cores, np.arange(pieces), np.arange(pieces + 1)))
    return Term(factor, sparse.csr_array(core))


class FactoredCovariance(NamedTuple):
    """``diag(diagonal)`` plus the sum of the `terms`."""

    diagonal: Array
    terms: tuple[Term, ...] = ()

    @classmethod
    def of_sums(cls, covariance: Covariance, members: sparse.csr_array) -> "FactoredCovariance":
        """Return the covariance of sums of one fit's sizes, given as (sums, strata).

        The sums have no stratum in common, or else the covariance has no blocks.
        """
        strata = members.shape[1]
        loadings = covariance.loadings[0, :strata]
        terms = []
        if loadings.size and covariance.piece is None:
            terms.append(Term(loadings, covariance.core[0]))
        elif loadings.size and covariance.piece is not None:
            terms.append(_of_pieces(loadings, covariance.core[0], covariance.piece[:strata]))
        if covariance.cov_factor is not None:
            terms.append(Term(covariance.cov_factor[:strata]))
        if covariance.added is not None:
            terms.append(Term(covariance.added.factor[:strata], covariance.added.core))
        summed = tuple(Term(members @ factor, core) for factor, core in terms)
        return cls(members @ covariance.blocks[0, :, 0, 0], summed)

    @classmethod
    @ignore_float_errors
    def of_draws(cls, draws: Array) -> "FactoredCovariance":
        """Return the covariance of the finite ones among some draws, (draws, sizes)."""
        is_finite = np.isfinite(draws)
        count = is_finite.sum(0)
        values = np.where(is_finite, draws, 0)
        deviations = (values - values.sum(0) / count) * is_finite / np.sqrt(count - 1)
        return cls(np.zeros(len(count)), (Term(np.nan_to_num(deviations.T)),))

    def plus_diagonal(self, variances: Array) -> "FactoredCovariance":
        """Add independent errors."""
        return self._replace(diagonal=self.diagonal + variances)

    def variances_of(self, weights: sparse.csr_array) -> Array:
        """Return the variance of each weighted sum, given as (sums, sizes)."""
        variances = (weights * weights) @ self.diagonal
        for factor, core in self.terms:
            term = Term(weights @ factor, core)
            variances += np.ravel((term.factor_times_core() * term.factor).sum(axis=1))
        return np.maximum(variances, 0)

    def covariance_of(self, weights: Matrix) -> Array:
        """Return the covariance, (sums, sums), of weighted sums that are given as (sums, sizes)."""
        covariance = _dense((weights * self.diagonal) @ weights.T)
        for factor, core in self.terms:
            term = Term(weights @ factor, core)
            covariance += _dense(term.factor_times_core() @ term.factor.T)
        return covariance

    def solve(self, columns: Array) -> Array:
        """Return the inverse of the covariance times some columns, by conjugate gradients."""
        count = len(self.diagonal)
        scale = 1 / self.variances_of(sparse.csr_array(sparse.identity(count)))
        if not self.terms:
            return columns * scale[:, None]
        products = [(term.factor_times_core(), term.factor.T) for term in self.terms]

        def times(vector: Array) -> Array:
            return self.diagonal * vector + sum(left @ (right @ vector) for left, right in products)

        operator = linalg.LinearOperator((count, count), times, dtype=float)
        jacobi = linalg.LinearOperator((count, count), lambda vector: scale * vector, dtype=float)
        return np.column_stack(
            [linalg.cg(operator, column, rtol=_SOLVED, M=jacobi)[0] for column in columns.T]
        )
