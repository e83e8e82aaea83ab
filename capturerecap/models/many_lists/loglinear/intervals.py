"""The intervals of log-linear models. One with shared terms has no profile in N."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import special

from capturerecap.intervals.interval import TableInterval, calibrated
from capturerecap.intervals.likelihood import CORRECTED_SUM, LOG, PROFILE, WALD, for_corrected_fit
from capturerecap.intervals.normal import log_interval, log_limits, wald_interval
from capturerecap.intervals.request import IntervalRequest
from capturerecap.intervals.sums import unbiased_limits
from capturerecap.intervals.thresholds import SKEWED_UNSEEN
from capturerecap.models.many_lists.loglinear.shared import SharedLikelihood
from capturerecap.numerics.arrays import Limits, ignore_float_errors, sum_over


def _is_shared(request: IntervalRequest) -> bool:
    return isinstance(request.estimator.maximum_likelihood(), SharedLikelihood)


def _is_separate(request: IntervalRequest) -> bool:
    return not _is_shared(request)


@ignore_float_errors
def _shared_limits(request: IntervalRequest) -> Limits:
    """Return log limits around the nearly unbiased sizes."""
    request = request.by_likelihood()
    estimator, counts, groups, z = request.estimator, request.counts, request.groups, request.z
    assert isinstance(estimator, SharedLikelihood)
    (size, covariance), observed = estimator.unbiased(counts), request.observed
    lower, upper = unbiased_limits(observed, sum_over(size, groups), covariance.of_sizes(groups), z)
    # With a single weak term the estimate's own log interval is the longer.
    unseen, std_err = request.size - observed, request.fit.size_std_errors(groups)
    own_upper = log_limits(observed, request.size, std_err, z)[1]
    upper = np.fmax(upper, np.where(std_err > SKEWED_UNSEEN * unseen, own_upper, 0))
    upper[np.isinf(unseen)] = np.inf
    if not observed.all():
        # The largest size at which a stratum could well have gone unseen.
        most = -special.log_ndtr(-z) / np.log1p(1 / estimator.missed_odds(counts))
        upper = np.where(observed > 0, upper, sum_over(most, groups))
    return np.where(np.isfinite(lower), lower, observed), upper


_SHARED = calibrated("log intervals, with the bias of the shared terms removed", _shared_limits)
_FOR_SHARED = tuple(
    interval.when(_is_shared)
    for interval in (_SHARED, log_interval(_SHARED), wald_interval(_SHARED))
)


def _unless_shared(intervals: Iterable[TableInterval]) -> tuple[TableInterval, ...]:
    why_not = "with shared=True there is no profile likelihood in N. Drop method="
    return tuple(replace(interval.when(_is_separate), why_not=why_not) for interval in intervals)


MLE_INTERVALS = (*_unless_shared([CORRECTED_SUM, PROFILE, LOG, WALD]), *_FOR_SHARED)
CORRECTED_INTERVALS = (*_unless_shared(for_corrected_fit(CORRECTED_SUM)), *_FOR_SHARED)
