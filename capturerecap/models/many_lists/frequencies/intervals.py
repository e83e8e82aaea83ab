"""The intervals of the estimators from frequencies, which have a standard error and no profile."""

from dataclasses import replace

import numpy as np
from scipy import special

from capturerecap.intervals.interval import Interval, TableInterval, calibrated
from capturerecap.intervals.normal import POWER_DETAIL, log_interval, power_limits, wald_interval
from capturerecap.intervals.request import IntervalRequest
from capturerecap.intervals.sums import FROM_STRATA, from_strata
from capturerecap.intervals.thresholds import ADDED_PEOPLE
from capturerecap.models.many_lists.frequencies.formulas import ChaoBound, OfManyLists
from capturerecap.numerics.arrays import Array, Limits, any_over, ignore_float_errors, sum_over


def _estimator(request: IntervalRequest) -> OfManyLists:
    assert isinstance(request.estimator, OfManyLists)
    return request.estimator


@ignore_float_errors
def _power_limits(request: IntervalRequest, unseen: Array, variance: Array) -> Limits:
    observed, infinite = request.observed, ~np.isfinite(unseen)
    # The variance of one more person keeps some width where nobody seems to be missed.
    variance = np.nan_to_num(variance, posinf=np.inf) + 1
    lower, upper = power_limits(observed, observed + unseen, variance, request.z)
    return np.where(infinite, observed, lower), np.where(infinite, np.inf, upper)


@ignore_float_errors
def _limits_of_strata(request: IntervalRequest) -> Limits:
    lower, upper = _power_limits(request, request.size - request.observed, request.std_err**2)
    unbounded = _estimator(request).unbounded(request.counts, request.fit, request.z)
    unbounded = any_over(unbounded, request.groups) | (request.observed == 0)
    return lower, np.where(unbounded, np.inf, upper)


@ignore_float_errors
def _limits_allowing_for_rare_histories(request: IntervalRequest) -> Limits:
    """Span the limits of the counts, and those of the counts with a few people added.

    The delta method takes a history that nobody has for impossible, though the estimate can turn
    on it, as on the overlap of two short lists. Agresti and Coull mend a proportion in this way.
    """
    estimator, strata = _estimator(request), np.concatenate(request.groups)
    filled = request.counts[:, strata] + ADDED_PEOPLE / len(estimator.flags)
    size, variance = estimator.estimate(filled)
    low, high = _power_limits(request, size - filled.sum(-1), np.maximum(variance, 0))
    lower, upper = _limits_of_strata(request)
    # A high estimate has a high standard error, and f0 may yet be 0. Its root allows for both.
    root = np.sqrt(np.maximum(request.size - request.observed, 0))
    by_root = request.observed + np.fmax(root - request.z * request.std_err / (2 * root), 0) ** 2
    return np.fmin(np.fmin(lower, low), by_root - 0.5), np.fmax(upper, high)


@ignore_float_errors
def _limits_of_both_forms(request: IntervalRequest) -> Limits:
    """Span the limits of Chao's bound with and without its correction for bias.

    With few seen twice the first is too low and the second too high, as are their variances.
    """
    estimator, counts = _estimator(request), request.counts[:, np.concatenate(request.groups)]
    assert isinstance(estimator, ChaoBound)
    lower, upper = _limits_of_strata(request)
    other = replace(estimator, bias_corrected=not estimator.bias_corrected)
    size, variance = other.estimate(counts)
    low, high = _power_limits(request, size - request.observed, np.maximum(variance, 0))
    # If nobody was seen twice, f1²/f2 is bounded only by what an empty cell may hide.
    f1, f2 = np.moveaxis(estimator.frequencies(counts)[..., :2], -1, 0)
    high = np.where((f2 == 0) & (f1 > 1), np.inf, high)
    return np.fmin(lower, low), np.fmax(upper, high)


def _limits_if_few_missed(request: IntervalRequest) -> Limits:
    """Stand in for a log or Wald interval that has no width."""
    observed = request.observed
    once = sum_over(_estimator(request).frequencies(request.counts)[..., 0], request.groups)
    # The upper Poisson limit for f1, which f0 can hardly exceed if the formula misses nobody.
    few = special.gammaincinv(once + 1, special.ndtr(request.z))
    return observed, np.where(
        (request.size <= observed) & (observed > once), observed + few, np.inf
    )


_FEW_MISSED: TableInterval = Interval("poisson", "Poisson limits", _limits_if_few_missed)
FREQUENCY_INTERVALS = (
    calibrated(POWER_DETAIL, from_strata(_limits_of_strata), FROM_STRATA),
    log_interval(_FEW_MISSED, checks_upper=True),
    wald_interval(_FEW_MISSED),
)


COVERAGE_INTERVALS = (
    calibrated(
        f"{POWER_DETAIL}, widened for rare histories",
        from_strata(_limits_allowing_for_rare_histories),
        FROM_STRATA,
    ),
    *FREQUENCY_INTERVALS[1:],
)


CHAO_INTERVALS = (
    calibrated(
        f"{POWER_DETAIL}, spanning the bound with and without its correction",
        from_strata(_limits_of_both_forms),
        FROM_STRATA,
    ),
    *FREQUENCY_INTERVALS[1:],
)
