"""Standard errors by refitting: to a survey's replicates, and along a linkage's errors."""

import dataclasses
from functools import partial

import numpy as np

from capturerecap.data.table import Table
from capturerecap.exceptions import DataError
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit
from capturerecap.memory import Limit
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio, slices
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.replicates import cov_factor_of, std_errors_of
from capturerecap.numerics.status import BOUND, FREE, UNDETERMINED
from capturerecap.uncertainty.sources import ErrorSources, LinkageError, Statistic, Survey

_MOST_ENTRIES = Limit(5 * 10**7)
# The cells refitted at a time. A fit holds some tens of numbers for each.
_CHUNK_CELLS = 2**17


def _as_tables(table: Table, totals: Array) -> Array:
    """Turn rows of a survey's totals into a batch of tables, corrected for any linkage error."""
    counts = totals.reshape(-1, *table.counts.shape)
    return (
        counts if table.correction is None else table.correction[0].corrected_counts(table, counts)
    )


def sources_of(table: Table) -> ErrorSources:
    """Return the sources of error that a table's design and linkage bring."""
    survey = linkage = None
    if table.survey_totals is not None:
        survey = Survey(table.survey_totals, partial(_as_tables, table))
    if table.correction is not None:
        rates, as_linked = table.correction
        _, errors, skews, external = rates.overlap_in(table, as_linked)
        # One more in both lists is one fewer in each list alone.
        directions, shifts = (rows[rows.any(1), :, None] * [1, -1, -1] for rows in (errors, skews))
        linkage = LinkageError(directions, repr(rates), external, shifts)
    return ErrorSources(survey, linkage)


@ignore_float_errors
def replicated_fit(
    estimator: Estimator, counts: Array, sources: ErrorSources, unconstrained: Estimator
) -> Fit:
    """Fit one table, with the covariance that its sources of error give.

    The jackknife is inconsistent at a boundary, so the replicates are those of `unconstrained`,
    which is the estimator without its bounds.
    """
    fit = estimator.fit(counts[None])
    strata, width = fit.size.shape[1], fit.params.shape[1]
    if sources.survey is not None:
        replicates = sources.survey.totals.count
        if _MOST_ENTRIES.exceeded_by(width * min(replicates, 2 * width)):
            raise DataError(
                f"The covariance of {width:,} parameters over {replicates:,} replicates is over "
                f"the limit of {_MOST_ENTRIES.here:,} entries. Use fewer post-strata."
            )

    def estimates(batch: Array) -> Array:
        chunks = slices(len(batch), counts.size, _CHUNK_CELLS)
        return np.concatenate([unconstrained.fit(batch[rows]).params for rows in chunks])

    cov_factor, failed = cov_factor_of(sources.deviations(estimates, counts), width)
    status = fit.status.copy()
    if sources.survey is None:
        covariance = fit.covariance._replace(cov_factor=cov_factor)
    else:
        covariance = Covariance.of_replicates(cov_factor, fit.covariance.param_index)
        # Even with nobody missed, the weighted number observed has a sampling error.
        status[0, :strata][status[0, :strata] == BOUND] = FREE
    status[0, failed & (status[0] == FREE)] = UNDETERMINED
    return dataclasses.replace(
        fit,
        status=status,
        covariance=covariance,
        unconstrained_size=unconstrained.sizes(counts[None]),
    )


@ignore_float_errors
def design_effect(sources: ErrorSources, counts: Array, cells: Statistic | None = None) -> float:
    """Return the factor by which the sources of error inflate a chi-square test of fit.

    It is Rao and Scott's first-order correction: the mean ratio of the variance of a cell's
    share of its stratum to the multinomial variance. `cells` turns a batch of `counts` into
    (batch, strata, cells), if that is not their shape already.
    """
    if sources.have_likelihood:
        return 1.0

    def shares(batch: Array) -> Array:
        tables = batch if cells is None else cells(batch)
        return ratio(tables, tables.sum(-1, keepdims=True)).reshape(len(batch), -1)

    table = counts if cells is None else cells(counts[None])[0]
    observed, occupied = table.sum(-1, keepdims=True), table > 0
    variance = np.square(std_errors_of(sources.deviations(shares, counts))) + np.zeros(table.size)
    # On average, Pearson's statistic against the true shares is this sum.
    pearson = (variance.reshape(table.shape) * observed**2 / table)[occupied].sum()
    df = max(occupied.sum() - occupied.any(-1).sum(), 1)
    # A survey's replicates include the multinomial variance. A linkage's errors add to it.
    return float(pearson / df) + (1.0 if sources.survey is None else 0.0)
