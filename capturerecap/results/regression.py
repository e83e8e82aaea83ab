"""The results of Huggins' model."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from capturerecap import parallel
from capturerecap.checks import check_choice
from capturerecap.data.columns import as_frame
from capturerecap.data.strata import TOTAL
from capturerecap.data.table import DENSE_LISTS
from capturerecap.estimation import huggins
from capturerecap.estimation.arrays import Array, quiet, ratio, slices
from capturerecap.estimation.loglinear import LogLinearLikelihood, Terms
from capturerecap.estimation.procedure import Fit
from capturerecap.results import bootstrap
from capturerecap.results.base import Population, PopulationResults
from capturerecap.results.intervals import normal_limits, normal_quantile, population_frame


def _replicates(
    sample: huggins.Sample, estimate: huggins.Estimate, count: int, seed: Any
) -> list[float]:
    rng = np.random.default_rng(seed)
    return [huggins.total_size(huggins.redraw(sample, estimate, rng)) for _ in range(count)]


class HugginsResults(PopulationResults, kind="HugginsResults"):
    """The results of `Huggins`. See also `PopulationResults`.

    N is the Horvitz-Thompson sum of one over each individual's chance of being
    seen. Its variance has a part from who happened to be seen and a part from the
    coefficients, by the observed information.
    """

    _sizes = 0

    def __init__(self, model: Any, settings: dict[str, Any], fit: Fit, notes: list[str]) -> None:
        super().__init__(model, settings, fit, notes)
        extra = fit.extra
        self._estimate = huggins.Estimate(
            extra["theta"],
            extra["drift"],
            fit.covariance.loadings[0],
            extra["loose"],
            self.llf,
            True,
        )

    def _homogeneous_upper(self, groups: Array | None, wanted: Array, z: float) -> Array:
        """Return Mt's upper profile limit for groups in which nobody is estimated missed."""
        lists = len(self.model.lists)
        if lists > DENSE_LISTS:
            return np.full(len(wanted), np.inf)
        if groups is None:
            counts = self._fit.extra["histories"][None]
        else:
            counts = self.model._individuals_held().histories(groups)[None, wanted]
        procedure = LogLinearLikelihood(Terms(lists))
        return procedure.limits(
            counts, procedure.fit(counts), list(np.arange(len(wanted))[:, None]), z
        )[1][0]

    def _rows(
        self, labels: Any, sums: Array, groups: Array | None, alpha: float, method: str
    ) -> Population:
        observed, unseen, variance, infinite = sums
        z, size, error = normal_quantile(alpha), observed + unseen, np.sqrt(variance)
        lower, upper = normal_limits(observed, size, error, z, method)
        none = size <= observed
        lower[none] = observed[none]
        complete = np.flatnonzero(none & (infinite == 0))
        if len(complete):
            upper[complete] = self._homogeneous_upper(groups, complete, z)
            error[complete] = np.nan
        for column in (size, error, upper):
            column[infinite > 0] = np.inf
        frame = population_frame(labels, observed, size, error, lower, upper)
        return Population(frame, method, list(frame.index[complete]))

    def _compute_population(self, alpha: float, method: str | None, by: Any) -> Population:
        method = method or "log"
        check_choice("Huggins' likelihood does not contain N, so method", method, ["log", "wald"])
        total = self._rows([TOTAL], self._fit.extra["total"], None, alpha, method)
        if by is None:
            return total
        groups, labels = self.model._individuals_held().groups(by)
        sample = self.model._sample()
        inclusion = huggins.inclusion(sample, self._estimate)
        sums = np.array(huggins.horvitz_thompson(sample, self._estimate, inclusion, groups))
        parts = self._rows(labels, sums, groups, alpha, method)
        return Population(
            pd.concat([parts.frame, total.frame]), method, parts.replaced + total.replaced
        )

    def _by_list(self, values: Array, index: Any = None) -> pd.DataFrame:
        index = self.model._individuals_held().frame.index if index is None else index
        return pd.DataFrame(values.T, index, list(self.model.lists))

    def predict(
        self, exog: Any = None, which: str = "capture", eval_env: Any = 0
    ) -> pd.DataFrame | pd.Series:
        """Return capture probabilities.

        Parameters
        ----------
        exog : DataFrame, optional
            New covariates. By default the individuals that were fitted.
        which : {"capture", "recapture", "any"}
            For each list, the chance for someone in no earlier list or for someone in
            one (the same without a behavioural effect); or the chance of any list.
        eval_env : int or dict, optional
            Where to find functions in the formula that could not be saved.

        Returns
        -------
        DataFrame or Series
            A column for each list, or one Series for ``"any"``.
        """
        check_choice("which", which, ["capture", "recapture", "any"])
        if exog is None:
            held = self.model._individuals_held()
            covariates, index = held.covariates, held.frame.index
        else:
            frame = as_frame(exog)
            covariates, index = self.model._design.apply(frame, eval_env), frame.index
        theta, maps = self._estimate.theta, self.model._maps
        behaviour = theta[-1] * (self.model.behavior and which == "recapture")
        chances = self._by_list(
            huggins.chances(maps @ theta[: maps.shape[2]] @ covariates, behaviour), index
        )
        return (1 - (1 - chances).prod(axis=1)).rename("any") if which == "any" else chances

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Each individual's chance of being in each list, given that they were seen."""
        return self._by_list(huggins.expected_given_seen(self.model._sample(), self._estimate))

    @property
    @quiet
    def resid_pearson(self) -> pd.DataFrame:
        """Each indicator less its fitted value, over its standard deviation."""
        sample = self.model._sample()
        mean = huggins.expected_given_seen(sample, self._estimate)
        return self._by_list(ratio(sample.caught - mean, np.sqrt(mean * (1 - mean))))

    @property
    def deviance(self) -> float:
        """Minus twice the conditional log likelihood."""
        return -2 * self.llf

    def bootstrap(
        self, nrep: int = 1000, rng: Any = None, n_jobs: int | None = 1
    ) -> bootstrap.BootstrapResults:
        """Refit to lists drawn anew from the estimated population.

        Each individual seen stands for one over their chance of being seen.

        Parameters
        ----------
        nrep, rng, n_jobs
            As in `TableResults.bootstrap`.

        Returns
        -------
        BootstrapResults
            For the total.
        """
        population = self._default_population.frame
        nrep = bootstrap.check_request(nrep, [TOTAL], population["estimate"].to_numpy())
        sample, pieces = self.model._sample(), list(slices(nrep, 1, 25))
        seeds = parallel.spawn(rng, len(pieces))
        tasks = (
            (sample, self._estimate, p.stop - p.start, s)
            for p, s in zip(pieces, seeds, strict=True)
        )
        draws = np.concatenate(list(parallel.run(_replicates, tasks, n_jobs)))
        return bootstrap.BootstrapResults._report(population, draws[:, None])

    def profile(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: the conditional likelihood does not contain N."""
        raise NotImplementedError(
            "Huggins' conditional likelihood does not contain N, so it has no curve in N and no "
            "fit at an assumed dependence. Use bootstrap(), or Mt or LogLinear on strata."
        )

    adjusted_profile_likelihood = sensitivity = profile
