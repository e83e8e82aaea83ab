"""The intervals of BBM-DRS. `calibration` explains why the plain profile needs help."""

from dataclasses import replace

import numpy as np

from capturerecap.intervals.interval import Interval, calibrated
from capturerecap.intervals.likelihood import PROFILE
from capturerecap.intervals.normal import log_interval, wald_interval
from capturerecap.intervals.request import IntervalRequest
from capturerecap.intervals.thresholds import PROFILE_STRATA
from capturerecap.models.two_lists.bbm.calibration import (
    allowance_for_small_strata,
    conditional_cutoff,
    homogeneity_deviance,
    pooled_tables,
)
from capturerecap.models.two_lists.bbm.maximum_likelihood import BBMLikelihood
from capturerecap.models.two_lists.bbm.surface import BBMSurface
from capturerecap.numerics import separable
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, required, sum_over
from capturerecap.numerics.loss import perfect_loglike
from capturerecap.numerics.status import UNDETERMINED
from capturerecap.numerics.surface import Point
from capturerecap.numerics.tolerances import EQUAL


def _likelihood(request: IntervalRequest) -> BBMLikelihood:
    estimator = request.estimator.maximum_likelihood()
    assert isinstance(estimator, BBMLikelihood)
    return estimator


class _SharedHeldFixed(separable.Curves):
    """Each stratum's loss with p1, and Model II's alpha, held at their estimates."""

    def __init__(self, surface: BBMSurface, best: Point) -> None:
        self.surface, self.best, self.form = surface, best, surface.structure.form
        self.observed = surface.loss.observed.T.ravel()
        self.list_one = surface.loss.list_one(surface.loss.counts, best.excess + surface.loss.least)

    def loss(self, units: Array, unseen: Array) -> tuple[Array, Array]:
        loss, independent = self.surface.loss, self.surface.structure.independent
        tables, strata = np.divmod(units, len(loss.observed))
        counts = loss.counts[:, strata, tables]
        reference = None if independent is None else independent[strata]
        alpha, sign = self.best.alpha[tables], self.best.sign[tables]
        probabilities = loss.probabilities(counts, unseen, alpha, sign, reference)[0]
        return loss.stratum_loss(counts, unseen, probabilities, *(p[tables] for p in self.list_one))


def _limits_given_shared(request: IntervalRequest) -> Limits:
    """Return each group's limits with p1 and any common alpha known, at a cost linear in strata."""
    unseen = required(request.fit.unseen)
    curves = _SharedHeldFixed(*_likelihood(request).at_maximum(request.counts, request.fit))
    finite = np.where(np.isfinite(unseen), unseen, 1)
    return separable.limits(curves, finite, request.groups, request.z)


def _pooled_limits(request: IntervalRequest) -> Limits:
    """Return Model I's limits, from a table in which like strata are added together."""
    bbm, counts, groups = _likelihood(request), request.counts, request.groups
    bounds = np.empty((2, len(counts), len(groups)))
    for chosen, tables, structure, group in pooled_tables(counts, bbm.structure, groups):
        pooled = replace(bbm, structure=structure)
        found = pooled.profile_limits(tables, pooled.fit(tables), [group], request.z)
        bounds[..., chosen] = np.reshape(found, (2, len(counts), -1))
    return bounds[0], bounds[1]


def _limits_with_ratio(request: IntervalRequest, root_cutoff: float | Array) -> Limits:
    """Return profile limits. The lower is the smaller of the fit's and the exact likelihood's.

    Stirling's form overstates each stratum's likelihood by log(2π f0)/2, which favours a large f0.
    A known ratio moves every stratum's f0 at once, so these errors add up.
    """
    bbm, counts, groups = _likelihood(request), request.counts, request.groups
    lower, upper = bbm.profile_limits(counts, request.fit, groups, root_cutoff)
    if bbm.structure.form != "exact":
        exact = replace(bbm, structure=replace(bbm.structure, form="exact"))
        exact_lower, _ = exact.profile_limits(counts, exact.fit(counts), groups, root_cutoff)
        lower = np.minimum(lower, exact_lower)
    # If a stratum has nobody unseen, the limit can equal the true size. Floating-point error must
    # not put it above.
    return lower * (1 - EQUAL), upper


def _two_strata_limits(request: IntervalRequest) -> Limits:
    request = request.by_likelihood()
    if _has_ratio(request):
        return _limits_with_ratio(request, request.z)
    return PROFILE.limits(request)


def _pooled_limits_with_ratio(request: IntervalRequest) -> Limits:
    """Return limits from pooled strata, where every size is a known share of the total."""
    bbm, counts = _likelihood(request), request.counts
    shares, independent = required(bbm.structure.shares), required(bbm.structure.independent)
    everyone = [np.arange(counts.shape[1])]
    ((_, tables, structure, whole),) = pooled_tables(counts, bbm.structure, everyone)
    pooled_shares = np.bincount(~independent, shares)
    pooled = replace(bbm, structure=replace(structure, shares=pooled_shares))
    of_total = IntervalRequest(pooled, tables, [whole], request.alpha)
    lower, upper = _limits_with_ratio(of_total, request.z)
    share = sum_over(shares, request.groups)
    # Pooling forgets that one stratum's count is a floor for them all.
    return lower * share, np.maximum(upper * share, PROFILE.limits(request)[1])


def _model_one_limits(request: IntervalRequest) -> Limits:
    request = request.by_likelihood()
    if _has_two_strata(request):
        return _two_strata_limits(request)
    if _has_ratio(request):
        return _pooled_limits_with_ratio(request)
    return _pooled_limits(request)


@ignore_float_errors
def _cutoff(request: IntervalRequest) -> Array:
    """Return Model II's conditional cut-off for twice the log likelihood ratio, (batch,)."""
    bbm, counts, z = _likelihood(request), request.counts, request.z
    # A known ratio says nothing of p1, so the strength of the line is that without it.
    line = replace(bbm, structure=replace(bbm.structure, shares=None, form="stirling"))
    deviance = 2 * (perfect_loglike(counts) - line.fit(counts).loglike)
    signal = homogeneity_deviance(counts) - deviance
    cutoff = conditional_cutoff(counts.any(-1).sum(-1), signal, z)
    return cutoff * allowance_for_small_strata(counts, z)


def _through_the_total(request: IntervalRequest, root_cutoff: Array) -> Limits:
    """Combine, in logs, the total's limits with each group's own at the fitted p1 and alpha."""
    counts, fit, size = request.counts, request.fit, request.size
    everyone, total = [np.arange(counts.shape[1])], fit.size.sum(-1, keepdims=True)
    of_total = _likelihood(request).profile_limits(counts, fit, everyone, root_cutoff)
    # The total's limits already hold the group's own noise, in proportion to its share.
    own_weight = np.sqrt(np.maximum(1 - size / total, 0))
    down, up = (
        np.hypot(np.log(whole / total), own_weight * np.log(own / size))
        for whole, own in zip(of_total, _limits_given_shared(request), strict=True)
    )
    is_total = np.array([len(group) == counts.shape[1] for group in request.groups])
    known = np.isfinite(total) & (size > 0)
    return (
        np.where(is_total, of_total[0], np.where(known, size * np.exp(-down), 0)),
        np.where(is_total, of_total[1], np.where(known, size * np.exp(up), np.inf)),
    )


def _model_two_limits(request: IntervalRequest) -> Limits:
    request = request.by_likelihood()
    if _has_two_strata(request):
        return _two_strata_limits(request)
    bbm, groups, root_cutoff = _likelihood(request), request.groups, np.sqrt(_cutoff(request))
    lower, upper = request.observed.copy(), np.full(request.observed.shape, np.inf)
    # With an infinite cut-off no size is rejected.
    tables = np.flatnonzero(np.isfinite(root_cutoff))
    if len(tables):
        part, root_cutoff = request.part(tables, np.arange(len(groups))), root_cutoff[tables]
        if _has_ratio(request):
            found = _limits_with_ratio(part, root_cutoff)
        elif _has_very_many_strata(request):
            found = _through_the_total(part, root_cutoff)
        else:
            found = bbm.profile_limits(part.counts, part.fit, groups, root_cutoff)
        lower[tables], upper[tables] = found
    return lower, upper


def _fallback_limits(request: IntervalRequest) -> Limits:
    """Return profile limits; on very many strata, which pin p1 down, at the fitted p1."""
    request = request.by_likelihood()
    fit, strata = request.fit, request.counts.shape[1]
    if strata <= PROFILE_STRATA or _has_ratio(request):
        return PROFILE.limits(request)
    lower, upper = _limits_given_shared(request)
    # In an infinite fit a part is known only to exceed its count.
    unknown = np.isinf(required(fit.unseen)).any(-1) | (fit.status[:, strata] == UNDETERMINED)
    lower[unknown], upper[unknown] = request.observed[unknown], np.inf
    totals = [index for index, group in enumerate(request.groups) if len(group) == strata]
    if totals:
        of_total = request.part(np.arange(len(lower)), np.array(totals[:1]))
        lower[:, totals], upper[:, totals] = PROFILE.limits(of_total)
    return lower, upper


def _is_model_one(request: IntervalRequest) -> bool:
    return _likelihood(request).structure.independent is not None


def _has_ratio(request: IntervalRequest) -> bool:
    return _likelihood(request).structure.shares is not None


def _has_two_strata(request: IntervalRequest) -> bool:
    return request.counts.shape[1] <= 2


def _has_very_many_strata(request: IntervalRequest) -> bool:
    """Tell whether there are too many for a profile of each. A known ratio needs only one."""
    return not _has_ratio(request) and request.counts.shape[1] > PROFILE_STRATA


def _for_known_ratio(interval: Interval[IntervalRequest]) -> Interval[IntervalRequest]:
    """Return the interval for fits with a ratio only, and have the summary say how it differs."""
    detail = f"{interval.detail}; the lower limit spans that with the exact log N!"
    return replace(interval, detail=detail).when(_has_ratio)


POOLED = calibrated("profile likelihood of pooled strata", _model_one_limits).when(_is_model_one)
CONDITIONAL = replace(
    calibrated("profile likelihood with Moreira's conditional cut-off", _model_two_limits),
    applies=lambda request: not _is_model_one(request),
    cutoff=lambda request: float(_cutoff(request)[0]),
)
_FALLBACK = replace(PROFILE, limits=_fallback_limits)
_CHECKED_LOG = log_interval(_FALLBACK, checks_upper=True)

_TWO_STRATA = calibrated("profile likelihood", _two_strata_limits).when(_has_two_strata)
_THROUGH_THE_TOTAL = replace(
    CONDITIONAL, detail=f"{CONDITIONAL.detail}; a part's limits are approximated from the total's"
).when(_has_very_many_strata)
_CALIBRATED = (
    # Rounding each of two strata's limits would spoil their ratio.
    _for_known_ratio(replace(_TWO_STRATA, rounded=False)),
    _for_known_ratio(POOLED),
    _for_known_ratio(CONDITIONAL),
    _TWO_STRATA,
    POOLED,
    _THROUGH_THE_TOTAL,
    CONDITIONAL,
)

LIKELIHOOD_INTERVALS = (
    PROFILE.when(lambda request: _has_two_strata(request) and not _has_ratio(request)),
    *_CALIBRATED,
    PROFILE,
    # Where the profile is too slow to take its place, the log interval must find what it would.
    _CHECKED_LOG.when(lambda request: request.counts.shape[1] > PROFILE_STRATA),
    log_interval(_FALLBACK),
    wald_interval(_FALLBACK),
)
MOMENT_INTERVALS = (*_CALIBRATED, _CHECKED_LOG, wald_interval(_FALLBACK), PROFILE)
