"""The fitted linear predictors of some rows, and the standard errors of functions of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from capturerecap.models.regression.histories.sample import HistorySample
from capturerecap.models.regression.horvitz_thompson import MOVES
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.numerics.arrays import Array, slices


@dataclass(frozen=True)
class Predictors:
    """Distinct rows under a fit."""

    sample: HistorySample
    estimate: RegressionMaximum

    @cached_property
    def values(self) -> Array:
        """The predictors, (predictors, rows)."""
        return self.sample.predictors(self.estimate.theta)

    def variances(self, slopes: Array, gradient: Array, rows: slice) -> Array:
        """Return a function's variances, given its derivatives in the predictors and in theta."""
        return np.square(self.estimate.cov_factor.T @ gradient).sum(0)

    def with_std_errors(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Return a function of the predictors, (values, rows), and its standard errors.

        A value that depends on an infinite coefficient has none.
        """
        values = function(self.values)
        errors = np.empty(values.shape)
        for rows in slices(values.shape[1], self.sample.maps[..., 0].size * len(values), 2**20):
            for place, slopes in enumerate(self.sample.slopes_of(function, self.values[:, rows])):
                gradient = self.sample.carry(slopes, rows)
                is_free = np.abs(self.estimate.null_space.T @ gradient).max(0, initial=0) > MOVES
                own = np.sqrt(self.variances(slopes, gradient, rows))
                errors[place, rows] = np.where(is_free, np.nan, own)
        return values, np.where(np.isinf(values), np.nan, errors)
