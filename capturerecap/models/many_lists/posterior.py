"""What the Bayesian models for many lists share: a fit is draws of each stratum's size."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from capturerecap.base.inference import refuse
from capturerecap.base.results import Population
from capturerecap.base.table_results import TableResults
from capturerecap.checks import check_number
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit, index_by_parameter
from capturerecap.intervals.interval import population_frame, resolve
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, required, sum_over
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.status import FREE

_WHY = (
    "has no meaning for a posterior that is averaged over models or classes. Use population, "
    "quantiles or draws."
)


class FromDraws(Estimator):
    """A way of fitting that gives posterior draws of each stratum's size."""

    intervals = ("posterior",)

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

    def limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        levels, tables = (
            special.ndtr(np.array([-z, z])),
            zip(counts, required(fit.draws), strict=True),
        )
        found = np.array([self.quantiles(*table, groups, levels) for table in tables])
        return found[..., 0], found[..., 1]


class PosteriorResults(TableResults):
    """The results of `LatentClass` or `Graphical`. See also `PopulationResults`.

    ``estimate`` is the posterior median, so the strata's need not add up to the total's.
    ``std_err`` is the posterior standard deviation.
    """

    _procedure: FromDraws
    _has_likelihood = False

    @property
    def _draws(self) -> Array:
        return required(self._fit.draws)[0]

    def _compute_population(self, alpha: float, method: str | None, by: Any) -> Population:
        resolve(self._procedure, self._sizes, method)
        rows = self._groups(by)
        groups = list(rows.values())
        lower, size, upper = self.quantiles([alpha / 2, 0.5, 1 - alpha / 2], by).to_numpy().T
        observed, error = (
            sum_over(self._counts[0].sum(-1), groups),
            self._fit.size_std_errors(groups)[0],
        )
        frame = population_frame(list(rows), observed, size, error, lower, upper)
        return Population(frame, "posterior", [], ["The estimate is the posterior median."])

    def quantiles(self, q: Any = (0.025, 0.5, 0.975), by: Any = None) -> pd.DataFrame:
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
        levels, rows = (
            np.array([check_number("q", level, 0, 1) for level in np.ravel(q)]),
            self._groups(by),
        )
        values = self._procedure.quantiles(
            self._counts[0], self._draws, list(rows.values()), levels
        )
        return pd.DataFrame(values, pd.Index(list(rows), name="stratum"), levels)

    @property
    def draws(self) -> pd.DataFrame:
        """Posterior draws of the sizes, indexed by ``chain`` and ``draw``.

        ``draws.to_xarray()`` is the posterior group that ArviZ reads.
        """
        rows = self._groups()
        index = pd.MultiIndex.from_product(
            list(map(range, self._draws.shape[1:])), names=["chain", "draw"]
        )
        return pd.DataFrame(
            sum_over(self._draws.reshape(self._sizes, -1).T, list(rows.values())), index, list(rows)
        )

    llf, aic, bic, deviance, fittedvalues, resid_pearson, resid_deviance = (
        property(refuse(name, _WHY))
        for name in (
            "llf",
            "aic",
            "bic",
            "deviance",
            "fittedvalues",
            "resid_pearson",
            "resid_deviance",
        )
    )
    compare_lr_test = refuse("compare_lr_test", _WHY)
    profile = refuse("profile", _WHY)
    predict = refuse("predict", _WHY)
    bootstrap = refuse("bootstrap", _WHY)
