"""Counts that may belong to any of several cells, and the EM algorithm that shares them out.

A report is a count y and the set of cells that it could belong to. With cell means m, and M their
sum over a report's cells, the log likelihood is the sum of y log M, less the sum of m over the
cells that can be observed (Zwane and others, 2004).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.blocks import indicator_of

#: ``means_of(rows, tables)`` fits a model to the completed tables of those rows of a batch.
MeansOf = Callable[[Array, Array], Array]

#: EM has converged when no cell moves by more than this share of itself, plus one person.
TOLERANCE = 1e-9
# A fit's own noise can keep the change above that. Below this it stops once it no longer falls.
_NOISE = 1e-6
# A cell that is allocated less is on its way to 0, where an estimate may be infinite.
_NOBODY = 1e-6
# The relative rounding error of a log likelihood.
_ROUNDING = 1e-14
# Each cycle is three steps of EM.
_MOST_CYCLES = 300
# This is added to every mean, so that cells whose means are all 0 take equal shares.
_TINY = 1e-100


class Completed(NamedTuple):
    """A batch of tables at the maximum. The first two are (batch, strata, cells)."""

    counts: Array
    means: Array
    converged: Array

    def take(self, rows: Array) -> "Completed":
        """Select some of the tables."""
        return Completed(*(part[rows] for part in self))


@dataclass(frozen=True)
class Reports:
    """The sets of cells of one table. A batch of its `reported` counts is (batch, cells + sets)."""

    #: Those whose cell is known, (strata, cells).
    known: Array
    #: The others, (sets,), and each set's cells, (sets, strata x cells).
    counts: Array
    members: sparse.csr_array
    #: Marks the sets that stand for one history of a stratum in which a list did not operate.
    by_absence: Array
    #: Marks the cells of people whom only such a list would have seen, (strata x cells,).
    unobservable: Array

    @cached_property
    def reported(self) -> Array:
        """This table's counts: of every cell, and then of every set."""
        return np.append(self.known, self.counts)

    def sums(self, cells: Array) -> Array:
        """Sum a batch of tables over each set."""
        return (self.members @ cells.reshape(len(cells), -1).T).T

    @cached_property
    def _sets_of_cells(self) -> sparse.csr_array:
        """The transpose of `members`, which SciPy would otherwise build at every step."""
        return self.members.T.tocsr()

    def sums_by_cell(self, of_sets: Array) -> Array:
        """Sum a batch of values, one for each set, over the sets that each cell is in."""
        return (self._sets_of_cells @ of_sets.T).T

    def expectation(self, reported: Array, means: Array) -> Array:
        """Return the tables completed in proportion to `means`: the E step."""
        cells, means = self.known.size, means.reshape(len(means), -1) + _TINY
        rate = self.sums_by_cell(reported[:, cells:] / self.sums(means)) + self.unobservable
        allocated = means * rate
        completed = reported[:, :cells] + np.where(allocated < _NOBODY, 0, allocated)
        return completed.reshape(-1, *self.known.shape)

    def loglike(self, reported: Array, means: Array) -> Array:
        """Return the log likelihood of a batch of means, but for a constant."""
        flat = means.reshape(len(means), -1)
        fitted = np.hstack([flat, self.sums(flat)])
        return special.xlogy(reported, fitted).sum(1) - flat @ ~self.unobservable

    def _cycle(self, reported: Array, counts: Array, means_of: Callable[[Array], Array]) -> Array:
        """Return the means after two steps of EM and an extrapolation (SQUAREM)."""
        first = self.expectation(reported, means_of(counts))
        means = means_of(first)
        second = self.expectation(reported, means)
        step, bend = first - counts, second - 2 * first + counts
        squares = [(change**2 / (counts + 1)).sum((1, 2), keepdims=True) for change in (step, bend)]
        length = np.clip(np.nan_to_num(np.sqrt(squares[0] / squares[1])), 1, 1 / _NOISE)
        # A cell that reached 0 could never recover, so none falls more than tenfold.
        further = means_of(np.maximum(counts + 2 * length * step + length**2 * bend, second / 10))
        before = self.loglike(reported, means)
        better = self.loglike(reported, further) >= before - _ROUNDING * np.abs(before)
        return np.where(better[:, None, None], further, means)

    def _iterate(
        self, reported: Array, start: Array, rows: Array, means_of: MeansOf, tolerance: float
    ) -> Completed:
        """Run EM for the given rows of a batch. The others are left at `start`."""
        counts, means = start.copy(), start.copy()
        converged, last_change = np.ones(len(start), dtype=bool), np.full(len(rows), np.inf)
        for _ in range(_MOST_CYCLES):
            if not len(rows):
                break
            before = counts[rows]
            means[rows] = self._cycle(reported[rows], before, partial(means_of, rows))
            counts[rows] = self.expectation(reported[rows], means[rows])
            change = (np.abs(counts[rows] - before) / (before + 1)).max((1, 2))
            going = (change > tolerance) & ((change > _NOISE) | (change < last_change))
            rows, last_change = rows[going], change[going]
        converged[rows] = False
        return Completed(counts, means, converged)

    def _equal_shares(self, reported: Array) -> Array:
        return self.expectation(reported, np.ones((len(reported), self.known.size)))

    @ignore_float_errors
    def saturated(self, reported: Array) -> Completed:
        """Complete the tables with no model. For nested sets that is proportional allocation."""
        everyone, start = np.arange(len(reported)), self._equal_shares(reported)
        found = self._iterate(reported, start, everyone, lambda rows, x: x, TOLERANCE / 1000)
        return found._replace(means=found.counts)

    @ignore_float_errors
    def maximize(
        self,
        reported: Array,
        means_of: MeansOf,
        saturated: Completed | None = None,
        tolerance: float = TOLERANCE,
    ) -> Completed:
        """Complete the tables at a model's maximum likelihood."""
        saturated = saturated or self.saturated(reported)
        counts, fits_exactly = saturated.counts, np.zeros(len(reported), dtype=bool)
        if not self.by_absence.any():
            means = means_of(np.arange(len(reported)), counts)
            fits_exactly = (np.abs(means - counts) <= _NOISE * (counts + 1)).all((1, 2))
        # The start has no zero, since a zero never recovers.
        start = 0.99 * counts + 0.01 * self._equal_shares(reported)
        start[fits_exactly] = counts[fits_exactly]
        found = self._iterate(reported, start, np.flatnonzero(~fits_exactly), means_of, tolerance)
        return found._replace(converged=found.converged & (saturated.converged | ~fits_exactly))

    @ignore_float_errors
    def deviance(self, reported: Array, means: Array, saturated: Completed) -> Array:
        """Return twice the shortfall of the log likelihood from that of the saturated model."""
        shortfall = self.loglike(reported, saturated.means) - self.loglike(reported, means)
        return 2 * np.maximum(shortfall, 0)

    @cached_property
    def strata_of_sets(self) -> sparse.csr_array:
        """Mark the strata that each set reaches, (sets, strata)."""
        pairs, shape = self.members.tocoo(), (len(self.counts), len(self.known))
        reached = sparse.csr_array(
            (pairs.data, (pairs.row, pairs.col // self.known.shape[1])), shape
        )
        return sparse.csr_array(reached > 0, dtype=float)

    def known_members(self, groups: list[Array]) -> Array:
        """Count those who are known to be in each group of strata."""
        in_group = indicator_of(groups, len(self.known)).T
        reached = (self.strata_of_sets @ in_group).tocoo()
        inside = reached.data == np.diff(self.strata_of_sets.indptr)[reached.row]
        of_sets = np.bincount(reached.col, inside * self.counts[reached.row], len(groups))
        return self.known.sum(1) @ in_group + of_sets
