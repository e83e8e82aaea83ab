"""Errors by refitting a table's model: to a survey's replicates, and along a linkage's errors."""

import dataclasses
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from capturerecap.base.views import Fitter
from capturerecap.data.table import Table
from capturerecap.exceptions import DataError
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit
from capturerecap.memory import Limit
from capturerecap.numerics.arrays import Array, ignore_float_errors, slices
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.replicates import SurveyTotals, cov_factor_of, deviations_along
from capturerecap.numerics.status import BOUND, FREE, UNDETERMINED
from capturerecap.uncertainty.survey import deviations

_MOST_ENTRIES = Limit(5 * 10**7)


def check_root(parameters: int, totals: SurveyTotals) -> None:
    """Refuse a dense covariance that is too large to hold."""
    if _MOST_ENTRIES.exceeded_by(parameters * min(2 * parameters, totals.count)):
        raise DataError(
            f"The covariance of {parameters:,} parameters over {totals.count:,} replicates is over "
            f"the limit of {_MOST_ENTRIES.here:,} entries. Use fewer post-strata."
        )


def tables_of(table: Table, totals: Array) -> Array:
    """Turn rows of a survey's totals into a batch of tables, corrected for any linkage error."""
    counts = totals.reshape(-1, *table.counts.shape)
    return (
        counts if table.correction is None else table.correction[0].corrected_counts(table, counts)
    )


def linkage_sources(table: Table) -> Array:
    """Return how the counts move for one standard deviation of each error of the linkage."""
    if table.correction is None:
        return np.zeros((0, *table.counts.shape))
    linkage, as_linked = table.correction
    noise = linkage.overlap_in(table, as_linked).noise
    return noise[noise.any(1), :, None] * [1, -1, -1]


@ignore_float_errors
def replicated_fit(estimator: Estimator, table: Table, free: Estimator | None = None) -> Fit:
    """Fit a table, with the covariance that its design and linkage give.

    The jackknife is unreliable at a kink, so errors come from `free`, a fit without bounds.
    """
    counts, survey, free = (
        table.counts[None],
        table.survey_totals,
        free or estimator.without_sign_constraint(),
    )
    fit, sources = estimator.fit(counts), linkage_sources(table)
    strata, width = len(table.strata), fit.params.shape[1]

    def estimates(batch: Array) -> Array:
        return np.concatenate(
            [free.fit(batch[rows]).params for rows in slices(len(batch), counts.size, 2**17)]
        )

    parts: Iterable[Array] = [deviations_along(estimates, counts, sources)] if len(sources) else []
    if survey is not None:
        check_root(width, survey)
        parts = itertools.chain(parts, deviations(lambda t: estimates(tables_of(table, t)), survey))
    cov_factor, lost = cov_factor_of(parts, width)
    status, covariance = fit.status.copy(), fit.covariance._replace(cov_factor=cov_factor)
    if survey is not None:
        # Even with nobody missed, the weighted number observed has a sampling error.
        status[0, :strata][status[0, :strata] == BOUND] = FREE
        covariance = Covariance.of_replicates(cov_factor, covariance.param_index)
    status[0, lost & (status[0] == FREE)] = UNDETERMINED
    return dataclasses.replace(
        fit, status=status, covariance=covariance, unconstrained_size=free.sizes(counts)
    )


def with_linkage_noise(table: Table, counts: Array, rng: np.random.Generator) -> Array:
    """Give each of a batch of tables its own draw of the linkage's errors."""
    sources = linkage_sources(table)
    noise = np.tensordot(rng.standard_normal((len(counts), len(sources))), sources, 1)
    return np.maximum(counts + noise, 0)


def resampled_sizes(estimator: Fitter, table: Table, totals: Array, rng: Any) -> Array:
    """Return the sizes for rows of bootstrap totals."""
    return estimator.sizes(with_linkage_noise(table, tables_of(table, totals), rng))
