"""The analysis of a regression, whose N is a sum over the individuals seen."""

import dataclasses
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from capturerecap.base.analysis import Analysis, BootstrapPlan, By
from capturerecap.base.method import Method
from capturerecap.base.population import Population, survey_population
from capturerecap.base.real_lists import MOST_LISTS_TESTED, Evidence
from capturerecap.base.sampling import with_unlisted_units
from capturerecap.checks import check_choice
from capturerecap.data.individuals import check_entries
from capturerecap.data.strata import TOTAL, Strata
from capturerecap.data.table import Table
from capturerecap.intervals.interval import choose, size_limits, with_coherent_total
from capturerecap.intervals.request import normal_quantile
from capturerecap.intervals.survey import SurveyEstimates, check_survey_interval
from capturerecap.models.regression.estimator import RegressionEstimator
from capturerecap.models.regression.fit import RegressionFit, coefficients_as_fit
from capturerecap.models.regression.horvitz_thompson import (
    Inclusion,
    Sums,
    horvitz_thompson,
    with_total,
)
from capturerecap.models.regression.intervals import SummedEstimates
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.models.regression.resampling import (
    CHUNK,
    Redrawn,
    Reweighted,
    cells_of,
    with_survey_errors,
)
from capturerecap.models.regression.sizes import RegressionSizes
from capturerecap.models.regression.unlike_groups import unlike_groups
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array, ignore_float_errors, required, sum_over
from capturerecap.numerics.replicates import std_errors_of
from capturerecap.numerics.tolerances import MAXITER
from capturerecap.uncertainty.bootstrap import Replicates, resampling
from capturerecap.uncertainty.sources import ErrorSources, Survey

_USUAL_Z = normal_quantile(0.05)
_AT_USUAL_LEVEL = Note(
    Kind.INTERVAL,
    "The individuals were removed, so only the 95% lower limit is known. At this level a "
    "safe limit is shown, which is lower than the fit's own was.",
)


def _total_alone(by: By) -> bool:
    return by is None or (isinstance(by, list | tuple) and not by)


class SurveySums(NamedTuple):
    """Some groups and then their total, under a design."""

    labels: list[str]
    observed: Array
    size: Array
    #: Chunks, (rows, groups + 1), whose squares and products add up to the sizes' covariance.
    deviations: Iterable[Array]


class RegressionAnalysis(Analysis):
    """An analysis whose model holds individuals, and whose parameters include no size."""

    n_sizes = 0
    fit: RegressionFit

    @cached_property
    def estimator(self) -> RegressionEstimator[Any]:
        """The estimator, which maximises a subclass's own ``loglike`` if it has one."""
        estimator: RegressionEstimator[Any] = self.method.estimator(self.model, self.settings)
        if not self.uses_own_loglike:
            return estimator
        maximize = partial(self.model.maximize_own_loglike, estimator)
        return dataclasses.replace(estimator, maximize=maximize, without_bias=None)

    @property
    def sources(self) -> ErrorSources:
        individuals = self.model.regression_data.individuals
        if individuals is None or individuals.survey is None:
            return ErrorSources()
        return ErrorSources(Survey(individuals.survey))

    def _sampling_given(self, total: Sums) -> ErrorSources:
        size = np.where(total.infinite, np.inf, total.observed + total.unseen)
        return with_unlisted_units(self.sources, total.observed, lambda: size)

    @property
    def sampling(self) -> ErrorSources:
        return self._sampling_given(self.fit.total)

    # These two come from the fit, since a saved survey has lost its individuals.

    @property
    def df(self) -> float:
        return np.inf if self.fit.survey is None else float(self.fit.survey.df)

    @property
    def have_likelihood(self) -> bool:
        return self.fit.survey is None

    @property
    def mean_sampling_weight(self) -> float:
        """How many one respondent stands for on average; 1 without a design."""
        return 1.0 if self.have_likelihood else float(self.model.individuals.weights.mean())

    @property
    def left_out(self) -> tuple[int, int]:
        return self.model.regression_data.left_out

    @property
    def explained(self) -> Array:
        return self.fit.maximum.divergence != 0

    @cached_property
    def evidence(self) -> Evidence:
        own = super().evidence
        frequencies = self.model.regression_data.frequencies
        if own.untested or own.lists <= MOST_LISTS_TESTED or frequencies is None:
            return own
        # So many lists' histories are not kept, and Chao's bound needs only the times seen.
        histories = [
            ("1" * times).ljust(own.lists, "0") for times in range(1, len(frequencies) + 1)
        ]
        table = Table.from_parts([frequencies], Strata.none(), self.model.lists, histories)
        return own._replace(table=table)

    def solver(self) -> str:
        return "newton"

    def estimate(self) -> RegressionFit:
        self.check_sources()
        model, sample, optimizer = self.model, self.model.sample, self.settings.optimizer
        standard = self.method.estimator(model, self.settings)
        if optimizer is None:
            maximum, report = standard.maximize(sample, self.settings.maxiter), None
        else:
            maximum, report = model.optimized(optimizer, standard.maximize(sample, MAXITER))
        included = standard.inclusion(sample, maximum)
        self.missed_odds, everyone = included.missed_odds, sample.weights[None]
        total = horvitz_thompson(included, maximum.cov_factor, everyone)
        fit = RegressionFit.extending(coefficients_as_fit(maximum, report), maximum, total)
        without_bias = self.estimator.without_bias
        if self.sources.survey is not None:
            survey = required(self._sampling_given(total).survey)
            data = model.regression_data
            return with_survey_errors(fit, standard, data, sample, survey, self.missed_odds)
        if total.infinite[0]:
            fit.least_unseen = self._least_unseen_of(maximum, sample.weights, _USUAL_Z)
        if without_bias is not None and total.unseen[0] > 0:
            unbiased = without_bias(sample, maximum, included)
            fit.unbiased_total = horvitz_thompson(unbiased, maximum.cov_factor, everyone)
        return fit

    def inclusion(self) -> Inclusion:
        """Return each distinct row's odds of being missed, with their gradient."""
        return self.estimator.inclusion(self.model.sample, self.fit.maximum)

    @cached_property
    def missed_odds(self) -> Array:
        """Each distinct row's odds of being missed."""
        return self.inclusion().missed_odds

    def remove_data(self) -> None:
        """Discard what was worked out for each individual."""
        vars(self).pop("missed_odds", None)

    @property
    @ignore_float_errors
    def residuals(self) -> Array:
        """Each distinct row's responses less their means, (responses, rows)."""
        return self.model.sample.residuals(self.fit.maximum.theta)

    def groups(self, by: By) -> tuple[Array, Strata]:
        """Number the individuals by the columns in `by`."""
        individuals = self.model.individuals
        if _total_alone(by):
            return np.zeros(len(individuals.weights), dtype=np.intp), Strata.none()
        return individuals.strata(by)

    def members(self, groups: Array) -> sparse.csr_array:
        """Count each group's individuals in each distinct row."""
        individuals = self.model.individuals
        return sparse.csr_array((individuals.weights, (groups, individuals.distinct_row)))

    def sums(self, groups: Array | None) -> tuple[Sums, Sums | None]:
        """Return the sums of any groups and then of the total; and the same without their bias."""
        total = self.fit.total
        unbiased = self.fit.unbiased_total
        if groups is None:
            return total, unbiased
        members = self.members(groups)
        included = self.inclusion()
        maximum = self.fit.maximum
        sums = with_total(horvitz_thompson(included, maximum.cov_factor, members), total)
        if unbiased is None:
            return sums, None
        included = required(self.estimator.without_bias)(self.model.sample, maximum, included)
        return sums, with_total(horvitz_thompson(included, maximum.cov_factor, members), unbiased)

    def estimates(self, groups: Array | None, alpha: float) -> SummedEstimates:
        """Return what the intervals of any groups, and then of the total, are made from."""
        return SummedEstimates(*self.sums(groups), alpha)

    def refitted(self, method: Method) -> "RegressionAnalysis":
        """Analyse the same data, with the same sources of error, by another method."""
        return RegressionAnalysis(self.model, self.settings, method=method)

    def fit_without_covariates(self) -> tuple[float, int]:
        """Return the null model's log likelihood, and its number of parameters."""
        maximum = self.estimator.maximize(self.model.without_covariates(), MAXITER)
        return maximum.loglike, len(maximum.theta)

    def reweighted(self, groups: Array) -> Reweighted:
        """Return the groups' sizes as a function of the individuals' weights."""
        rows = self.model.individuals.distinct_row
        return Reweighted(self.estimator, self.model.sample, rows, groups)

    def quiet_population(
        self,
        alpha: float = 0.05,
        method: str | None = None,
        by: By = None,
        systematic_sd: float | None = None,
    ) -> Population:
        """Return a table of populations, with a note if it assumes that unlike groups are alike."""
        found = super().quiet_population(alpha, method, by, systematic_sd)
        names: Sequence[Any] = by if isinstance(by, list | tuple) else [by]
        used = self.model.regression_data.columns_used
        outside = [name for name in names if name is not None and name not in used]
        if not outside or found.of_rows or not self.has_individuals:
            return found
        return dataclasses.replace(found, of_rows=unlike_groups(self, outside))

    def compute_population(self, alpha: float, method: str | None, by: By) -> Population:
        if self.fit.survey is not None:
            return self._survey_population(alpha, method, by)
        groups, strata = (None, None) if _total_alone(by) else self.groups(by)
        return self.population_of(groups, strata, alpha, method)

    def population_of(
        self, groups: Array | None, strata: Strata | None, alpha: float, method: str | None
    ) -> Population:
        """Return the table of any groups of the individuals, without a design."""
        name = method or self.default_interval
        if name is not None:
            names = dict.fromkeys(interval.name for interval in self.method.intervals)
            check_choice("This likelihood does not contain N, so method", name, names)
        labels = [TOTAL] if strata is None else [*strata.labels, TOTAL]
        estimates = self.estimates(groups, alpha)
        sums = estimates.sums
        interval = choose(self.method.intervals, estimates, name)
        found = size_limits(interval, estimates)
        lower, upper = found.lower, found.upper
        observed, size, std_err = sums.observed, estimates.size, estimates.std_err
        none_missed, infinite = size <= observed, sums.infinite > 0
        lower[none_missed] = observed[none_missed]
        complete = np.flatnonzero(none_missed & ~infinite)
        if len(complete):
            upper[complete] = self.model.upper_if_none_missed(groups, complete, estimates.z)
            std_err[complete], found.replaced[complete] = np.nan, True
        size[infinite] = std_err[infinite] = upper[infinite] = np.inf
        if interval.coherent:
            for row in np.flatnonzero(infinite).tolist():
                least = self._least_unseen(groups, row, estimates.z)
                lower[row], found.replaced[row] = max(lower[row], observed[row] + least), least > 0
            found = with_coherent_total(found, observed, observed)
        population = Population.of(labels, observed, size, std_err, interval, found)
        if self.fit.least_unseen and estimates.z != _USUAL_Z and not self.has_individuals:
            return dataclasses.replace(population, note=_AT_USUAL_LEVEL)
        return population

    @property
    def has_individuals(self) -> bool:
        """Whether the rows are still there, and not removed or left out of a saved survey."""
        return self.model.regression_data.individuals is not None

    def _least_unseen_of(self, maximum: RegressionMaximum, members: Array, z: float) -> float:
        """Return the likelihood's lower limit of f0 for a group, or 0 if the family has none."""
        if self.estimator.least_unseen is None or self.uses_own_loglike:
            return 0.0
        return self.estimator.least_unseen(self.model.sample, maximum, members, z)

    def _least_unseen(self, groups: Array | None, row: int, z: float) -> float:
        """Return that limit for one row of a table."""
        if groups is not None and row <= groups.max():
            members = self.members(groups)[[row]].toarray()[0]
            return self._least_unseen_of(self.fit.maximum, members, z)
        if not self.has_individuals:
            return self.fit.least_unseen if z <= _USUAL_Z else 0.0
        if z == _USUAL_Z and self.fit.least_unseen:
            return self.fit.least_unseen
        return self._least_unseen_of(self.fit.maximum, self.model.sample.weights, z)

    def saved_cells(self, by: By) -> Strata | None:
        """Return the rows of `by`, if they come from the cells that a saved survey keeps."""
        cells = self.fit.survey and self.fit.survey.cells
        names = [by] if isinstance(by, str) else list(by or ())
        if self.has_individuals or not cells or not set(names) <= set(cells.strata.factors):
            return None
        return cells.strata.summed(names)[0]

    def survey_sums(self, by: By, bounded_part: bool = False) -> SurveySums:
        """Sum by refitting to every replicate or, once the individuals are gone, from the cells.

        For `bounded_part`, see `SurveyEstimates`.
        """
        survey = required(self.fit.survey)
        cells = survey.bounded_part if bounded_part else survey.cells
        names = [by] if isinstance(by, str) else list(by or ())
        if cells is not None and self.saved_cells(by) is not None:
            rows = cells.strata.checked().rows(names)
            parts = cells.observed, cells.size, cells.cov_factor.T
            observed, size, deviations = (sum_over(part, list(rows.values())) for part in parts)
            return SurveySums(list(rows), observed, size, [deviations])
        (groups, strata), weights = self.groups(by), self.model.individuals.weights
        reweighted = self.reweighted(groups)
        if bounded_part:
            part = required(cells)
            cell_of_each = cells_of(self.model.regression_data)[0]
            reweighted = reweighted._replace(as_seen=(part.size == part.observed)[cell_of_each])
        return SurveySums(
            [*strata.labels, TOTAL],
            np.append(np.bincount(groups, weights), self.fit.total.observed),
            reweighted.sizes_and_total(weights[None])[0],
            self.sampling.deviations(reweighted.sizes_and_total, weights),
        )

    def _bounded_part(self, by: By) -> tuple[Array, Array] | None:
        cells = required(self.fit.survey).bounded_part
        if cells is None:
            return None
        if _total_alone(by):
            return cells.size.sum(keepdims=True), std_errors_of([cells.cov_factor.sum(0)[:, None]])
        sums = self.survey_sums(by, bounded_part=True)
        return sums.size, std_errors_of(sums.deviations)

    def _survey_population(self, alpha: float, method: str | None, by: By) -> Population:
        check_survey_interval(method)
        if _total_alone(by):
            observed, unseen, _, infinite = self.fit.total
            labels, size = [TOTAL], np.where(infinite, np.inf, observed + unseen)
            std_err = required(self.fit.survey).std_err
        else:
            labels, observed, size, deviations = self.survey_sums(by)
            std_err = std_errors_of(deviations)
        estimates = SurveyEstimates(size, std_err, self.df, alpha, self._bounded_part(by))
        return survey_population(labels, observed, estimates)

    def sizes(self, by: By) -> RegressionSizes:
        return RegressionSizes(self, None if _total_alone(by) else by)

    def bootstrap_plan(self, by: By) -> BootstrapPlan:
        population = self.population(by=by).frame
        groups = self.groups(by)[0]
        if self.sources.survey is not None:
            weights = self.model.individuals.weights
            replicates = resampling(self.reweighted(groups).sizes, list(self.sampling), weights)
            return BootstrapPlan(replicates, population, self.sizes(by))
        # A distinct row is split among the groups that have individuals in it.
        members = self.members(groups).tocoo()
        check_entries(members.nnz, self.model.nparams)
        sample, missed_odds = (
            self.model.sample.take(members.col, members.data),
            self.missed_odds[members.col],
        )
        draw = Redrawn(self.estimator, sample, self.fit.maximum, missed_odds, members.row)
        return BootstrapPlan(Replicates(draw, CHUNK), population, self.sizes(by))

    def has_same_data(self, other: Analysis) -> bool:
        if not isinstance(other, RegressionAnalysis):
            return False
        return bool(self.model.regression_data.is_same(other.model.regression_data))

    def contains(self, restricted: Any) -> bool:
        return self.uses_own_loglike or bool(self.model.contains(restricted.model))

    def data_facts(self) -> dict[str, str]:
        facts = super().data_facts()
        survey = self.fit.survey
        return facts if survey is None else facts | {"Design": survey.description}
