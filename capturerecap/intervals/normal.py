"""Intervals from the standard error: Wald's, and Chao's, which takes log f0 as normal."""

from collections.abc import Callable
from functools import partial

import numpy as np

from capturerecap.intervals.interval import Interval, R, TableInterval, has_no_width
from capturerecap.intervals.request import IntervalRequest, normal_quantile
from capturerecap.numerics.arrays import Array, Limits, any_over, ignore_float_errors, ratio

LOG_LABEL = "Chao's log-transformed intervals"
WALD_LABEL = "Wald intervals, cut off at the number observed"
POWER_DETAIL = "Chao's log transformation, tending to the square root where few are missed"


@ignore_float_errors
def log_limits(observed: Array, size: Array, std_err: Array, z: float) -> Limits:
    """Return Chao's limits."""
    unseen = size - observed
    factor = np.exp(z * np.sqrt(np.log1p((std_err / unseen) ** 2)))
    return observed + unseen / factor, observed + unseen * factor


@ignore_float_errors
def wald_limits(observed: Array, size: Array, std_err: Array, z: float) -> Limits:
    """Return Wald's limits."""
    return np.maximum(size - z * std_err, observed), size + z * std_err


@ignore_float_errors
def power_limits(observed: Array, size: Array, variance: Array, z: float) -> Limits:
    """Return limits that take a power of f0 as normal: Chao's log, or the root if few are missed.

    A log never reaches f0 = 0, which good lists often leave. The root suits a count, whose variance
    is f0. So for the lower limit the power is half the share of the variance that is a count's.
    Both limits move out by a half, N being whole.
    """
    unseen, std_err = np.maximum(size - observed, 0), np.sqrt(variance)
    spread, power = np.sqrt(np.log1p(variance / unseen**2)), np.minimum(unseen / variance, 1) / 2
    lower = unseen * np.exp(np.log1p(-np.minimum(power * z * spread, 1)) / power)
    upper = np.fmax(unseen * np.exp(z * spread), unseen + z * std_err)
    return observed + np.fmax(lower, 0) - 0.5, observed + upper + 0.5


@ignore_float_errors
def power_limits_without_bias(
    observed: Array, estimate: tuple[Array, Array], unbiased: tuple[Array, Array], z: float
) -> Limits:
    """Return `power_limits` around a nearly unbiased size. Each pair is a size and its variance.

    Removing the bias of a weak term shrinks the variance too far. So the estimate's own limits
    count as well, the upper less the bias as far as that outweighs the standard error.
    """
    (lower, upper), (low, high) = (power_limits(observed, *x, z) for x in (estimate, unbiased))
    bias = np.maximum(estimate[0] - unbiased[0], 0)
    upper = upper - bias * ratio(bias**2, bias**2 + estimate[1])
    return np.fmin(lower, low), np.fmax(upper, high)


def from_std_err(where_no_width: Callable[[R], Limits] | None = None) -> tuple[Interval[R], ...]:
    """Make Chao's interval and Wald's for estimates that are not of a table's strata."""

    def limits(formula: Callable[[Array, Array, Array, float], Limits], request: R) -> Limits:
        found = formula(
            request.least, request.size, request.std_err, normal_quantile(request.alpha)
        )
        no_width = has_no_width(request.least, request.size, request.std_err)
        if where_no_width is None or not no_width.any():
            return found
        lower, upper = np.where(no_width, where_no_width(request), found)
        return lower, upper

    return (
        Interval("log", LOG_LABEL, partial(limits, log_limits)),
        Interval("wald", WALD_LABEL, partial(limits, wald_limits)),
    )


def log_interval(fallback: TableInterval, checks_upper: bool = False) -> TableInterval:
    """Make Chao's interval, with `fallback` where it would have no width.

    If it `checks_upper`, it has no upper limit where the estimator says that the data set none.
    """

    def limits(request: IntervalRequest) -> Limits:
        observed, size, std_err = request.observed, request.size, request.std_err
        lower, upper = log_limits(observed, size, std_err, request.z)
        upper[has_no_width(observed, size, std_err)] = np.nan
        if checks_upper:
            unbounded = request.estimator.unbounded(request.counts, request.fit, request.z)
            upper[any_over(unbounded, request.groups)] = np.inf
        return lower, upper

    return Interval("log", LOG_LABEL, limits, fallback=fallback)


def wald_interval(fallback: TableInterval) -> TableInterval:
    """Make Wald's interval, with `fallback` where it would have no width."""

    def limits(request: IntervalRequest) -> Limits:
        observed, size, std_err = request.observed, request.size, request.std_err
        lower, upper = wald_limits(observed, size, std_err, request.z)
        return lower, np.where(has_no_width(observed, size, std_err), np.nan, upper)

    return Interval("wald", WALD_LABEL, limits, fallback=fallback)
