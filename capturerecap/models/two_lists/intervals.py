"""The intervals that the models for two lists share."""

from dataclasses import replace

import numpy as np

from capturerecap.exceptions import AssumptionWarning, DataError
from capturerecap.intervals.interval import Interval, TableInterval, calibrated
from capturerecap.intervals.likelihood import (
    LOG,
    PROFILE,
    WALD,
    own_profile_limits,
)
from capturerecap.intervals.normal import log_interval
from capturerecap.intervals.request import IntervalRequest
from capturerecap.intervals.sums import FROM_STRATA, from_strata
from capturerecap.models.two_lists.hypergeometric import exact_limits
from capturerecap.models.two_lists.one_stratum import Independent
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Limits


def _profile_of_strata(request: IntervalRequest) -> Limits:
    """Return single strata's profile limits, the upper raised if x10 or x01 is empty."""
    lower, upper = own_profile_limits(request)
    # The profile takes an empty cell for a mean under 2, and an exact test allows 3. Half a person
    # in that cell makes up the difference.
    stratum = request.counts[:, np.concatenate(request.groups)]
    added = np.where(stratum == 0, [0, 0.5, 0.5], 0)
    chosen = added.any(-1) & stratum.any(-1)
    if chosen.any():
        filled = (stratum + added)[chosen][:, None]
        alone = IntervalRequest(request.estimator, filled, [np.array([0])], request.alpha)
        higher = own_profile_limits(alone)[1][:, 0] - added[chosen].sum(-1)
        upper[chosen] = np.maximum(upper[chosen], higher)
    return lower, upper


def _exact_of_strata(request: IntervalRequest) -> Limits:
    return exact_limits(request.counts[:, np.concatenate(request.groups)], request.alpha)


def _is_whole(request: IntervalRequest) -> bool:
    return bool((request.counts == np.round(request.counts)).all())


def _hypergeometric_limits(request: IntervalRequest) -> Limits:
    """Return exact limits for single strata, and Mt's profile limits for sums."""
    if not _is_whole(request):
        raise DataError("The hypergeometric interval needs whole counts. Use method='log'.")
    alone = np.array([len(group) == 1 for group in request.groups])
    bounds = np.empty((2, len(request.counts), len(alone)))
    for chosen, rule in (alone, _exact_of_strata), (~alone, own_profile_limits):
        if chosen.any():
            groups = [request.groups[index] for index in np.flatnonzero(chosen)]
            of_mt = IntervalRequest(Independent(), request.counts, groups, request.alpha)
            bounds[..., chosen] = rule(of_mt)
    return bounds[0], bounds[1]


def _is_one_stratum_as_linked(request: IntervalRequest) -> bool:
    return request.counts.shape[1] == 1 and request.sources.linkage is None


CALIBRATED: TableInterval = calibrated(
    "profile likelihood, with half a person in an empty cell",
    lambda request: from_strata(_profile_of_strata)(request.by_likelihood()),
    FROM_STRATA,
)
HYPERGEOMETRIC: TableInterval = Interval(
    "hypergeometric",
    "exact hypergeometric intervals",
    _hypergeometric_limits,
    detail_of_sums="profile likelihood for sums",
    applies=lambda request: request.sources.linkage is None,
    why_not="it is exact for an overlap that was counted, and linkage= makes the overlap an "
    "estimate. Drop method=",
)
#: The same, for a model whose lists are not independent.
AROUND_PETERSEN = replace(
    HYPERGEOMETRIC,
    note=Note(
        Kind.INTERVAL,
        "The hypergeometric interval assumes independent lists, which this model does not: it is "
        "an interval around Petersen's estimate, not this one.",
        category=AssumptionWarning,
    ),
)
_EXACT_BY_STRATUM: TableInterval = calibrated(
    "exact hypergeometric",
    lambda request: from_strata(_exact_of_strata)(request.using(Independent())),
    FROM_STRATA,
)
#: The calibrated intervals of independent lists: exact if the counts are whole, or else Mt's.
EXACT_IF_WHOLE = (_EXACT_BY_STRATUM.when(_is_whole), CALIBRATED)
FORMULA_LOG = log_interval(PROFILE, checks_upper=True)

#: For maximum likelihood, stratum by stratum.
ONE_STRATUM_INTERVALS = (CALIBRATED, PROFILE, LOG, WALD)
#: For Petersen's estimator and its relatives.
FORMULA_INTERVALS = (
    HYPERGEOMETRIC.when(_is_one_stratum_as_linked).when(_is_whole),
    PROFILE.when(_is_one_stratum_as_linked),
    *EXACT_IF_WHOLE,
    FORMULA_LOG,
    WALD,
    HYPERGEOMETRIC,
    PROFILE,
)
