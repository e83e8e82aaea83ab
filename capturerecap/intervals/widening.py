"""Any interval, widened for the doubt about a linkage's error rates."""

from dataclasses import replace

import numpy as np

from capturerecap.intervals.interval import TableInterval, size_limits
from capturerecap.intervals.request import IntervalRequest
from capturerecap.numerics.arrays import Limits, ignore_float_errors, ratio, required, sum_over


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


def widened_for_linkage(interval: TableInterval) -> TableInterval:
    """Add, in squares, the interval's own distance to each limit and that of the linkage."""

    def limits(request: IntervalRequest) -> Limits:
        own, size = size_limits(interval, request.using(request.estimator)), request.size
        by_linkage = required(request.fit.covariance.cov_factor)
        std_err = np.linalg.norm(sum_over(by_linkage.T, request.groups), axis=0)
        # N is inversely proportional to the overlap, so this error is taken as lognormal.
        factor = np.exp(request.z * ratio(std_err, size))
        down, up = _further(request) if interval.coherent else (0, 0)
        lower = size - np.hypot(size - own.lower, size - size / factor + down)
        upper = size + np.hypot(own.upper - size, size * factor - size + up)
        finite = np.isfinite(size)
        return np.where(finite, lower, own.lower), np.where(finite, upper, np.inf)

    label = f"{interval.description}, widened for the error of the linkage rates"
    return replace(interval, label=label, detail="", limits=limits, rounded=False, fallback=None)
