"""Intervals from the standard error: Wald's, and Chao's, which takes log f0 as normal."""

import numpy as np

from capturerecap.intervals.interval import Interval, TableInterval, has_no_width
from capturerecap.intervals.request import IntervalRequest
from capturerecap.numerics.arrays import Array, Limits, any_over, ignore_float_errors

LOG_LABEL = "Chao's log-transformed intervals"
WALD_LABEL = "Wald intervals, cut off at the number observed"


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


def log_interval(
    fallback: TableInterval, checks_upper: bool = False, rounds_down_below: int = 0
) -> TableInterval:
    """Make Chao's interval, with `fallback` where it would have no width.

    If it `checks_upper`, it has no upper limit where the estimator says that the data set none.
    A lower limit under `rounds_down_below` above the number observed is rounded down.
    """

    def limits(request: IntervalRequest) -> Limits:
        observed, size, std_err = request.observed, request.size, request.std_err
        lower, upper = log_limits(observed, size, std_err, request.z)
        lower = np.where(lower < observed + rounds_down_below, np.floor(lower), lower)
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
