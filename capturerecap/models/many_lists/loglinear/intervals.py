"""The intervals of log-linear models."""

import numpy as np
from scipy import special

from capturerecap.intervals.interval import calibrated
from capturerecap.intervals.likelihood import (
    LOG,
    PROFILE,
    PROFILE_BY_STRATUM,
    WALD,
    for_corrected_fit,
)
from capturerecap.intervals.normal import (
    POWER_DETAIL,
    log_interval,
    power_limits,
    power_limits_without_bias,
    wald_interval,
)
from capturerecap.intervals.request import IntervalRequest
from capturerecap.intervals.thresholds import ADDED_PEOPLE
from capturerecap.models.many_lists.loglinear.shared import SharedLikelihood
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, sum_over


def _is_shared(request: IntervalRequest) -> bool:
    return isinstance(request.estimator.maximum_likelihood(), SharedLikelihood)


def _upper_with_people_added(request: IntervalRequest) -> Array:
    """Return upper limits that allow for a rare history, which can put f0 at 0 if nobody has it."""
    counts = request.counts
    share = counts.sum(-1, keepdims=True) / counts.sum((1, 2), keepdims=True)
    added = share * ADDED_PEOPLE / counts.shape[-1]
    filled = IntervalRequest(request.estimator, counts + added, request.groups, request.alpha)
    size = request.observed + filled.size - filled.observed
    return power_limits(request.observed, size, filled.std_err**2, request.z)[1]


@ignore_float_errors
def _shared_limits(request: IntervalRequest) -> Limits:
    """Return limits around the nearly unbiased sizes."""
    request = request.by_likelihood()
    estimator, counts, groups, z = request.estimator, request.counts, request.groups, request.z
    assert isinstance(estimator, SharedLikelihood)
    (size, covariance), observed = estimator.unbiased(counts), request.observed
    estimate = request.size, request.fit.size_std_errors(groups) ** 2
    unbiased = sum_over(size, groups), covariance.of_sizes(groups)
    lower, upper = power_limits_without_bias(observed, estimate, unbiased, z)
    upper = np.fmax(upper, _upper_with_people_added(request))
    upper[np.isinf(request.size)] = np.inf
    if not observed.all():
        # The largest size at which a stratum could well have gone unseen.
        most = -special.log_ndtr(-z) / np.log1p(1 / estimator.missed_odds(counts))
        upper = np.where(observed > 0, upper, sum_over(most, groups))
    return np.where(np.isfinite(lower), lower, observed), upper


_SHARED = calibrated(f"{POWER_DETAIL}, with the bias of the shared terms removed", _shared_limits)
_FOR_SHARED = tuple(
    interval.when(_is_shared)
    for interval in (_SHARED, log_interval(_SHARED), wald_interval(_SHARED))
)

MLE_INTERVALS = (*_FOR_SHARED, PROFILE_BY_STRATUM, PROFILE, LOG, WALD)
CORRECTED_INTERVALS = (*_FOR_SHARED, *for_corrected_fit(PROFILE_BY_STRATUM))
