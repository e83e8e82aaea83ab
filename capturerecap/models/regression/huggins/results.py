"""The results of Huggins' model."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from capturerecap import parallel
from capturerecap.base.bootstrap import BootstrapResults, check_request, with_sums
from capturerecap.checks import check_choice
from capturerecap.data.individuals import check_entries
from capturerecap.data.records.frames import as_frame
from capturerecap.data.strata import Strata
from capturerecap.models.regression.horvitz_thompson import (
    MOVES,
    Inclusion,
    inclusion,
    without_bias,
)
from capturerecap.models.regression.huggins.bootstrap import replicates
from capturerecap.models.regression.huggins.independent_lists import upper_limits
from capturerecap.models.regression.huggins.likelihood import (
    Sample,
    capture_probabilities,
    expected_given_seen,
    predicted_log_odds,
)
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.models.regression.prediction import Prediction
from capturerecap.models.regression.results import (
    RegressionResults,
    RegressionView,
    members_of,
    no_groups,
)
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio, slices
from capturerecap.numerics.tolerances import EQUAL, GUARD
from capturerecap.progress import with_progress


@dataclass(frozen=True, kw_only=True)
class HugginsView(RegressionView):
    """Huggins' model, as its results see it."""

    maps: Array
    behavior: bool
    list_sizes: Array
    refit: Callable[[Sample], RegressionMaximum]


class HugginsResults(RegressionResults, kind="HugginsResults"):
    """The results of `Huggins`. See also `PopulationResults`.

    N is the Horvitz-Thompson sum of one over each individual's chance of being
    seen. Its variance has a part from who happened to be seen and a part from the
    coefficients, by the observed information.
    """

    _view: HugginsView

    def _chances(self, unbiased: bool = False) -> Inclusion:
        sample = self._view.individuals()[1]
        included = inclusion(sample, self._estimate)
        return without_bias(sample, self._estimate, included) if unbiased else included

    def _upper_if_none_missed(self, groups: Array | None, wanted: Array, z: float) -> Array:
        """Return Mt's upper profile limit for groups in which nobody is estimated missed."""
        if groups is None:
            return upper_limits(np.array([1.0 * self.nobs]), self._view.list_sizes[None], z)
        individuals = self._view.individuals()[0]
        observed = np.bincount(groups, individuals.weights)
        sizes = [np.bincount(groups, individuals.weights * caught) for caught in individuals.caught]
        return upper_limits(observed[wanted], np.column_stack(sizes)[wanted], z)

    def _contains(self, restricted: Any) -> bool:
        """Tell whether the other's log odds, at any coefficients, are within this design's span."""
        if "loglike of" in str(self._view.likelihood) or any(
            getattr(fit.model, "endog", None) is None for fit in (self, restricted)
        ):
            return True
        (individuals, sample), (other, theirs) = (
            self._view.individuals(),
            restricted._view.individuals(),
        )
        if len(individuals.weights) != len(other.weights):
            return True
        rng = np.random.default_rng(0)
        rows = rng.permutation(len(individuals.weights))[: 20 * len(self._names) + 1000]
        own, wanted = (
            x.for_each(np.arange(x.covariates.shape[1]))[rows] for x in (individuals, other)
        )
        design = np.einsum("cr,lcp->lrp", sample.covariates[:, own], sample.maps, optimize=True)
        design = design.reshape(-1, design.shape[-1])
        target = theirs.log_odds(rng.normal(size=theirs.maps.shape[2]))[:, wanted].ravel()
        design = design / np.maximum(np.linalg.norm(design, axis=0), GUARD)
        left = target - design @ np.linalg.lstsq(design, target, rcond=None)[0]
        return sample.behavior >= theirs.behavior and bool(left @ left <= EQUAL * target @ target)

    def _by_list(self, values: Array) -> pd.DataFrame:
        individuals = self._view.individuals()[0]
        return pd.DataFrame(
            individuals.for_each(values).T, individuals.frame.index, list(self._view.lists)
        )

    def _rows_to_predict(
        self, exog: Any, which: str, eval_env: Any
    ) -> tuple[Sample, Any, pd.Index]:
        """Return distinct rows, how to spread values over the rows asked for, and their index."""
        check_choice("which", which, ["capture", "recapture", "any"])
        if exog is None:
            individuals, sample = self._view.individuals()
            return (
                sample,
                slice(None) if individuals.pattern is None else individuals.pattern,
                individuals.frame.index,
            )
        frame, nobody = as_frame(exog), np.empty(0)
        covariates = self._view.design.apply(frame, eval_env)
        return (
            Sample(covariates, nobody, nobody, self._view.maps, self._view.behavior),
            slice(None),
            frame.index,
        )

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
        sample, rows, index = self._rows_to_predict(exog, which, eval_env)
        theta = self._estimate.theta
        behaviour = theta[-1] * (sample.behavior and which == "recapture")
        values = capture_probabilities(sample.log_odds(theta), behaviour).T[rows]
        included = pd.DataFrame(values, index, list(self._view.lists))
        return (1 - (1 - included).prod(axis=1)).rename("any") if which == "any" else included

    def get_prediction(
        self, exog: Any = None, which: str = "capture", eval_env: Any = 0
    ) -> Prediction:
        """Return capture probabilities with standard errors and intervals.

        Parameters
        ----------
        exog, which, eval_env
            As in `predict`.

        Returns
        -------
        Prediction
            A probability that depends on an infinite coefficient has no error.
        """
        sample, rows, index = self._rows_to_predict(exog, which, eval_env)
        estimate, parts = self._estimate, []
        count = sample.covariates.shape[1]
        for piece in (
            slices(count, len(self._view.lists) * len(estimate.theta), 2**20)
            if count
            else [slice(0)]
        ):
            some = dataclasses.replace(sample, covariates=sample.covariates[:, piece])
            log_odds, gradient = predicted_log_odds(some, estimate.theta, which)
            errors = np.linalg.norm(gradient @ estimate.cov_factor, axis=-1)
            null_space = np.abs(gradient @ estimate.null_space).max(-1, initial=0) > MOVES
            parts.append((log_odds, np.where(null_space, np.nan, errors)))
        log_odds, errors = (np.concatenate(part)[rows] for part in zip(*parts, strict=True))
        if which != "any":
            levels = [
                index.get_level_values(i).repeat(log_odds.shape[1]) for i in range(index.nlevels)
            ]
            lists = pd.Index(np.tile(self._view.lists, len(index)), name="list")
            index = pd.MultiIndex.from_arrays([*levels, lists])
        return Prediction(log_odds, errors, index)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Each individual's chance of being in each list, given that they were seen."""
        return self._by_list(expected_given_seen(self._view.individuals()[1], self._estimate.theta))

    @property
    @ignore_float_errors
    def resid_pearson(self) -> pd.DataFrame:
        """Each indicator less its fitted value, over its standard deviation."""
        sample = self._view.individuals()[1]
        mean = expected_given_seen(sample, self._estimate.theta)
        return self._by_list(ratio(sample.caught - mean, np.sqrt(mean * (1 - mean))))

    @property
    def deviance(self) -> float:
        """Minus twice the conditional log likelihood."""
        return -2 * self.llf

    def bootstrap(
        self, nrep: int = 1000, rng: Any = None, n_jobs: int | None = 1, by: Any = None
    ) -> BootstrapResults:
        """Refit to lists drawn anew from the estimated population.

        Each individual seen stands for one over their chance of being seen.

        Parameters
        ----------
        nrep, rng, n_jobs
            As in `TableResults.bootstrap`.
        by : str or list of str, optional
            Columns of the data whose groups are to have draws, besides the total.

        Returns
        -------
        BootstrapResults
        """
        population, (individuals, sample) = self._population(by=by).frame, self._view.individuals()
        groups, strata = np.zeros(len(sample.weights), dtype=int), Strata.none()
        if not no_groups(by):
            numbers, strata = individuals.strata(by)
            members = members_of(individuals, numbers, individuals.weights).tocoo()
            groups, rows = members.row, members.col
            check_entries(len(rows), len(self._names))
            sample = Sample(
                sample.covariates[:, rows],
                sample.caught[:, rows],
                members.data,
                sample.maps,
                sample.behavior,
            )
        sizes = population["estimate"].to_numpy()[: len(strata.labels)]
        nrep = check_request(nrep, strata.labels, sizes)
        pieces = list(slices(nrep, 1, 25))
        tasks = (
            (sample, self._estimate, self._view.refit, groups, piece.stop - piece.start, seed)
            for piece, seed in zip(pieces, parallel.spawn(rng, len(pieces)), strict=True)
        )
        draws = np.concatenate(
            list(
                with_progress(
                    parallel.run(replicates, tasks, n_jobs), len(pieces), "Bootstrap chunks"
                )
            )
        )
        return BootstrapResults._report(population, with_sums(draws), strata)
