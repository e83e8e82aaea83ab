"""The analysis of BBM's regression, whose limits depend on what identifies N."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from capturerecap.base.analysis import BootstrapPlan, By
from capturerecap.base.method import Method, Settings
from capturerecap.base.population import Population
from capturerecap.exceptions import DataError, IdentifiabilityWarning
from capturerecap.intervals.interval import Interval, calibrated
from capturerecap.intervals.request import normal_quantile
from capturerecap.models.regression.analysis import RegressionAnalysis
from capturerecap.models.regression.bbm.fit import BBMRegressionFit
from capturerecap.models.regression.bbm.identification import (
    Identification,
    Rows,
    identification_of,
)
from capturerecap.models.regression.bbm.profile import ProfilePoint, profile_limits, trace_profile
from capturerecap.models.regression.estimator import RegressionEstimator
from capturerecap.models.regression.fit import RegressionFit
from capturerecap.models.regression.histories.analysis import HistoryAnalysis
from capturerecap.models.regression.histories.checks import counts_by_history
from capturerecap.models.regression.histories.maximum import maximize
from capturerecap.models.regression.histories.model import history_estimator
from capturerecap.models.regression.histories.sample import Bounds, HistorySample
from capturerecap.models.regression.horvitz_thompson import Sums, horvitz_thompson, with_total
from capturerecap.models.regression.intervals import (
    SUM_INTERVALS,
    SummedEstimates,
    limits_without_bias,
)
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array, Limits
from capturerecap.uncertainty.replication import design_effect

if TYPE_CHECKING:
    from capturerecap.models.regression.bbm.model import BBMRegression

_USUAL_Z = normal_quantile(0.05)
_BEYOND_PROFILE = Note(
    Kind.INTERVAL,
    "The individuals were removed, so the likelihood is known only as far as the 95% limits. "
    "Beyond them the safe limits are shown: the number observed, and none above.",
    category=IdentifiabilityWarning,
)


@dataclass(frozen=True)
class ProfiledEstimates(SummedEstimates):
    """Some groups' sums, and the same at each point of a profile."""

    roots: list[float]
    along_profile: list[Sums]


def _profile_limits(estimates: ProfiledEstimates) -> Limits:
    lower, upper = profile_limits(estimates.roots, estimates.along_profile, estimates.z)
    if estimates.unbiased is not None:
        lower = np.fmin(lower, limits_without_bias(estimates)[0])
    return lower, upper


INTERVALS: tuple[Interval[ProfiledEstimates] | Interval[SummedEstimates], ...] = (
    calibrated("from the profile likelihood of list 1's coverage", _profile_limits).when(
        lambda estimates: isinstance(estimates, ProfiledEstimates)
    ),
    *SUM_INTERVALS,
)


def _maximum_under_independence(sample: HistorySample, maxiter: int) -> RegressionMaximum:
    held_at_zero = Bounds(*(np.where(np.isfinite(bound), 0, bound) for bound in sample.ranges))
    return maximize(replace(sample, bounds=held_at_zero), maxiter)


def _independence(model: "BBMRegression", settings: Settings) -> RegressionEstimator[HistorySample]:
    return replace(history_estimator(False), maximize=_maximum_under_independence)


class BBMRegressionAnalysis(HistoryAnalysis):
    """An analysis that gives no upper limit unless something identifies N."""

    model: "BBMRegression"
    fit: BBMRegressionFit

    def under_independence(self, fit: RegressionFit | None = None) -> RegressionAnalysis:
        """Return the analysis of the same regression with every alpha held at 0."""
        method = Method("independence", _independence, SUM_INTERVALS, scales_with_weights=True)
        return RegressionAnalysis(self.model, Settings(method.label), fit, method=method)

    @cached_property
    def design_effect(self) -> float:
        """The factor by which a design inflates a chi-square statistic of the histories."""
        individuals = self.model.individuals
        by_history = partial(counts_by_history, [1, 2] @ individuals.caught, 4)
        return design_effect(self.sources, individuals.weights, by_history)

    def _identification(self) -> Identification:
        model = self.model
        individuals = model.individuals
        rows = Rows(
            individuals.further["p1"],
            individuals.covariates,
            model.alpha_groups.number[individuals.groups["alpha"]],
            model.sample.caught,
            model.sample.weights,
        )
        return identification_of(
            rows,
            model.regression_data.further["p1"],
            model.model_matrix,
            model.alpha_groups.factors,
            max(self.design_effect, np.finfo(float).tiny),
        )

    def estimate(self) -> BBMRegressionFit:
        fit = BBMRegressionFit(**vars(super().estimate()), identification=self._identification())
        if not fit.identification.holds or fit.total.infinite[0]:
            if self.model.direction == "positive":
                fit.independent = self.under_independence().fit
        elif fit.survey is None and not self.uses_own_loglike:
            fit.profile = trace_profile(self.model.sample, fit.maximum, self.missed_odds, _USUAL_Z)
            fit.profile_totals = self._sums_along(fit.profile, self.model.sample.weights[None])
        return fit

    def _sums_along(self, profile: list[ProfilePoint], members: Array) -> list[Sums]:
        sample = self.model.sample
        return [
            horvitz_thompson(self.estimator.inclusion(sample, own), own.cov_factor, members)
            for _, own in profile
        ]

    def estimates(self, groups: Array | None, alpha: float) -> SummedEstimates:
        found = super().estimates(groups, alpha)
        profile = self.fit.profile
        if not profile:
            return found
        sums = self.fit.profile_totals
        if found.z > _USUAL_Z and self.has_individuals:
            profile = trace_profile(self.model.sample, self.fit.maximum, self.missed_odds, found.z)
            sums = self._sums_along(profile, self.model.sample.weights[None])
        if groups is not None:
            sums = list(map(with_total, self._sums_along(profile, self.members(groups)), sums))
        return ProfiledEstimates(
            found.sums, found.unbiased, alpha, [point.root for point in profile], sums
        )

    def compute_population(self, alpha: float, method: str | None, by: By) -> Population:
        population = super().compute_population(alpha, method, by)
        if self.fit.profile:
            return self._within_profile(population, alpha, by)
        frame = population.frame
        is_unbounded = np.isinf(frame["estimate"]) | (not self.fit.identification.holds)
        if not is_unbounded.any():
            return population
        least = np.fmin(frame["observed"], frame["lower"])
        if self.fit.independent is not None:
            independent = self.under_independence(self.fit.independent)
            least = independent.compute_population(alpha, None, by).frame["lower"]
        frame.loc[is_unbounded, "lower"] = np.fmin(least, frame["estimate"])
        frame.loc[is_unbounded, ["std_err", "upper"]] = np.inf
        return Population(frame, replace(population.interval, detail="", label=self._only_below()))

    def _only_below(self) -> str:
        source = "independent lists" if self.fit.independent else "the number observed"
        return f"lower limits from {source} wherever the data set no upper limit"

    def _within_profile(self, population: Population, alpha: float, by: By) -> Population:
        """Give no interval an upper limit that the profile denies."""
        if not self.has_individuals and normal_quantile(alpha) > _USUAL_Z:
            population = replace(population, note=_BEYOND_PROFILE)
        if population.interval.name != INTERVALS[0].name:
            own = self.compute_population(alpha, INTERVALS[0].name, by).frame
            population.frame.loc[np.isinf(own["upper"]), "upper"] = np.inf
        return population

    def unbounded_note(self, population: Population, alpha: float) -> Note | None:
        is_explained = population.note is _BEYOND_PROFILE or not self.fit.identification.holds
        return None if is_explained else super().unbounded_note(population, alpha)

    @property
    def explained(self) -> Array:
        on_bound = self.fit.maximum.on_bound
        return super().explained | (False if on_bound is None else on_bound)

    def bootstrap_plan(self, by: By) -> BootstrapPlan:
        total = self.default_population.frame.iloc[-1]
        if np.isfinite(total["estimate"]) and np.isinf(total["upper"]):
            raise DataError(
                "The data set no upper limit on N, and replicates around this one estimate would "
                "claim one. Report the lower limit, or use bounds()."
            )
        return super().bootstrap_plan(by)
