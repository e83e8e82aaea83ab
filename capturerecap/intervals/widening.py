"""Any interval, widened for the error of a linkage or of an allocation."""

from dataclasses import replace

import numpy as np

from capturerecap.data.reports import Reports
from capturerecap.intervals.interval import TableInterval, size_limits
from capturerecap.intervals.request import IntervalRequest
from capturerecap.numerics.arrays import (
    Array,
    Limits,
    ignore_float_errors,
    ratio,
    required,
    sum_over,
)


@ignore_float_errors
def _further(request: IntervalRequest) -> Limits:
    """Return how much further down and up a size may lie, since an audit's counts are skewed."""
    shifts = required(request.sources.linkage).shifts
    if shifts is None or not len(shifts):
        return np.zeros(request.size.shape), np.zeros(request.size.shape)
    moved = np.maximum(request.counts + request.z**2 * shifts, 0)
    sizes = request.estimator.sizes(np.concatenate([request.counts, moved]))
    change = np.nan_to_num(sum_over(sizes[1:] - sizes[0], request.groups), posinf=0, neginf=0)
    return np.maximum(-change, 0).sum(0), np.maximum(change, 0).sum(0)


def _widened_by(
    request: IntervalRequest, own: Limits, std_err: Array, further: Limits | None = None
) -> Limits:
    """Add, in squares, the distance to each of `own` limits and that of another standard error."""
    size, (down, up) = request.size, further or (0, 0)
    # N is inversely proportional to the overlap, so this error is taken as lognormal.
    factor = np.exp(request.z * ratio(std_err, size))
    lower = size - np.hypot(size - own[0], size - size / factor + down)
    upper = size + np.hypot(own[1] - size, size * factor - size + up)
    finite = np.isfinite(size)
    return np.where(finite, lower, own[0]), np.where(finite, upper, np.inf)


def widened_for_linkage(interval: TableInterval) -> TableInterval:
    """Widen the limits of the corrected table."""

    def limits(request: IntervalRequest) -> Limits:
        own = size_limits(interval, request.using(request.estimator))
        by_linkage = required(request.fit.covariance.cov_factor)
        std_err = np.linalg.norm(sum_over(by_linkage.T, request.groups), axis=0)
        further = _further(request) if interval.coherent else None
        return _widened_by(request, (own.lower, own.upper), std_err, further)

    label = f"{interval.description}, widened for the error of the linkage rates"
    return replace(interval, label=label, detail="", limits=limits, rounded=False, fallback=None)


def widened_for_allocation(interval: TableInterval, reports: Reports, bias: Array) -> TableInterval:
    """Widen the limits of the completed table, after taking each stratum's `bias` from them."""

    def limits(request: IntervalRequest) -> Limits:
        own = size_limits(interval, request.using(request.estimator))
        added, shift = request.fit.covariance.added, sum_over(bias, request.groups)
        std_err = 0 * shift if added is None else np.sqrt(added.variances(request.groups))
        lower, upper = _widened_by(request, (own.lower - shift, own.upper - shift), std_err)
        return np.maximum(lower, reports.known_members(request.groups)), upper

    label = f"{interval.description}, widened for the error of the allocation"
    return replace(interval, label=label, detail="", limits=limits, rounded=False, fallback=None)
