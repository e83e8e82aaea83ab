"""Many log-linear fits to incomplete tables at once, by Newton's method on the reports.

EM fits the whole model at every step, and crawls where a term is barely identified. Here the step
uses the observed information, plus a multiple of the complete table's (Levenberg and Marquardt).
A large multiple gives a short step of EM, and it falls while the likelihood rises.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from capturerecap.data.reports import Completed, Reports
from capturerecap.models.many_lists.loglinear.poisson import CrossProducts
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio, slices
from capturerecap.numerics.tolerances import EQUAL, GUARD

#: With more coefficients than this, the strata's own included, a step costs more than EM does.
MOST_COEFFICIENTS = 150
# The multiple at the start and at the least, and the factor by which it changes.
_FIRST_MULTIPLE = 0.3
_LEAST_MULTIPLE = 1e-8
_FACTOR = 10.0
# A search has converged if, with a multiple below this, a step would gain next to nothing.
_LOW_MULTIPLE = 1e-4
_LAST_GAIN = 1e-12
# One that creeps towards a maximum at infinity ends when so many steps gain under its tolerance.
_STEPS_COMPARED = 10
# No step moves a log mean by more than this.
_LONGEST_STEP = 3.0
_MOST_STEPS = 300


class ReportsRegression:
    """A model matrix for all the cells of a table, of which each fit takes some columns."""

    def __init__(self, reports: Reports, matrix: Array, offset: Array) -> None:
        self.reports = reports
        self.products = CrossProducts(matrix / np.maximum(np.abs(matrix).max(0), GUARD))
        self.offset = offset
        cells, width = matrix.shape
        #: The size of the largest array that one fit needs.
        self._size_per_fit = max(width * max(width, len(reports.counts)), cells)

    @cached_property
    def _rows_of_sets(self) -> sparse.csr_array:
        """Turn the cells' means into each set's sum of rows of the model matrix."""
        pairs = self.reports.members.tocoo()
        cells, width = self.products.matrix.shape
        rows = self.products.matrix[pairs.col]
        pair, column = np.nonzero(rows)
        places = pairs.row[pair] * width + column, pairs.col[pair]
        return sparse.csr_array((rows[pair, column], places), (pairs.shape[0] * width, cells))

    def _means(self, beta: Array) -> Array:
        return np.exp(beta @ self.products.matrix.T + self.offset)

    def _step(
        self, reported: Array, means: Array, columns: Array, multiple: Array
    ) -> tuple[Array, Array]:
        """Return the step in the coefficients, and twice what it would gain."""
        reports = self.reports
        known = reported[:, : reports.known.size]
        of_sets = reported[:, reports.known.size :]
        sums = reports.sums(means)
        allocated = means * reports.sums_by_cell(ratio(of_sets, sums))
        unexplained = means * ~reports.unobservable - allocated
        score = (known - unexplained) @ self.products.matrix * columns
        information = self.products.gram(unexplained + multiple[:, None] * means, columns)
        centres = (self._rows_of_sets @ means.T).T.reshape(*sums.shape, -1) * columns[:, None]
        centres *= ratio(np.sqrt(of_sets), sums)[..., None]
        information += centres.swapaxes(1, 2) @ centres
        np.einsum("bii->bi", information)[:] += EQUAL
        step = np.linalg.solve(information, score[..., None])[..., 0]
        return step, (step * score).sum(1)

    def _maximize(
        self, reported: Array, start: Array, columns: Array, tolerance: float
    ) -> tuple[Array, Array]:
        guess = start + 0.5
        beta = self.products.solve(guess, guess * (np.log(guess) - self.offset), columns)
        means = self._means(beta)
        loglike = self.reports.loglike(reported, means)
        multiple = np.full(len(beta), _FIRST_MULTIPLE)
        converged = np.zeros(len(beta), dtype=bool)
        rows = np.arange(len(beta))
        earlier = loglike.copy()
        for count in range(1, _MOST_STEPS + 1):
            # The equations are solved a few at a time, so that they fit the processor's cache.
            pieces = (rows[piece] for piece in slices(len(rows), self._size_per_fit, 2**16))
            steps = [
                self._step(reported[own], means[own], columns[own], multiple[own]) for own in pieces
            ]
            step, gain = map(np.concatenate, zip(*steps, strict=True))
            longest = np.abs(step @ self.products.matrix.T).max(1, keepdims=True)
            trial = beta[rows] + step * np.minimum(1, _LONGEST_STEP / longest)
            trial_means = self._means(trial)
            value = self.reports.loglike(reported[rows], trial_means)
            rise = value - loglike[rows] + EQUAL / 100 * np.abs(value)
            is_better = (gain >= 0) & (rise >= 0)
            better = rows[is_better]
            beta[better] = trial[is_better]
            means[better] = trial_means[is_better]
            loglike[better] = value[is_better]
            converged[rows] = (np.abs(gain) < _LAST_GAIN) & (multiple[rows] < _LOW_MULTIPLE)
            if count % _STEPS_COMPARED == 0:
                converged[rows] |= (loglike[rows] - earlier[rows] < tolerance) & (
                    multiple[rows] < 1
                )
                earlier = loglike.copy()
            # A step that gains most of what it promised could have been longer.
            factor = np.select([~is_better, rise > 0.4 * gain], [_FACTOR, 1 / _FACTOR], 1)
            multiple[rows] = np.maximum(multiple[rows] * factor, _LEAST_MULTIPLE)
            rows = rows[~converged[rows]]
            if not len(rows):
                break
        return means, converged

    @ignore_float_errors
    def maximize(
        self, reported: Array, start: Array, columns: Array, tolerance: float
    ) -> Completed:
        """Fit each row of `reported` on its `columns`, starting near a completed table."""
        start = start.reshape(len(start), -1)
        parts = [
            self._maximize(reported[rows], start[rows], columns[rows], tolerance)
            for rows in slices(len(start), self._size_per_fit, 2**20)
        ]
        means, converged = map(np.concatenate, zip(*parts, strict=True))
        counts = self.reports.expectation(reported, means)
        return Completed(counts, means.reshape(counts.shape), converged)
