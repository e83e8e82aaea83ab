"""A regression refitted: to a survey's replicate weights, and to samples drawn anew."""

import dataclasses
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from capturerecap.data.formula.expressions import Expression
from capturerecap.data.individuals import RegressionData
from capturerecap.data.records.frames import column
from capturerecap.data.strata import Factor, Strata, numbered
from capturerecap.exceptions import DataError
from capturerecap.models.regression.estimator import RegressionEstimator, WeightedRows
from capturerecap.models.regression.fit import RegressionFit, SurveyCells, SurveyErrors
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.replicates import cov_factor_of, std_errors_of
from capturerecap.numerics.status import FREE, UNDETERMINED
from capturerecap.uncertainty.sources import Survey

# The most rows times replicates that a survey's standard errors may take.
_MOST_WORK = 10**9
# The most combinations of factors whose sums a saved survey keeps.
_MOST_CELLS = 1000
#: The replicates in one task of a bootstrap.
CHUNK = 25


class Reweighted(NamedTuple):
    """The sizes of some groups as a function of the individuals' weights."""

    estimator: RegressionEstimator[Any]
    sample: WeightedRows
    #: Each individual's row of `sample`, and the number of their group.
    rows: Array
    groups: Array
    #: Marks any individuals who are to stand for themselves alone, and for nobody missed.
    as_seen: Array | None = None

    @ignore_float_errors
    def estimates(self, weights: Array, n_params: int) -> Array:
        """Return the groups' sizes, their total and the first coefficients, for each of a batch."""
        found = np.full((len(weights), self.groups.max() + 2 + n_params), np.nan)
        for own, row in zip(weights, found, strict=True):
            summed = np.bincount(self.rows, own)
            kept = np.flatnonzero(summed)
            if self.as_seen is not None and self.as_seen.all():
                row[: self.groups.max() + 2] = np.append(np.bincount(self.groups, own), own.sum())
                continue
            refitted = self.estimator.refit(self.sample.take(kept, summed[kept]))
            if refitted is None:
                continue
            maximum, missed_odds = refitted[0], np.zeros(len(summed))
            missed_odds[kept] = refitted[1]
            represented = np.where(own > 0, own * (1 + missed_odds[self.rows]), 0)
            if self.as_seen is not None:
                represented = np.where(self.as_seen, own, represented)
            sizes = np.bincount(self.groups, represented)
            theta = np.where(maximum.divergence == 0, maximum.theta, np.nan)
            row[:] = np.concatenate([sizes, [sizes.sum()], theta[:n_params]])
        return found

    def sizes_and_total(self, weights: Array) -> Array:
        """Return the groups' sizes and then their total."""
        return self.estimates(weights, 0)

    def sizes(self, weights: Array) -> Array:
        """Return the groups' sizes."""
        return self.estimates(weights, 0)[:, :-1]


@dataclasses.dataclass(frozen=True)
class Redrawn:
    """Draws the sizes of some groups from the estimated population."""

    estimator: RegressionEstimator[Any]
    sample: WeightedRows
    maximum: RegressionMaximum
    #: For each row of `sample`, its odds of being missed and the number of its group.
    missed_odds: Array
    groups: Array

    @ignore_float_errors
    def __call__(self, n: int, rng: np.random.Generator) -> Array:
        sizes = np.full((n, self.groups.max() + 1), np.nan)
        for row in sizes:
            drawn, origin = self.estimator.redraw(self.sample, self.maximum, self.missed_odds, rng)
            refitted = self.estimator.refit(drawn)
            if refitted is not None:
                represented = drawn.weights * (1 + refitted[1])
                row[:] = np.bincount(self.groups[origin], represented, len(row))
        return sizes


def cells_of(data: RegressionData) -> tuple[Array, Strata]:
    """Number the individuals by the columns that are the formula's factors, as many as fit."""
    individuals = data.require_individuals()
    frame, factors = individuals.frame, dict[str, Factor]()
    cells = np.zeros(len(frame), dtype=np.intp), Strata.none()
    for code, levels in data.model_matrix.levels.items():
        names = [name for name in Expression(code).operands if name in frame.columns]
        if levels is None or len(names) != 1 or names[0] in individuals.ambiguous:
            continue
        factor = Factor.read(column(frame, names[0])).with_missing_level()
        # A column that the formula coarsens could single out respondents.
        if len(np.unique(factor.codes)) == len(levels):
            finer = numbered(list((factors | {names[0]: factor}).values()), len(frame))
            if len(finer[1].levels) <= _MOST_CELLS:
                cells, factors[names[0]] = finer, factor
    return cells


def with_survey_errors(
    fit: RegressionFit,
    estimator: RegressionEstimator[Any],
    data: RegressionData,
    sample: WeightedRows,
    survey: Survey,
    missed_odds: Array,
) -> RegressionFit:
    """Replace a fit's covariance by the design's."""
    individuals, replicates = data.require_individuals(), survey.totals.count
    weights, n_params = individuals.weights, fit.params.shape[1]
    if replicates * len(weights) > _MOST_WORK:
        raise DataError(
            f"Refitting {len(weights):,} rows in {replicates:,} replicates is over "
            f"the limit of {_MOST_WORK:,} for their product. Merge clusters at random within "
            "strata, or use Petersen or pes on post-strata."
        )
    groups, strata = cells_of(data)
    n_cells = len(strata.levels)
    reweighted = Reweighted(estimator, sample, individuals.distinct_row, groups)
    deviations = survey.deviations(partial(reweighted.estimates, n_params=n_params), weights)
    cov_factor, no_std_err = cov_factor_of(deviations, n_cells + 1 + n_params)
    of_sizes = np.where(no_std_err[:, None], np.nan, cov_factor)[: n_cells + 1]
    of_params, failed = cov_factor[n_cells + 1 :], no_std_err[n_cells + 1 :]
    size = np.bincount(groups, weights * (1 + individuals.for_each(missed_odds)))
    cells = SurveyCells(strata, np.bincount(groups, weights), size, of_sizes[:-1])
    unbounded = ~np.isfinite(size) | no_std_err[:n_cells]
    part = None
    if unbounded.any():
        statistic = reweighted._replace(as_seen=unbounded[groups]).sizes
        of_part, _ = cov_factor_of(survey.deviations(statistic, weights), n_cells)
        part = cells._replace(size=np.where(unbounded, cells.observed, size), cov_factor=of_part)
    errors = SurveyErrors(
        survey.totals.df,
        survey.describe(),
        std_errors_of([of_sizes[-1:].T]),
        cells if strata.factors else None,
        part,
    )
    return dataclasses.replace(
        fit,
        status=np.where(failed & (fit.status == FREE), UNDETERMINED, fit.status),
        covariance=Covariance.of_factor(of_params),
        survey=errors,
    )
