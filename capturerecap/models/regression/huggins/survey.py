"""Huggins' model under a survey design: it is refitted to each replicate's weights."""

import dataclasses
from functools import cached_property, partial
from typing import Any

import numpy as np

from capturerecap.base.bootstrap import BootstrapResults, check_request
from capturerecap.base.results import Population
from capturerecap.data.individuals import Individuals
from capturerecap.data.strata import TOTAL, Strata
from capturerecap.exceptions import DataError
from capturerecap.fitting.fit import Fit
from capturerecap.models.regression.horvitz_thompson import inclusion
from capturerecap.models.regression.huggins.likelihood import Sample
from capturerecap.models.regression.huggins.maximum import Estimate, first_dependent, maximise
from capturerecap.models.regression.huggins.results import HugginsResults
from capturerecap.numerics.arrays import Array, quiet
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.replicates import Statistic, errors_of, root_of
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


@quiet
def refitted(held: Individuals, sample: Sample, groups: Array, weights: Array) -> Array:
    """Return each numbered group's size and the coefficients, for each row of weights."""
    rows = held.for_each(np.arange(len(sample.weights)))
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
            estimate = maximise(some)
            odds[kept] = inclusion(some, estimate).missed_odds
            sizes = np.bincount(groups, np.where(own > 0, own * (1 + odds[rows]), 0))
            out[:] = np.append(sizes, np.where(estimate.divergence == 0, estimate.theta, np.nan))
    return found


def replicated(fit: Fit, held: Individuals, sample: Sample) -> Fit:
    """Replace a fit's covariance by the design's."""
    survey = held.survey
    assert survey is not None
    if survey.count * len(held.weights) > _MOST_WORK:
        raise DataError(
            f"Refitting {len(held.weights):,} rows in {survey.count:,} replicates is over the "
            f"limit of {_MOST_WORK:,} for their product. Merge clusters at random within strata, "
            "or use Petersen or pes on post-strata."
        )
    statistic = partial(refitted, held, sample, np.zeros(len(held.weights), dtype=int))
    root, lost = root_of(deviations(statistic, survey), 1 + fit.params.shape[1])
    extra = {
        "error": np.where(lost[:1], np.inf, np.linalg.norm(root[0])),
        "design": np.array([describe_design(survey)]),
        "df": np.array(survey.df),
    }
    return dataclasses.replace(
        fit,
        status=np.where(lost[1:] & (fit.status == FREE), UNDETERMINED, fit.status),
        covariance=Covariance.of_root(root[1:]),
        extra=fit.extra | extra,
    )


def _resampled(held: Individuals, sample: Sample, groups: Array, weights: Array, rng: Any) -> Array:
    return refitted(held, sample, groups, weights)[:, : groups.max() + 1]


class SurveyHugginsResults(WithoutLikelihood, HugginsResults, kind="SurveyHugginsResults"):
    """The results of `Huggins` with ``design=``. Saving them leaves out the individuals."""

    @property
    def _df(self) -> float:  # type: ignore[override]
        return float(self._fit.extra["df"])

    @cached_property
    def _estimate(self) -> Estimate:
        extra, root = self._fit.extra, self._fit.covariance.loadings[0]
        return Estimate(extra["theta"], extra["divergence"], root, extra["loose"], np.nan, True)

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"Design": str(self._fit.extra["design"][0])}

    def _errors(self, groups: Array, function: Statistic) -> Array:
        """Return the errors of a function of the groups' sizes."""
        held, sample = self._view.held()
        assert held.survey is not None
        sizes = partial(_resampled, held, sample, groups, rng=None)
        return errors_of(deviations(lambda weights: function(sizes(weights)), held.survey))

    def _compute_population(self, alpha: float, method: str | None, by: Any) -> Population:
        check_t(method)
        observed, unseen, _, infinite = self._fit.extra["total"]
        labels, error = [TOTAL], self._fit.extra["error"]
        size = np.where(infinite > 0, np.inf, observed + unseen)
        if by is not None and len(by):
            held, sample = self._view.held()
            groups, strata = held.strata(by)
            labels = [*strata.labels, TOTAL]
            observed = np.append(np.bincount(groups, held.weights), observed)
            size = np.append(_resampled(held, sample, groups, held.weights[None], None), size)
            error = np.append(self._errors(groups, lambda sizes: sizes), error)
        return Population(
            t_population(labels, observed, size, error, self._quantile(alpha)), "t", []
        )

    def _variance_of(self, weights: dict[str, float], by: Any) -> float:
        groups, strata = self._view.held()[0].strata(by)
        factors = np.array(
            [[weights.get(label, 0) + weights.get(TOTAL, 0)] for label in strata.labels]
        )
        return float(self._errors(groups, lambda sizes: sizes @ factors)[0] ** 2)

    def bootstrap(
        self, nrep: int = 1000, rng: Any = None, n_jobs: int | None = 1, by: Any = None
    ) -> BootstrapResults:
        """Refit to clusters drawn with replacement; see `HugginsResults.bootstrap`."""
        population, (held, sample) = self._population(by=by).frame, self._view.held()
        groups, strata = (
            held.strata(by) if by else (np.zeros(len(held.weights), int), Strata.none())
        )
        nrep = check_request(
            nrep, strata.labels, population["estimate"].to_numpy()[: len(strata.labels)]
        )
        assert held.survey is not None
        draws = resample_clusters(
            partial(_resampled, held, sample, groups), held.survey, nrep, rng, n_jobs
        )
        return BootstrapResults._report(population, draws, strata, default="t", df=self._df)
