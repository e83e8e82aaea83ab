"""The estimators whose fit is posterior draws of each stratum's size."""

from abc import abstractmethod

import numpy as np

from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit, index_by_parameter
from capturerecap.numerics.arrays import Array, ignore_float_errors, required
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.status import FREE


class FromDraws(Estimator):
    """A way of fitting that gives posterior draws of each stratum's size."""

    @abstractmethod
    def draw(self, counts: Array) -> tuple[Array, bool]:
        """Return one table's draws, (strata, chains, draws), and whether they have converged."""

    def quantiles(self, counts: Array, draws: Array, groups: list[Array], levels: Array) -> Array:
        """Return one table's quantiles, (groups, levels). The strata are independent."""
        return np.array(
            [np.quantile(draws[group].sum(0), levels, method="inverted_cdf") for group in groups]
        )

    def fit_of_draws(self, counts: Array, draws: Array, converged: bool) -> Fit:
        """Return one table's fit, given what `draw` returned."""
        strata = len(counts)
        size = self.quantiles(counts, draws, list(np.arange(strata)[:, None]), np.array([0.5])).T
        variance = draws.reshape(strata, -1).var(1)
        return Fit(
            size,
            np.full(size.shape, FREE),
            Covariance.of_blocks(variance.reshape(1, -1, 1, 1), index_by_parameter(strata, 1)),
            counts[None],
            np.array([np.nan]),
            np.array([strata]),
            np.array([converged]),
            draws=draws[None],
        )

    @ignore_float_errors
    def fit(self, counts: Array) -> Fit:
        fits = [self.fit_of_draws(table, *self.draw(table)) for table in counts]
        # Runs that stopped at different lengths keep their last draws.
        shortest = min(required(fit.draws).shape[-1] for fit in fits)
        for fit in fits:
            fit.draws = required(fit.draws)[..., -shortest:]
        return Fit.joined(fits)

    def sizes(self, counts: Array) -> Array:
        return self.fit(counts).size

    def batch_quantiles(self, counts: Array, fit: Fit, groups: list[Array], levels: Array) -> Array:
        """Return the quantiles of a batch of fits, (batch, groups, levels)."""
        tables = zip(counts, required(fit.draws), strict=True)
        return np.array([self.quantiles(*table, groups, levels) for table in tables])

    def group_sizes(self, counts: Array, fit: Fit, groups: list[Array]) -> Array:
        return self.batch_quantiles(counts, fit, groups, np.array([0.5]))[..., 0]
