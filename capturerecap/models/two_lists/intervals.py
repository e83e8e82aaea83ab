"""The intervals that the models for two lists share."""

from dataclasses import replace

import numpy as np

from capturerecap.exceptions import AssumptionWarning, DataError
from capturerecap.intervals.interval import Interval, TableInterval, calibrated
from capturerecap.intervals.likelihood import (
    CORRECTED_SUM,
    LOG,
    PROFILE,
    WALD,
    corrected_sum_limits,
    own_profile_limits,
)
from capturerecap.intervals.normal import log_interval
from capturerecap.intervals.request import IntervalRequest
from capturerecap.models.two_lists.hypergeometric import exact_limits
from capturerecap.models.two_lists.one_stratum import Independent
from capturerecap.numerics.arrays import Array, Limits


def _calibrated_limits(request: IntervalRequest) -> Limits:
    """Return `corrected_sum_limits`, reaching higher for a stratum with an empty x10 or x01."""
    request = request.by_likelihood()
    lower, upper = corrected_sum_limits(request)
    # The profile takes an empty cell for a mean under 2, and an exact test allows 3. Half a person
    # in that cell makes up the difference.
    stratum = request.counts[:, [group[0] for group in request.groups]]
    added = np.where(stratum == 0, [0, 0.5, 0.5], 0)
    chosen = added.any(-1) & stratum.any(-1) & _is_one_stratum(request.groups)
    if chosen.any():
        filled = (stratum + added)[chosen][:, None]
        alone = IntervalRequest(request.estimator, filled, [np.array([0])], request.alpha)
        higher = own_profile_limits(alone)[1][:, 0] - added[chosen].sum(-1)
        upper[chosen] = np.maximum(upper[chosen], higher)
    return lower, upper


def _is_one_stratum(groups: list[Array]) -> Array:
    return np.array([len(group) == 1 for group in groups])


def _is_whole(request: IntervalRequest) -> bool:
    return bool((request.counts == np.round(request.counts)).all())


def _exact_or(other: TableInterval, request: IntervalRequest) -> Limits:
    """Return exact limits for single strata, and those of Mt's `other` interval for sums."""
    counts, groups = request.counts, request.groups
    exact = _is_one_stratum(groups) & _is_whole(request)
    bounds = np.empty((2, len(counts), len(groups)))
    if exact.any():
        strata = np.array([group[0] for group in groups])[exact]
        bounds[..., exact] = exact_limits(counts[:, strata], request.alpha)
    if not exact.all():
        sums = [groups[index] for index in np.flatnonzero(~exact)]
        bounds[..., ~exact] = other.limits(
            IntervalRequest(Independent(), counts, sums, request.alpha)
        )
    return bounds[0], bounds[1]


def _hypergeometric_limits(request: IntervalRequest) -> Limits:
    if not _is_whole(request):
        raise DataError("The hypergeometric interval needs whole counts. Use method='log'.")
    return _exact_or(PROFILE, request)


def _is_one_stratum_as_linked(request: IntervalRequest) -> bool:
    return request.counts.shape[1] == 1 and request.sources.linkage is None


CALIBRATED = calibrated(CORRECTED_SUM.detail, _calibrated_limits)
HYPERGEOMETRIC: TableInterval = Interval(
    "hypergeometric",
    "exact hypergeometric intervals (profile likelihood for sums)",
    _hypergeometric_limits,
    applies=lambda request: request.sources.linkage is None,
    why_not="it is exact for an overlap that was counted, and linkage= makes the overlap an "
    "estimate. Drop method=",
)
#: The same, for a model whose lists are not independent.
AROUND_PETERSEN = replace(
    HYPERGEOMETRIC,
    note=(
        "The hypergeometric interval assumes independent lists, which this model does not: it is "
        "an interval around Petersen's estimate, not this one.",
        AssumptionWarning,
    ),
)
EXACT_OR_CORRECTED: TableInterval = calibrated(
    "exact hypergeometric for a stratum, and with the bias removed from sums",
    lambda request: _exact_or(CALIBRATED, request),
)
FORMULA_LOG = log_interval(PROFILE, checks_upper=True)

#: For maximum likelihood, stratum by stratum.
ONE_STRATUM_INTERVALS = (CALIBRATED, PROFILE, LOG, WALD)
#: For Petersen's estimator and its relatives.
FORMULA_INTERVALS = (
    HYPERGEOMETRIC.when(_is_one_stratum_as_linked).when(_is_whole),
    PROFILE.when(_is_one_stratum_as_linked),
    EXACT_OR_CORRECTED,
    FORMULA_LOG,
    WALD,
    HYPERGEOMETRIC,
    PROFILE,
)
