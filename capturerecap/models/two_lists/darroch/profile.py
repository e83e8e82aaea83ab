"""The profile likelihood limits of Darroch's model."""

import numpy as np

from capturerecap.models.two_lists.darroch import likelihood
from capturerecap.models.two_lists.darroch.likelihood import Counts, NewtonSystem, Point
from capturerecap.models.two_lists.darroch.maximum import (
    LAST_BARRIER,
    NEAR_BARRIER,
    NOBODY,
    Maxima,
    best_of,
    filled,
    from_each_start,
    loss_at,
    search,
    starts_for,
)
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors
from capturerecap.numerics.roots import find_root

# The searches that look for a second maximum at the limits: in all, and for each limit. In 240
# simulated tables, wherever another start did better, at least 6% of the starts ended elsewhere.
_TRIED_FIRST = 60
_TRIED_IN_EACH = 2
# A limit is found to this many standard errors.
_PRECISION = 1e-5
# Two searches have reached one maximum if their losses are this close.
_SAME_LOSS = 1e-4


class _Profiles:
    """One table's profile likelihoods, in f0 and in each stratum's number not in the first list.

    Each of `target` is a stratum, or their number for f0. Each of `side` is -1 or 1. A profile is
    taken in side * log(1 + size), so that it rises towards the limit, and is followed from its
    last point.
    """

    def __init__(
        self,
        counts: Counts,
        marked: Array,
        target: Array,
        side: Array,
        start: Point,
        has_several_maxima: bool,
    ) -> None:
        self.counts = counts
        self.side = side
        self.point = start
        self.is_total = target == len(marked)
        self.stratum = np.minimum(target, len(marked) - 1)
        self.marked = marked[self.stratum]
        #: Whether any two searches have ended at different maxima.
        self.has_several_maxima = has_several_maxima

    def _held_at(self, rows: Array, at: Array) -> tuple[Counts, Array, Array]:
        """Return the tables with any f0 held fixed, which odds are free, and any fixed one."""
        size = np.maximum(np.expm1(at * self.side[rows]), NOBODY / 2)
        counts = self.counts.take(np.zeros(len(rows), dtype=int))
        counts.margins[:, -1] = np.where(self.is_total[rows], size, np.nan)
        is_other = np.arange(self.point.odds.shape[1]) != self.stratum[rows, None]
        return counts, self.is_total[rows, None] | is_other, (size / self.marked[rows])[:, None]

    def follow(self, rows: Array, at: Array) -> tuple[Array, Array]:
        """Return the least loss near the last point, and its slope."""
        counts, free, fixed = self._held_at(rows, at)
        last = self.point.take(rows)
        # A value that is too high falls in one step, but one that is too low can only double.
        odds = np.where(free, np.maximum(last.odds, NEAR_BARRIER), fixed)
        start = Point(np.maximum(last.theta, 10 * NEAR_BARRIER), odds)
        found = search(counts, start, free, NEAR_BARRIER)
        self.point.put(rows, found.point)
        barrier = np.full(len(rows), LAST_BARRIER)
        in_odds = NewtonSystem(filled(counts, barrier), found.point, barrier).slope_in_odds
        of_stratum = in_odds[np.arange(len(rows)), self.stratum[rows]] / self.marked[rows]
        of_total = np.log(counts.margins[:, -1] / likelihood.margin_means(found.point)[:, -1])
        slope = np.where(self.is_total[rows], of_total, of_stratum)
        return found.loss, slope * np.exp(at * self.side[rows]) * self.side[rows]

    def restart(self, rows: Array, at: Array) -> Array:
        """Return the least loss from every start, and go on from there.

        A likelihood with several maxima has them in many of its profiles. So a few starts are tried
        in each first, and the rest only if one of those leads elsewhere.
        """
        counts, free, fixed = self._held_at(rows, at)
        starts = np.where(free[:, None], starts_for(counts), fixed[:, None])
        each = max(_TRIED_IN_EACH, -(-_TRIED_FIRST // len(rows)))
        if not self.has_several_maxima and 2 * each < starts.shape[1]:
            order = np.random.default_rng(0).permutation(starts.shape[1])
            tried = np.resize(order, (len(rows), each))
            found = from_each_start(counts, np.take_along_axis(starts, tried[..., None], 1), free)
            followed = loss_at(counts, self.point.take(rows))
            if np.allclose(found.loss, followed.repeat(each), 0, _SAME_LOSS):
                return followed
            self.has_several_maxima = True
        found = best_of(from_each_start(counts, starts, free), len(rows))
        self.point.put(rows, found.point)
        return found.loss


@ignore_float_errors
def profile_limits(counts: Counts, marked: Array, maxima: Maxima, z: Array) -> Limits:
    """Return one table's limits for each stratum's number not in the first list, and then for f0.

    `marked` has the numbers in that list, `maxima` the table's searches, and `z` the root of the
    cut-off for each row.
    """
    n_rows = len(marked) + 1
    target = np.tile(np.arange(n_rows), 2)
    side = np.repeat([-1, 1], n_rows)
    z = np.tile(z, 2)
    least = maxima.loss.min()
    sizes = np.column_stack(
        [maxima.point.rho * marked, likelihood.margin_means(maxima.point)[:, -1]]
    )
    # A lower maximum may be within the cut-off too, so start from the farthest that is.
    is_inside = maxima.loss[:, None] - least <= z**2 / 2
    at_maxima = np.where(is_inside, np.log1p(sizes)[:, target] * side, -np.inf)
    start = maxima.point.take(at_maxima.argmax(0))
    profiles = _Profiles(counts, marked, target, side, start, np.ptp(maxima.loss) > _SAME_LOSS)
    farthest = np.log1p(100 * (counts.both.sum() + np.nansum(counts.margins)) ** 2)
    ends = np.clip(at_maxima.max(0), -farthest, farthest)
    outermost = np.where(side > 0, farthest, -NOBODY)

    def beyond(positions: Array, at: Array) -> tuple[Array, Array]:
        loss, slope = profiles.follow(rows[positions], at)
        root = np.sqrt(2 * np.maximum(loss - least, 0))
        # Along a ridge the loss and its slope are the barrier's alone, and their ratio is noise.
        slope = np.where(loss - least > 10 * LAST_BARRIER, slope / root, 0)
        return root - z[rows[positions]], np.nan_to_num(slope, posinf=0)

    rows = np.flatnonzero(ends < outermost)
    while len(rows):
        low, high = ends[rows], outermost[rows]
        # Many lower limits are 0, which one fit shows and a search would only creep towards.
        below = np.flatnonzero(side[rows] < 0)
        if len(below):
            kept = profiles.point.take(rows)
            at_zero = below[beyond(below, high[below])[0] <= 0]
            low[at_zero] = high[at_zero]
            profiles.point.put(rows, kept)
        ends[rows] = find_root(
            beyond, np.minimum(low + 0.2, (low + high) / 2), low, high, _PRECISION
        )
        has_moved = ends[rows] - low > _PRECISION
        rows = rows[has_moved & (ends[rows] < high - _PRECISION)]
        if len(rows):
            # Where another start does better than the path that was followed, go on from there.
            rows = rows[profiles.restart(rows, ends[rows]) < least + z[rows] ** 2 / 2 - _SAME_LOSS]
    limits = np.where(
        ends < outermost - _PRECISION, np.expm1(ends * side), np.where(side > 0, np.inf, 0)
    )
    return limits[:n_rows], limits[n_rows:]
