"""The maximum of Darroch's likelihood within its bounds, from several starts, and its profile.

It is an interior-point search. Each empty cell is given a small count, and each odds a barrier of
the same size, which keep them above 0. That amount is then lowered until it no longer matters.
"""

from typing import NamedTuple

import numpy as np

from capturerecap.models.two_lists.darroch import likelihood
from capturerecap.models.two_lists.darroch.likelihood import Counts, NewtonSystem, Point
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, slices
from capturerecap.numerics.roots import find_root
from capturerecap.numerics.tolerances import MAXITER

# The barrier at a new start, at a start near the answer, and at the end.
_FIRST_BARRIER = 0.1
_NEAR_BARRIER = 1e-3
LAST_BARRIER = 1e-8
# It is multiplied by this whenever a step would gain less than the barrier itself, and by the
# least factor of a step once it is as low as at a start near the answer.
_LOWERING = 0.1
# The search ends when a step would gain less than this.
_LAST_GAIN = 1e-10
# One step multiplies a parameter by at least the first of these, and at most the second.
_LEAST_FACTOR = 0.02
_MOST_FACTOR = 20.0
_MOST_HALVINGS = 30
# A step may raise the loss by this share of it, which is its rounding error.
_ROUNDING = 1e-14
_RANDOM_STARTS = 4
# Two searches whose log odds all differ by less than this are on their way to one maximum.
_SAME_PATH = 0.1
# The searches that look for a second maximum at the limits: in all, and for each limit. In 240
# simulated tables, wherever another start did better, at least 6% of the starts ended elsewhere.
_TRIED_FIRST = 60
_TRIED_IN_EACH = 2
# A limit is found to this many standard errors.
_PRECISION = 1e-5
# Two searches have reached one maximum if their losses are this close.
_SAME_LOSS = 1e-4
# A limit of fewer people than this is 0.
NOBODY = 1e-3


class Maxima(NamedTuple):
    """Where a batch of searches ended."""

    point: Point
    loss: Array
    converged: Array

    def take(self, rows: Array) -> "Maxima":
        """Select some of the searches."""
        return Maxima(self.point.take(rows), self.loss[rows], self.converged[rows])


def filled(counts: Counts, amount: Array) -> Counts:
    """Give each table's empty cells its amount."""
    return Counts(np.maximum(counts.both, amount[:, None, None]), counts.margins)


def _loss_at(counts: Counts, point: Point) -> Array:
    loss = likelihood.loss(filled(counts, np.full(len(point.odds), LAST_BARRIER)), point)
    return np.nan_to_num(loss, nan=np.inf)


def _objective(counts: Counts, point: Point, barrier: Array) -> Array:
    return likelihood.rough_loss(counts, point) - barrier * np.log(point.odds).sum(1)


def _line_search(counts: Counts, point: Point, step: Point, barrier: Array) -> Array:
    """Move each point along its step, in place, and mark those that could not be bettered."""
    current = _objective(counts, point, barrier)
    enough = current + _ROUNDING * (np.abs(current) + counts.both.sum((1, 2)))
    is_stalled = np.ones(len(barrier), dtype=bool)
    rows = np.arange(len(barrier))
    own = point
    shares = Point(step.theta / point.theta, step.odds / point.odds)
    for halving in range(_MOST_HALVINGS):
        trial = Point(*(1 + 0.5**halving * share for share in shares))
        for factor, values in zip(trial, own, strict=True):
            np.maximum(factor, _LEAST_FACTOR, out=factor)
            np.minimum(factor, _MOST_FACTOR, out=factor)
            factor *= values
        better = _objective(counts, trial, barrier[rows]) <= enough[rows]
        if not better.any():
            continue
        point.put(rows[better], trial.take(better))
        is_stalled[rows[better]] = False
        if better.all():
            break
        rows = rows[~better]
        counts, own, shares = (part.take(~better) for part in (counts, own, shares))
    return is_stalled


def _join_others(log_odds: Array, follows: Array, rows: Array, starts: int) -> None:
    """Let each of `rows` follow an earlier search of its table that it has come close to.

    `log_odds` has where each search is, or where it was when it left the first barrier.
    """
    first = rows // starts * starts
    others = first[:, None] + np.arange(starts)
    has_left = np.ones(len(follows), dtype=bool)
    has_left[rows] = False
    is_ahead = has_left[others] | (others < rows[:, None])
    distance = np.abs(log_odds[others] - log_odds[rows, None]).max(2)
    is_close = (distance < _SAME_PATH) & is_ahead & (follows[others] == others)
    joins = is_close.any(1)
    follows[rows[joins]] = (first + is_close.argmax(1))[joins]


def _descend(
    counts: Counts, point: Point, free: Array, first_barrier: float, maxiter: int, starts: int
) -> Array:
    """Move each point to a maximum, in place, and tell which searches converged.

    Each table has `starts` searches, next to each other. Those that meet go on as one.
    """
    rows = np.arange(len(free))
    barrier = np.full(len(free), first_barrier)
    converged = np.zeros(len(free), dtype=bool)
    allowed_gain = barrier.copy()
    held_up = 2 * ((counts.both == 0).sum((1, 2)) + free.shape[1])
    follows = rows.copy()
    log_odds = np.log(point.odds)
    for _ in range(maxiter):
        own_counts = filled(counts.take(rows), barrier[rows])
        own = point.take(rows)
        system = NewtonSystem(own_counts, own, barrier[rows])
        step = system.step(free[rows])
        gain = -np.einsum("bij,bij->b", system.gradient.theta, step.theta)
        gain -= np.einsum("bi,bi->b", system.gradient.odds, step.odds)
        stalled = _line_search(own_counts, own, step, barrier[rows])
        point.put(rows, own)
        at_first = rows[barrier[rows] == first_barrier]
        if starts > 1 and len(at_first):
            log_odds[at_first] = np.log(point.odds[at_first])
            _join_others(log_odds, follows, at_first, starts)
        is_last = barrier[rows] <= LAST_BARRIER
        converged[rows] = is_last & (np.abs(gain) < _LAST_GAIN)
        is_solved = (gain < allowed_gain[rows]) | stalled
        allowed_gain[rows] = barrier[rows]
        lowered = rows[is_solved]
        is_low = barrier[lowered] < 2 * _NEAR_BARRIER
        lower = np.maximum(
            barrier[lowered] * np.where(is_low, _LEAST_FACTOR, _LOWERING), LAST_BARRIER
        )
        # Each value that a low barrier holds up gains about that barrier, in the next step alone.
        allowed_gain[lowered] = np.where(is_low, held_up[lowered] * barrier[lowered], lower)
        barrier[lowered] = lower
        rows = rows[~(converged[rows] | (is_last & stalled)) & (follows[rows] == rows)]
        if not len(rows):
            break
    while (follows[follows] != follows).any():
        follows = follows[follows]
    point.put(np.arange(len(free)), point.take(follows))
    return converged[follows]


def _search(
    counts: Counts,
    start: Point,
    free: Array,
    first_barrier: float,
    maxiter: int = MAXITER,
    starts: int = 1,
) -> Maxima:
    """Search from each start. A table's `starts` are next to each other."""
    point = Point(start.theta.copy(), start.odds.copy())
    converged = np.zeros(len(free), dtype=bool)
    cost = starts * (counts.both[0].size + 4 * free.shape[1] ** 2)
    for tables in slices(len(free) // starts, cost, 2**20):
        rows = slice(tables.start * starts, tables.stop * starts)
        # A slice is a view, so the search moves `point` itself.
        converged[rows] = _descend(
            counts.take(rows), point.take(rows), free[rows], first_barrier, maxiter, starts
        )
    return Maxima(point, _loss_at(counts, point), converged)


def _odds_to_try(matched: Array, unmatched: Array, seed: int) -> tuple[Array, Array, Array]:
    """Return one list's odds, (batch, starts, strata): equal; all in one stratum; and at random.

    `matched` has its strata's numbers in both lists, and `unmatched` those in the other alone.
    """
    strata = matched.shape[1]
    matched = matched[:, None] + 0.5
    missed = unmatched.sum(1)[:, None, None] + 0.5
    equal = np.broadcast_to(missed / matched.sum(2, keepdims=True), matched.shape)
    in_one = 0.99 * np.eye(strata) + 0.01 / strata
    at_random = np.random.default_rng(seed).dirichlet(np.ones(strata), _RANDOM_STARTS)
    return equal, missed * in_one / matched, missed * at_random / matched


def _starts_for(counts: Counts) -> Array:
    """Return the odds from which to search, (batch, starts, odds)."""
    columns = counts.both.shape[2]
    if not counts.has_sigma:
        rho = _odds_to_try(counts.both[..., :-1].sum(2), counts.margins[:, :-1], 0)
        return rho[0] if counts.both.shape[1] == 1 else np.concatenate(rho, axis=1)
    rho = _odds_to_try(counts.both.sum(2), counts.margins[:, :columns], 0)
    sigma = _odds_to_try(counts.both.sum(1), counts.margins[:, columns:-1], 1)
    pairs = [
        (rho[0], sigma[0]),
        (rho[1], np.broadcast_to(sigma[0], sigma[1].shape)),
        (np.broadcast_to(rho[0], rho[1].shape), sigma[1]),
        (rho[2], sigma[2]),
    ]
    return np.concatenate([np.concatenate(pair, axis=2) for pair in pairs], axis=1)


def _from_each_start(counts: Counts, starts: Array, free: Array, maxiter: int = MAXITER) -> Maxima:
    """Return the ends of all the searches, with each table's next to each other."""
    table = np.arange(len(starts)).repeat(starts.shape[1])
    own = counts.take(table)
    start = Point(own.both + 0.5, starts.reshape(len(table), -1))
    return _search(own, start, free[table], _FIRST_BARRIER, maxiter, starts.shape[1])


def best_of(maxima: Maxima, tables: int) -> Maxima:
    """Keep the best of each table's searches."""
    losses = maxima.loss.reshape(tables, -1)
    return maxima.take(np.arange(tables) * losses.shape[1] + losses.argmin(1))


@ignore_float_errors
def local_maxima(counts: Counts, maxiter: int = MAXITER) -> Maxima:
    """Maximise the likelihood of each table from every start."""
    starts = _starts_for(counts)
    return _from_each_start(counts, starts, np.ones(starts[:, 0].shape, dtype=bool), maxiter)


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
        odds = np.where(free, np.maximum(last.odds, _NEAR_BARRIER), fixed)
        start = Point(np.maximum(last.theta, 10 * _NEAR_BARRIER), odds)
        found = _search(counts, start, free, _NEAR_BARRIER)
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
        starts = np.where(free[:, None], _starts_for(counts), fixed[:, None])
        each = max(_TRIED_IN_EACH, -(-_TRIED_FIRST // len(rows)))
        if not self.has_several_maxima and 2 * each < starts.shape[1]:
            order = np.random.default_rng(0).permutation(starts.shape[1])
            tried = np.resize(order, (len(rows), each))
            found = _from_each_start(counts, np.take_along_axis(starts, tried[..., None], 1), free)
            followed = _loss_at(counts, self.point.take(rows))
            if np.allclose(found.loss, followed.repeat(each), 0, _SAME_LOSS):
                return followed
            self.has_several_maxima = True
        found = best_of(_from_each_start(counts, starts, free), len(rows))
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
        return root - z[rows[positions]], np.nan_to_num(slope / root, posinf=0)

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
