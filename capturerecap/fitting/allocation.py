"""Any estimator, for a table in which some counts may belong to several cells."""

from dataclasses import dataclass

import numpy as np

from capturerecap.data.reports import Completed, Reports
from capturerecap.fitting.estimator import Estimator, FormulaEstimator
from capturerecap.fitting.fit import Fit, index_by_parameter
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.covariance import Covariance

#: A replicate needs fewer digits than the estimate does.
REPLICATE_TOLERANCE = 1e-5
#: It takes about this many fits.
STEPS_OF_EM = 10


class NumberObserved(FormulaEstimator):
    """The saturated model, for an allocation that is to assume nothing of the lists."""

    def sizes(self, counts: Array) -> Array:
        return counts.sum(-1)

    def covariance(self, counts: Array, size: Array) -> Covariance:
        index = index_by_parameter(size.shape[1], 1)
        return Covariance.of_blocks(np.zeros((*size.shape, 1, 1)), index)


@dataclass(frozen=True)
class Allocation(Estimator):
    """Complete each table by EM, and fit `base` to it. The counts are a batch of reported ones.

    Only the Poisson fit makes the algorithm EM, so `poisson` supplies the means. Any correction or
    other form of log N! is applied once, to the completed table.
    """

    base: Estimator
    poisson: Estimator
    reports: Reports

    def _means(self, rows: Array, counts: Array) -> Array:
        means = self.poisson.fit(counts).expected
        return np.where(np.isfinite(means), means, counts)

    def completed(self, reported: Array, saturated: Completed | None = None) -> Completed:
        """Return the tables at the maximum of the likelihood."""
        return self.reports.maximize(reported, self._means, saturated)

    def sizes(self, counts: Array) -> Array:
        found = self.reports.maximize(counts, self._means, tolerance=REPLICATE_TOLERANCE)
        return self.base.sizes(found.counts)

    def fit(self, counts: Array) -> Fit:
        return self.base.fit(self.completed(counts).counts)
