"""Intervals from the profile likelihood, and those that fall back on it."""

from capturerecap.intervals.interval import Interval, TableInterval, calibrated
from capturerecap.intervals.normal import log_interval, wald_interval
from capturerecap.intervals.request import IntervalRequest
from capturerecap.intervals.sums import FROM_STRATA, from_strata
from capturerecap.numerics.arrays import Limits


def own_profile_limits(request: IntervalRequest) -> Limits:
    """Return the limits of the curve that the estimator itself maximises."""
    return request.estimator.profile_limits(request.counts, request.fit, request.groups, request.z)


def profile_limits(request: IntervalRequest) -> Limits:
    """Return the profile limits of the maximum likelihood fit."""
    return own_profile_limits(request.by_likelihood())


PROFILE: TableInterval = Interval("profile", "profile likelihood intervals", profile_limits)
#: For strata that share no parameter.
PROFILE_BY_STRATUM: TableInterval = calibrated(
    "profile likelihood",
    lambda request: from_strata(own_profile_limits)(request.by_likelihood()),
    FROM_STRATA,
)
LOG = log_interval(PROFILE)
WALD = wald_interval(PROFILE)


def for_corrected_fit(interval: TableInterval) -> tuple[TableInterval, ...]:
    """Return the intervals of a fit that is corrected for bias, given its calibrated one."""
    return interval, log_interval(interval), wald_interval(interval), PROFILE
