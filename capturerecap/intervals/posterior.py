"""The interval from posterior draws."""

import numpy as np

from capturerecap.fitting.posterior import FromDraws
from capturerecap.intervals.interval import Interval, TableInterval
from capturerecap.intervals.request import IntervalRequest
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Limits


def _posterior_limits(request: IntervalRequest) -> Limits:
    estimator, levels = request.estimator, np.array([request.alpha / 2, 1 - request.alpha / 2])
    assert isinstance(estimator, FromDraws)
    found = estimator.batch_quantiles(request.counts, request.fit, request.groups, levels)
    return found[..., 0], found[..., 1]


POSTERIOR: TableInterval = Interval(
    "posterior",
    "equal-tailed posterior intervals",
    _posterior_limits,
    note=Note(Kind.METHOD, "The estimate is the posterior median."),
)
