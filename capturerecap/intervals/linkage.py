"""Any interval, widened for the doubt about a linkage's error rates."""

from dataclasses import replace

import numpy as np

from capturerecap.intervals.interval import TableInterval, size_limits
from capturerecap.intervals.request import IntervalRequest
from capturerecap.numerics.arrays import Limits, ratio, required, sum_over


def widened_for_linkage(interval: TableInterval) -> TableInterval:
    """Add, in squares, the interval's own distance to each limit and that of the linkage."""

    def limits(request: IntervalRequest) -> Limits:
        own, size = size_limits(interval, request.using(request.estimator)), request.size
        by_linkage = required(request.fit.covariance.cov_factor)
        std_err = np.linalg.norm(sum_over(by_linkage.T, request.groups), axis=0)
        # N is inversely proportional to the overlap, so this error is taken as lognormal.
        factor = np.exp(request.z * ratio(std_err, size))
        lower = size - np.hypot(size - own.lower, size - size / factor)
        upper = size + np.hypot(own.upper - size, size * factor - size)
        finite = np.isfinite(size)
        return np.where(finite, lower, own.lower), np.where(finite, upper, np.inf)

    label = f"{interval.description}, widened for the error of the linkage rates"
    return replace(interval, label=label, detail="", limits=limits, rounded=False, fallback=None)
