"""Intervals from the profile likelihood, and those that fall back on it."""

import numpy as np

from capturerecap.intervals.interval import Interval, TableInterval, calibrated
from capturerecap.intervals.normal import log_interval, wald_interval
from capturerecap.intervals.request import IntervalRequest
from capturerecap.intervals.sums import has_few_pieces, recentred
from capturerecap.numerics.arrays import Limits, any_over


def own_profile_limits(request: IntervalRequest) -> Limits:
    """Return the limits of the curve that the estimator itself maximises."""
    return request.estimator.profile_limits(request.counts, request.fit, request.groups, request.z)


def profile_limits(request: IntervalRequest) -> Limits:
    """Return the profile limits of the maximum likelihood fit."""
    return own_profile_limits(request.by_likelihood())


def corrected_sum_limits(request: IntervalRequest) -> Limits:
    """Return profile limits, with the bias taken out of sums of strata that share nothing."""
    request = request.by_likelihood()
    estimator, counts, groups, z = request.estimator, request.counts, request.groups, request.z
    unbiased = estimator.unbiased(counts) if counts.shape[1] > 1 else None
    if unbiased is None:
        return own_profile_limits(request)
    variance = unbiased.covariance.variances()
    # A sum of many pieces has no use for a profile, but to tell whether it is bounded.
    unbounded = any_over(estimator.unbounded(counts, request.fit, z), groups)
    lower, upper = np.full(unbounded.shape, np.inf), np.where(unbounded, np.inf, 0)
    needs_profile = has_few_pieces(variance, groups)
    # The groups that need it in every table go first, as one block. The others need it in few.
    always = needs_profile.all(0)
    for chosen in (np.flatnonzero(always), np.flatnonzero(needs_profile.any(0) & ~always)):
        tables = np.flatnonzero(needs_profile[:, chosen].any(1))
        if len(tables):
            low, high = own_profile_limits(request.part(tables, chosen))
            block = np.ix_(tables, chosen)
            lower[block] = np.where(needs_profile[block], low, lower[block])
            upper[block] = np.where(needs_profile[block], high, upper[block])
    pieces = unbiased.size, variance
    return recentred((lower, upper), counts.sum(-1), request.fit.size, pieces, groups, z)


PROFILE: TableInterval = Interval("profile", "profile likelihood intervals", profile_limits)
CORRECTED_SUM = calibrated(
    "profile likelihood, adjusted for small counts and for the bias of sums", corrected_sum_limits
)
LOG = log_interval(PROFILE)
WALD = wald_interval(PROFILE)


def for_corrected_fit(interval: TableInterval) -> tuple[TableInterval, ...]:
    """Return the intervals of a fit that is corrected for bias, given its calibrated one."""
    return interval, log_interval(interval), wald_interval(interval), PROFILE
