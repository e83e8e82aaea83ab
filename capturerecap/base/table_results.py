"""The results of the models that are fitted to a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.base import bootstrap, curves
from capturerecap.base.derived import variance_of_rows
from capturerecap.base.results import Population, PopulationResults
from capturerecap.base.views import TableView, Viewable
from capturerecap.checks import check_choice
from capturerecap.data.strata import TOTAL
from capturerecap.fitting.fit import Fit
from capturerecap.intervals.interval import (
    IntervalRequest,
    normal_quantile,
    population_frame,
    resolve,
    size_intervals,
)
from capturerecap.messages import counted, listing
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio, sum_over
from capturerecap.numerics.loss import cell_loss
from capturerecap.numerics.profile import CURVE_REACH

_LARGE = 1e10


class TableResults(PopulationResults, kind="CountResults"):
    """The results of a model fitted to a `Table`. See also `PopulationResults`."""

    _view: TableView

    def __init__(
        self, model: Viewable, settings: dict[str, Any], fit: Fit, notes: Sequence[str]
    ) -> None:
        super().__init__(model, settings, fit, notes)
        self._table, self._procedure = self._view.table, self._view.estimator
        self._counts: Array = self._table.counts[None]
        self._sizes = len(self._table.strata)

    def _groups(self, by: Any = None) -> dict[str, Array]:
        return self._view.strata.rows(by)

    def _variance_of(self, weights: dict[str, float], by: Any) -> float:
        return variance_of_rows(self._fit, self._groups(by), weights)

    def _compute_population(self, alpha: float, method: str | None, by: Any) -> Population:
        method = resolve(self._procedure, self._sizes, method or self._default_interval)
        labelled = self._groups(by)
        groups = list(labelled.values())
        found = size_intervals(
            method, IntervalRequest(self._procedure, self._counts, self._fit, groups, alpha)
        )
        lower = np.maximum(found.lower[0], sum_over(self._view.known_members, groups))
        frame = population_frame(
            list(labelled),
            sum_over(self._counts[0].sum(-1), groups),
            sum_over(self._fit.size[0], groups),
            self._fit.size_std_errors(groups)[0],
            lower,
            np.maximum(found.upper[0], lower),
        )
        return Population(frame, method, list(frame.index[found.replaced[0]]))

    @ignore_float_errors
    def _contains(self, restricted: Any) -> bool:
        """Try this model on tables that the other fits perfectly."""
        if "loglike of" in str(self._view.likelihood):
            return True
        noise = np.random.default_rng(0).uniform(0.8, 1.25, (3, *self._table.counts.shape))
        # At this scale the forms of log N! agree.
        tables = (self._counts + 1) * noise * (_LARGE / (self._counts + 1).sum())
        exact = restricted._procedure.fit(tables).expected
        return bool(
            np.nansum(cell_loss(exact, self._procedure.fit(exact).expected)) < len(self._counts[0])
        )

    def _interval_name(self, method: str) -> str:
        how = f" ({self._procedure.calibration})" * (method == "calibrated")
        return super()._interval_name(method) + how

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        if (
            self._maximised
            and self.method == "mle"
            and self.df_resid > 0
            and np.isfinite(self.deviance)
        ):
            facts["Deviance"] = (
                f"{self.deviance:.3f} on {counted(self.df_resid, 'degree')} of freedom"
            )
        return facts

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The expected counts, laid out as ``table.to_frame()``."""
        return self._table.labelled(self._fit.expected[0])

    @property
    @ignore_float_errors
    def resid_pearson(self) -> pd.DataFrame:
        """Observed minus expected counts, over the square root of the expected."""
        expected = self._fit.expected[0]
        return self._table.labelled(ratio(self._counts[0] - expected, np.sqrt(expected)))

    @property
    @ignore_float_errors
    def resid_deviance(self) -> pd.DataFrame:
        """The signed square root of each cell's share of the deviance."""
        counts, expected = self._counts[0], self._fit.expected[0]
        shares = 2 * np.maximum(cell_loss(counts, expected), 0)
        return self._table.labelled(np.sign(counts - expected) * np.sqrt(shares))

    @property
    def deviance(self) -> float:
        """The Poisson deviance of the observed cells."""
        return float(np.square(self.resid_deviance.to_numpy()).sum())

    @ignore_float_errors
    def predict(self, exog: None = None, which: str = "mean") -> pd.DataFrame:
        """Return the fitted table.

        Parameters
        ----------
        exog : None
            Each stratum has its own parameters, so there is nothing to say of new data.
        which : {"mean", "probability"}
            Expected counts, or each history's share of the stratum's population.

        Returns
        -------
        DataFrame
        """
        if exog is not None:
            raise ValueError(
                "This model has parameters for its own strata only, so it cannot predict for new "
                "data. Call predict() alone, or use Huggins for a regression."
            )
        check_choice("which", which, ["mean", "probability"])
        scale = 1.0 if which == "mean" else self._fit.size[0, :, None]
        return self._table.labelled(ratio(self._fit.expected[0], scale))

    def _group(self, stratum: Any) -> Array:
        if stratum is None or (isinstance(stratum, str) and stratum == TOTAL):
            return np.arange(self._sizes)
        return np.unique(self._view.strata.locate(stratum, "stratum="))

    def _one_stratum(self, stratum: Any) -> int:
        group = self._group(stratum)
        if len(group) != 1:
            raise ValueError(
                "This curve is for one stratum at a time. Pass stratum=, one of "
                f"{listing(self._table.strata)}."
            )
        return int(group[0])

    def _cutoff(self, alpha: float) -> float:
        """Return the most that twice the profile log likelihood falls inside the interval."""
        return normal_quantile(alpha) ** 2

    def _stratum_curve(self, sizes: Any, stratum: Any, kind: str) -> pd.Series:
        raise ValueError(f"{self._view.title} has no {kind} likelihood. Use bootstrap().")

    def profile(self, N: Any = None, stratum: Any = None, kind: str = "profile") -> pd.Series:
        """Return the log likelihood as a function of N, the other parameters at their best.

        Parameters
        ----------
        N : array_like, optional
            The sizes. By default whole numbers around the estimate.
        stratum : label, optional
            The stratum whose size N is. By default the total.
        kind : {"profile", "modified", "adjusted"}
            The last two are for one stratum of two lists; see
            `adjusted_profile_likelihood`. For Mtb with phi unknown, the profile uses
            the exact log N!, as it is flat under Stirling's form.

        Returns
        -------
        Series
            Indexed by N, and -inf where N is too small to be possible.
        """
        check_choice("kind", kind, ["profile", "modified", "adjusted"])
        estimator = self._view.profiled
        if kind != "profile" or estimator is None:
            return self._stratum_curve(N, stratum, kind)
        group, counts = self._group(stratum), self._counts
        fit = self._fit if self.method in ("mle", "profile") else estimator.fit(counts)
        lower, upper = (
            estimator.limits(counts, fit, [group], CURVE_REACH)
            if N is None
            else np.zeros((2, 1, 1))
        )
        observed, size = counts[0, group].sum(), fit.size[0, group].sum()
        last = upper[0, 0]
        if np.isfinite(size):
            # Far out on a flat curve, the peak would fall between the first two points.
            last = min(last, size + 10 * (size - lower[0, 0]) + 10)
        grid = curves.size_grid(N, observed, lower[0, 0], last)
        return curves.as_curve(estimator.profile_loglike(counts, fit, group, grid), grid, kind)

    def bootstrap(
        self, nrep: int = 1000, rng: Any = None, n_jobs: int | None = 1, by: Any = None
    ) -> bootstrap.BootstrapResults:
        """Refit to tables drawn from the fitted population, its unobserved cell included.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        rng : int or numpy.random.Generator, optional
            The results depend on this alone, not on `n_jobs`.
        n_jobs : int
            The number of joblib workers; -1 for all.
        by : str or list of str, optional
            As in `get_population`: the rows of the bootstrap's ``draws`` and ``population``.

        Returns
        -------
        BootstrapResults

        Raises
        ------
        DataError
            If the estimate is infinite.
        """
        size, means = (
            part[0] for part in self._procedure.generating_means(self._counts, self._fit)
        )
        self._groups(by)
        nrep = bootstrap.check_request(nrep, self._table.strata, size)
        draws = bootstrap.bootstrap_table(self._procedure.sizes, size, means, nrep, rng, n_jobs)
        view, population = self._view, self._default_population.frame
        return bootstrap.BootstrapResults._report(
            population, draws, view.strata, view.known_members, by
        )
