"""Any interval, for groups of strata that are fitted separately and summed: ``within=``."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from capturerecap.fitting.within import Within
from capturerecap.intervals.interval import TableInterval
from capturerecap.intervals.request import IntervalRequest
from capturerecap.intervals.sums import (
    combined_limits,
    summed_limits,
    summed_without_formula,
)
from capturerecap.numerics.arrays import Limits, Parts, cut_by_piece, sum_over


def _within(request: IntervalRequest) -> Within:
    assert isinstance(request.estimator, Within)
    return request.estimator


def _limits_of_parts(interval: TableInterval, request: IntervalRequest, parts: Parts) -> Limits:
    """Return each part's limits, (batch, parts), from the fit to its own piece.

    Parts that have the same places in pieces of one kind make one batch.
    """
    within, counts = _within(request), request.counts
    batches = defaultdict(list)
    for index, kind in enumerate(within.kind_of(parts.piece)):
        batches[kind, within.place[parts.members[index]].tobytes()].append(index)
    bounds = np.empty((2, len(counts), len(parts.members)))
    for (kind, _), chosen in batches.items():
        estimator, strata = within.kinds[kind]
        pieces, piece_of_part = np.unique(parts.piece[chosen], return_inverse=True)
        tables = counts[:, strata[pieces - within.first_piece[kind]]]
        places = within.place[parts.members[chosen[0]]]
        own = IntervalRequest(
            estimator, tables.reshape(-1, *tables.shape[2:]), [places], request.alpha
        )
        found = np.reshape(interval.limits(own), (2, len(counts), -1))
        bounds[:, :, chosen] = found[..., piece_of_part]
    return bounds[0], bounds[1]


def _combined(interval: TableInterval, request: IntervalRequest) -> Limits:
    """Return each piece's own limits, combined in squares for a sum across pieces."""
    parts = cut_by_piece(request.groups, _within(request).piece)
    own = _limits_of_parts(interval, request, parts)
    return combined_limits(sum_over(request.fit.size, parts.members), own, parts.groups)


def _sums_without_bias(interval: TableInterval, request: IntervalRequest) -> Limits:
    """Return the limits of sums across pieces, with the pieces' biases taken out.

    The pieces' bounds on alpha would all push a sum one way, so it is made without them.
    """
    within, counts = _within(request), request.counts
    free = request.using(within.maximum_likelihood().without_sign_constraint())
    parts = cut_by_piece(request.groups, within.piece)
    observed, unbiased = sum_over(counts.sum(-1), parts.members), within.unbiased(counts)
    if unbiased is None:
        return summed_without_formula(
            observed,
            sum_over(free.estimator.sizes(counts), parts.members),
            lambda alpha: _limits_of_parts(interval, replace(free, alpha=alpha), parts),
            parts.groups,
            request.alpha,
        )
    centre = sum_over(unbiased.size, parts.members)
    variance = unbiased.covariance.of_sizes(parts.members)
    own = _limits_of_parts(interval, free, parts)
    return summed_limits(observed, centre, variance, own, parts.groups, request.z)


def _combined_and_corrected(interval: TableInterval, request: IntervalRequest) -> Limits:
    """Return each piece's own limits, and for a sum across pieces those without their biases."""
    parts = cut_by_piece(request.groups, _within(request).piece)
    own = _limits_of_parts(interval, request, parts)
    lower, upper = (sum_over(limit, parts.groups) for limit in own)
    sums = [index for index, group in enumerate(parts.groups) if len(group) > 1]
    if sums:
        found = _sums_without_bias(interval, request.for_groups([request.groups[i] for i in sums]))
        # Adding up the pieces' own limits is safe, so a sum need never go beyond that.
        lower[:, sums], upper[:, sums] = np.clip(found, lower[:, sums], upper[:, sums])
    return lower, upper


def _applies_to_pieces(interval: TableInterval, request: IntervalRequest) -> bool:
    """Tell whether an interval applies to the largest piece."""
    estimator, strata = max(_within(request).kinds, key=lambda kind: kind[1].shape[1])
    piece = replace(request, estimator=estimator, counts=request.counts[:, strata[0]])
    return interval.applies(replace(piece, given_fit=None))


def _across_groups(interval: TableInterval) -> TableInterval:
    wrapped = replace(interval, applies=partial(_applies_to_pieces, interval), cutoff=None)
    if interval.fallback is not None:
        # The covariance is that of the whole table already.
        fallback = replace(interval.fallback, limits=partial(_combined, interval.fallback))
        return replace(wrapped, fallback=fallback)
    if interval.name == "calibrated":
        of_sums = "sums across groups combine the groups' limits, with their bias removed"
        limits = partial(_combined_and_corrected, interval)
        return replace(wrapped, limits=limits, detail_of_sums=of_sums)
    if interval.name == "profile":
        of_sums = "sums across groups combine the groups' limits"
        return replace(wrapped, limits=partial(_combined, interval), detail_of_sums=of_sums)
    return wrapped


def across_groups(intervals: Sequence[TableInterval]) -> list[TableInterval]:
    """Turn the intervals for one piece into those for a `Within` estimator.

    The calibrated ones come first, as only they allow for the bias of a sum.
    """
    calibrated_first = sorted(intervals, key=lambda interval: interval.name != "calibrated")
    return [_across_groups(interval) for interval in calibrated_first]
