"""The intervals of Wolter's estimators."""

from dataclasses import replace

import numpy as np

from capturerecap.intervals.interval import calibrated, choose
from capturerecap.intervals.likelihood import PROFILE
from capturerecap.intervals.normal import log_interval, wald_interval
from capturerecap.intervals.request import IntervalRequest
from capturerecap.models.two_lists.formulas import ClosedForm
from capturerecap.models.two_lists.intervals import AROUND_PETERSEN, EXACT_IF_WHOLE
from capturerecap.models.two_lists.one_stratum import Independent
from capturerecap.models.two_lists.wolter.formulas import WolterRatio
from capturerecap.numerics.arrays import Array, Limits, any_over, sum_over

# The totals tried, as shares above the least that the counts allow.
_EXCESSES = np.append(0, np.geomspace(1e-5, 1e4, 2000))


def _scaled_limits(shares: Array, independent: Array, request: IntervalRequest) -> Limits:
    """Return model 2's limits. A free stratum's are a multiple of the references' sum's."""
    reference, groups = np.flatnonzero(independent), request.groups
    inside = [group[independent[group]] for group in groups]
    # Petersen's limits are needed for each group's own references, and for all of them.
    needed = [own if len(own) else reference for own in inside] + [reference]
    distinct = {group.tobytes(): group for group in needed}
    place = {key: index for index, key in enumerate(distinct)}
    petersen = replace(request.using(ClosedForm("petersen")), groups=list(distinct.values()))
    bounds = np.array(choose(EXACT_IF_WHOLE, petersen, None).limits(petersen))
    bounds = bounds[..., [place[group.tobytes()] for group in needed]]
    scale = sum_over(shares * ~independent, groups) / shares[reference].sum()
    # The two parts of a mixed group are taken to err together, which is safe.
    of_references = np.where([len(own) > 0 for own in inside], bounds[..., :-1], 0)
    lower, upper = of_references + np.where(scale > 0, bounds[..., -1:] * scale, 0)
    return lower, upper


def _fieller_limits(shares: Array, request: IntervalRequest) -> Limits:
    """Return model 1's limits, from the totals T that an approximate test accepts.

    At T the strata's odds ratios are (share x T - observed) / (x10 x01/x11), and must be equal.
    """
    counts, groups, z = request.counts, request.groups, request.z
    observed = counts.sum(-1)
    least = (observed / shares).max(-1, keepdims=True)
    totals = least * (1 + _EXCESSES)
    unseen = totals[..., None] * shares - observed[:, None] + 0.5
    smoothed = counts + 0.5
    log_odds = np.log(unseen) + (np.log(smoothed) @ [1, -1, -1])[:, None]
    variance = (1 / unseen + (1 / smoothed).sum(-1)[:, None]).sum(-1)
    accepted = np.diff(log_odds)[..., 0] ** 2 <= z * z * variance
    # One step outwards on the grid; with no total accepted, nothing is known.
    first, last = accepted.argmax(-1), len(_EXCESSES) - accepted[:, ::-1].argmax(-1)
    padded = np.pad(totals, ((0, 0), (0, 1)), constant_values=np.inf)
    rows, share = np.arange(len(counts)), sum_over(shares, groups)
    return padded[rows, np.maximum(first - 1, 0), None] * share, padded[rows, last, None] * share


def _estimator(request: IntervalRequest) -> WolterRatio:
    assert isinstance(request.estimator, WolterRatio)
    return request.estimator


def _calibrated_limits(request: IntervalRequest) -> Limits:
    wolter = _estimator(request)
    if wolter.independent is None:
        return _fieller_limits(wolter.shares, request)
    return _scaled_limits(wolter.shares, wolter.independent, request)


def _limits_without_ratio(request: IntervalRequest) -> Limits:
    """Return limits for where the formula has failed, so that the ratio cannot be relied on."""
    reference = _estimator(request).independent
    lower, upper = PROFILE.limits(request.using(Independent()))
    free = any_over(np.ones(2, dtype=bool) if reference is None else ~reference, request.groups)
    return np.where(free, request.observed, lower), np.where(free, np.inf, upper)


_WITHOUT_RATIO = replace(PROFILE, limits=_limits_without_ratio)
INTERVALS = (
    calibrated("Fieller's test that the odds ratios are equal", _calibrated_limits).when(
        lambda request: _estimator(request).independent is None
    ),
    calibrated("Petersen's limits for the independent strata, scaled", _calibrated_limits),
    log_interval(_WITHOUT_RATIO),
    wald_interval(_WITHOUT_RATIO),
    AROUND_PETERSEN,
)
