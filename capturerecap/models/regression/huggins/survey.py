"""Huggins' model under a survey design: it is refitted to each replicate's weights."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np

from capturerecap.base.bootstrap import BootstrapResults, check_request
from capturerecap.base.results import Population
from capturerecap.data.individuals import Individuals
from capturerecap.data.strata import TOTAL, Strata
from capturerecap.exceptions import DataError
from capturerecap.models.regression.fit import RegressionFit, SurveyErrors
from capturerecap.models.regression.horvitz_thompson import inclusion
from capturerecap.models.regression.huggins.likelihood import Sample
from capturerecap.models.regression.huggins.maximum import maximize
from capturerecap.models.regression.huggins.results import HugginsResults
from capturerecap.models.regression.maximum import first_dependent
from capturerecap.numerics.arrays import Array, ignore_float_errors, required
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.replicates import Statistic, cov_factor_of, std_errors_of
from capturerecap.numerics.status import FREE, UNDETERMINED
from capturerecap.uncertainty.survey import (
    WithoutLikelihood,
    check_t,
    describe_design,
    deviations,
    resample_clusters,
    t_population,
)

_MOST_WORK = 10**9


@ignore_float_errors
def refitted(individuals: Individuals, sample: Sample, groups: Array, weights: Array) -> Array:
    """Return each numbered group's size and the coefficients, for each row of weights."""
    rows = individuals.for_each(np.arange(len(sample.weights)))
    found = np.full(
        (len(weights), groups.max() + 1 + sample.maps.shape[2] + sample.behavior), np.nan
    )
    for own, out in zip(weights, found, strict=True):
        summed = np.bincount(rows, own)
        kept, odds = np.flatnonzero(summed), np.zeros(len(summed))
        some = Sample(
            sample.covariates[:, kept],
            sample.caught[:, kept],
            summed[kept],
            sample.maps,
            sample.behavior,
        )
        if len(kept) and first_dependent(some.covariates) is None:
            estimate = maximize(some)
            odds[kept] = inclusion(some, estimate).missed_odds
            sizes = np.bincount(groups, np.where(own > 0, own * (1 + odds[rows]), 0))
            out[:] = np.append(sizes, np.where(estimate.divergence == 0, estimate.theta, np.nan))
    return found


def replicated(fit: RegressionFit, individuals: Individuals, sample: Sample) -> RegressionFit:
    """Replace a fit's covariance by the design's."""
    survey = individuals.survey
    assert survey is not None
    if survey.count * len(individuals.weights) > _MOST_WORK:
        raise DataError(
            f"Refitting {len(individuals.weights):,} rows in {survey.count:,} replicates is over "
            f"the limit of {_MOST_WORK:,} for their product. Merge clusters at random within "
            "strata, or use Petersen or pes on post-strata."
        )
    statistic = partial(
        refitted, individuals, sample, np.zeros(len(individuals.weights), dtype=int)
    )
    cov_factor, lost = cov_factor_of(deviations(statistic, survey), 1 + fit.params.shape[1])
    std_err = np.where(lost[:1], np.inf, np.linalg.norm(cov_factor[0]))
    return dataclasses.replace(
        fit,
        status=np.where(lost[1:] & (fit.status == FREE), UNDETERMINED, fit.status),
        covariance=Covariance.of_factor(cov_factor[1:]),
        survey=SurveyErrors(survey.df, describe_design(survey), std_err),
    )


def _resampled(
    individuals: Individuals, sample: Sample, groups: Array, weights: Array, rng: Any
) -> Array:
    return refitted(individuals, sample, groups, weights)[:, : groups.max() + 1]


class SurveyHugginsResults(WithoutLikelihood, HugginsResults, kind="SurveyHugginsResults"):
    """The results of `Huggins` with ``design=``. Saving them leaves out the individuals."""

    @property
    def _df(self) -> float:  # type: ignore[override]
        return float(required(self._fit.survey).df)

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"Design": required(self._fit.survey).description}

    def _errors(self, groups: Array, function: Statistic) -> Array:
        """Return the errors of a function of the groups' sizes."""
        individuals, sample = self._view.individuals()
        assert individuals.survey is not None
        sizes = partial(_resampled, individuals, sample, groups, rng=None)
        return std_errors_of(
            deviations(lambda weights: function(sizes(weights)), individuals.survey)
        )

    def _compute_population(self, alpha: float, method: str | None, by: Any) -> Population:
        check_t(method)
        observed, unseen, _, infinite = self._fit.total
        labels, error = [TOTAL], required(self._fit.survey).std_err
        size = np.where(infinite > 0, np.inf, observed + unseen)
        if by is not None and len(by):
            individuals, sample = self._view.individuals()
            groups, strata = individuals.strata(by)
            labels = [*strata.labels, TOTAL]
            observed = np.append(np.bincount(groups, individuals.weights), observed)
            size = np.append(
                _resampled(individuals, sample, groups, individuals.weights[None], None), size
            )
            error = np.append(self._errors(groups, lambda sizes: sizes), error)
        return Population(
            t_population(labels, observed, size, error, self._quantile(alpha)), "t", []
        )

    def _variance_of(self, weights: dict[str, float], by: Any) -> float:
        groups, strata = self._view.individuals()[0].strata(by)
        factors = np.array(
            [[weights.get(label, 0) + weights.get(TOTAL, 0)] for label in strata.labels]
        )
        return float(self._errors(groups, lambda sizes: sizes @ factors)[0] ** 2)

    def bootstrap(
        self, nrep: int = 1000, rng: Any = None, n_jobs: int | None = 1, by: Any = None
    ) -> BootstrapResults:
        """Refit to clusters drawn with replacement; see `HugginsResults.bootstrap`."""
        population, (individuals, sample) = self._population(by=by).frame, self._view.individuals()
        groups, strata = (
            individuals.strata(by)
            if by
            else (np.zeros(len(individuals.weights), int), Strata.none())
        )
        nrep = check_request(
            nrep, strata.labels, population["estimate"].to_numpy()[: len(strata.labels)]
        )
        assert individuals.survey is not None
        draws = resample_clusters(
            partial(_resampled, individuals, sample, groups), individuals.survey, nrep, rng, n_jobs
        )
        return BootstrapResults._report(population, draws, strata, default="t", df=self._df)
