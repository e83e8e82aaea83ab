"""What the Bayesian models for many lists share: a fit is draws of each stratum's size."""

from abc import abstractmethod

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from capturerecap.base.analysis import By
from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.base.table_results import TableResults
from capturerecap.checks import check_number
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit, index_by_parameter
from capturerecap.intervals.interval import Interval, TableInterval
from capturerecap.intervals.request import IntervalRequest
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, required, sum_over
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

    def _fit_one(self, counts: Array) -> Fit:
        (draws, converged), strata = self.draw(counts), len(counts)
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
        fits = [self._fit_one(table) for table in counts]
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


def _posterior_limits(request: IntervalRequest) -> Limits:
    estimator, levels = request.estimator, np.array([request.alpha / 2, 1 - request.alpha / 2])
    assert isinstance(estimator, FromDraws)
    found = estimator.batch_quantiles(request.counts, request.fit, request.groups, levels)
    return found[..., 0], found[..., 1]


POSTERIOR: TableInterval = Interval(
    "posterior",
    "equal-tailed posterior intervals",
    _posterior_limits,
    note=("The estimate is the posterior median.", None),
)


def draws_of(analysis: StrataAnalysis) -> Array:
    """Return a fit's draws, (strata, chains, draws)."""
    return required(analysis.fit.draws)[0]


class PosteriorResults(TableResults):
    """The results of `LatentClass` or `Graphical`. See also `PopulationResults`.

    ``estimate`` is the posterior median, so the strata's need not add up to the total's.
    ``std_err`` is the posterior standard deviation.
    """

    def quantiles(self, q: ArrayLike = (0.025, 0.5, 0.975), by: By = None) -> pd.DataFrame:
        """Return posterior quantiles of the sizes.

        Parameters
        ----------
        q : float or sequence
        by : str or list of str, optional
            As in `get_population`.

        Returns
        -------
        DataFrame
            A row for each stratum and the total, and a column for each of `q`.
        """
        analysis, estimator = self.analysis, self.analysis.estimator
        assert isinstance(estimator, FromDraws)
        levels = np.array([check_number("q", level, 0, 1) for level in np.ravel(q)])
        rows = analysis.strata.rows(by)
        values = estimator.quantiles(
            analysis.counts, draws_of(analysis), list(rows.values()), levels
        )
        return pd.DataFrame(values, pd.Index(list(rows), name="stratum"), levels)

    @property
    def draws(self) -> pd.DataFrame:
        """Posterior draws of the sizes, indexed by ``chain`` and ``draw``.

        ``draws.to_xarray()`` is the posterior group that ArviZ reads.
        """
        rows, draws = self.analysis.strata.rows(), draws_of(self.analysis)
        index = pd.MultiIndex.from_product(
            [range(length) for length in draws.shape[1:]], names=["chain", "draw"]
        )
        sums = sum_over(draws.reshape(len(draws), -1).T, list(rows.values()))
        return pd.DataFrame(sums, index, list(rows))
