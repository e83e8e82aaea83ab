"""The error that comes of not knowing which cell some people are in.

Let C = L L' be the multinomial covariance of the allocation, g the change in an estimate along the
columns of L, and K = L' D with D the change in the log means. The allocation adds g' (I - K)⁻¹ g
to the estimate's variance, and K's largest eigenvalue is the share of information lost.

Here L has a column for each pair of a set and one of its cells. Each set's total is fixed, which
is a constraint on those columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from capturerecap.data.reports import Reports
from capturerecap.exceptions import DataError
from capturerecap.memory import Limit
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio
from capturerecap.numerics.blocks import blocks_of, inverse_by_blocks
from capturerecap.numerics.covariance import SparseCovariance
from capturerecap.uncertainty.derivatives import Derivatives

#: Within this of losing all the information, a fit counts as not identified.
NEARLY_ALL = 1e-4
# This is added to the diagonal of I - K, so that no block is singular by itself. The variance is
# then too small by about this share, and less would lose more than that to rounding.
_RIDGE = 1e-6
# The largest set, in cells, whose constraint goes into the blocks: the cheapest of these is used.
_LARGEST_IN_BLOCKS = (4, 16, 64, 256)
_MOST_ENTRIES = Limit(2 * 10**7)
# Up to this many columns, K is treated as one dense matrix.
_FEW_COLUMNS = 100


@dataclass(frozen=True)
class LostLabels:
    """How a complete table turns into reports. For a bootstrap, it follows the draw of a table."""

    reports: Reports
    #: The fitted means of the complete table.
    means: Array

    def deviations(self, statistic: object, counts: Array) -> Iterator[Array]:
        """Yield nothing: `AllocationVariance` has this source's covariance."""
        return iter(())

    @ignore_float_errors
    def resample(self, counts: Array, n: int, rng: np.random.Generator) -> Array:
        """Let the people of `n` tables lose their labels, at the rate fitted for each set."""
        reports, by_cell = self.reports, self.reports.members.tocsc()
        rate = ratio(reports.counts, reports.sums(self.means[None])[0])
        # Whoever keeps their labels, in a stratum with an absent list, is in one of its own sets.
        rate[reports.by_absence] = 0
        left = counts.reshape(n, -1).astype(np.int64)
        chance_left, lost = np.ones(left.shape[1]), np.zeros((len(rate), n))
        sets_of_cell = np.diff(by_cell.indptr)
        for turn in range(sets_of_cell.max()):
            cells = np.flatnonzero(sets_of_cell > turn)
            own = by_cell.indices[by_cell.indptr[cells] + turn]
            taken = rng.binomial(left[:, cells], np.fmin(ratio(rate[own], chance_left[cells]), 1))
            np.add.at(lost, own, taken.T)
            left[:, cells] -= taken
            chance_left[cells] = np.maximum(chance_left[cells] - rate[own], 0)
        pooled = reports.by_absence @ reports.members + reports.unobservable > 0
        return np.hstack([left * ~pooled, lost.T + reports.sums(left) * reports.by_absence])


class AllocationVariance:
    """The covariance that an allocation adds to a fit's parameters."""

    @ignore_float_errors
    def __init__(self, reports: Reports, counts: Array, means: Array) -> None:
        pairs, means = reports.members.tocoo(), means.ravel()
        share = ratio(means[pairs.col], reports.sums(means[None])[0, pairs.row])
        # A cell that was allocated nobody is on its bound, and held there.
        free = (counts.ravel() > reports.known.ravel())[pairs.col] & (reports.counts[pairs.row] > 0)
        free &= (share > 0) & (np.bincount(pairs.row, free * (share > 0))[pairs.row] > 1)
        owner, share = pairs.row[free], share[free]
        unobservable = np.flatnonzero(reports.unobservable & (counts.ravel() > 0))
        cell = np.append(pairs.col[free], unobservable)
        root = np.sqrt(np.append(reports.counts[owner] * share, means[unobservable]))
        column, owner = np.arange(len(cell)), np.unique(owner, return_inverse=True)[1]
        #: The cells in which the fit is to be differentiated.
        self.cells = np.unique(cell)
        self._roots = sparse.csr_array((root, (cell, column)), (counts.size, len(cell)))
        unit = np.sqrt(share / np.bincount(owner, share)[owner])
        shape = len(cell), owner.max(initial=-1) + 1
        self._constraints = sparse.csc_array((unit, (column[: len(owner)], owner)), shape)

    def given(self, derivatives: Derivatives) -> "AllocationError":
        """Combine this with the derivatives of a fit."""
        roots = self._roots
        local = roots.T @ derivatives.of_log_means @ roots
        return AllocationError(
            sparse.csr_array(derivatives.of_params @ roots),
            sparse.csr_array((local + local.T) / 2),
            derivatives.loadings,
            roots.T @ derivatives.shared,
            self._constraints,
        )


@dataclass(frozen=True)
class AllocationError:
    """g is ``of_params + loadings @ shared.T``, and K is ``local + shared @ shared.T``."""

    of_params: sparse.csr_array
    local: sparse.csr_array
    loadings: Array
    shared: Array
    #: A unit vector for each set, to which its allocation's errors are orthogonal.
    constraints: sparse.csc_array

    def _times_k(self, vectors: Array) -> Array:
        def projected(values: Array) -> Array:
            return values - self.constraints @ (self.constraints.T @ values)

        vectors = projected(vectors)
        return projected(self.local @ vectors + self.shared @ (self.shared.T @ vectors))

    @cached_property
    def information_lost(self) -> float:
        """K's largest eigenvalue: the share of information lost, in the worst direction."""
        columns = self.local.shape[0]
        if columns <= _FEW_COLUMNS:
            largest = np.linalg.eigvalsh(self._times_k(np.eye(columns)))[-1]
        else:
            operator = linalg.LinearOperator((columns, columns), self._times_k, dtype=float)
            start = np.random.default_rng(0).normal(size=columns)
            largest = linalg.eigsh(operator, 1, which="LA", v0=start, tol=NEARLY_ALL / 10)[0][0]
        return float(np.clip(largest, 0, 1))

    @property
    def is_identified(self) -> bool:
        """Whether the data determine the allocation."""
        return self.information_lost < 1 - NEARLY_ALL

    def _bordered(self, in_blocks: Array, ridge: float) -> sparse.csr_array:
        """Return I - K without its shared part, bordered by the constraints of the small sets."""
        border = self.constraints[:, np.flatnonzero(in_blocks)]
        own = sparse.identity(self.local.shape[0]) * (1 + ridge) - self.local
        if not in_blocks.any():
            return sparse.csr_array(own)
        return sparse.csr_array(sparse.bmat([[own, border], [border.T, None]]))

    @cached_property
    def _in_blocks(self) -> Array:
        """Mark the sets that are small enough to join the blocks. Each other adds to the rank."""
        sizes, costs = np.diff(self.constraints.indptr), {}
        if self.local.shape[0] <= _FEW_COLUMNS:
            return sizes > 0
        for largest in _LARGEST_IN_BLOCKS:
            in_blocks = sizes <= largest
            if in_blocks.tobytes() not in costs:
                blocks = np.bincount(blocks_of(self._bordered(in_blocks, _RIDGE)))
                rank = (~in_blocks).sum() + self.shared.shape[1]
                costs[in_blocks.tobytes()] = blocks @ blocks + rank * sum(self.of_params.shape)
        best = min(costs, key=costs.__getitem__)
        if _MOST_ENTRIES.exceeded_by(costs[best]):
            raise DataError(
                f"The errors of this allocation need {costs[best]:,} numbers, over the limit of "
                f"{_MOST_ENTRIES.here:,}. Use fewer strata."
            )
        return np.frombuffer(best, dtype=bool)

    def _covariance(self, ridge: float) -> SparseCovariance:
        """Invert the blocks, and bring in the rest by Woodbury's identity."""
        columns, rank = self.shared.shape
        inverse = inverse_by_blocks(self._bordered(self._in_blocks, ridge))[:columns, :columns]
        large = self.constraints[:, np.flatnonzero(~self._in_blocks)].toarray()
        rest = np.hstack([self.shared, large])
        solved = inverse @ rest
        inner, first = rest.T @ solved, np.eye(rest.shape[1])[:, :rank]
        update = np.linalg.inv(inner - first @ first.T)
        crossed = first - update @ inner @ first
        core = np.block([[-update, crossed], [crossed.T, first.T @ inner @ crossed]])
        dense = sparse.csr_array(np.hstack([self.of_params @ solved, self.loadings]))
        return SparseCovariance(
            sparse.csr_array(sparse.hstack([self.of_params, dense])),
            sparse.csr_array(sparse.block_diag([inverse, sparse.csr_array(core)])),
        )

    @cached_property
    def covariance(self) -> SparseCovariance:
        """What the allocation adds. It means nothing for an estimate that is `unidentified`."""
        return self._covariance(_RIDGE if self.is_identified else 2 * NEARLY_ALL)

    def unidentified(self, groups: list[Array]) -> Array:
        """Mark the sums of parameters that depend on where EM started.

        The variance of such a sum is held finite by the ridge alone, so it falls as that grows.
        """
        if self.is_identified:
            return np.zeros(len(groups), dtype=bool)
        steadier = self._covariance(20 * NEARLY_ALL).variances(groups)
        return self.covariance.variances(groups) > 1.5 * steadier + NEARLY_ALL**2
