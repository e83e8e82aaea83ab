"""The maximum of Darroch's likelihood within its bounds, from several starts.

It is an interior-point search. Each empty cell is given a small count, and each odds a barrier of
the same size, which keep them above 0. That amount is then lowered until it no longer matters.
"""

from typing import NamedTuple

import numpy as np

from capturerecap.models.two_lists.darroch import likelihood
from capturerecap.models.two_lists.darroch.likelihood import Counts, NewtonSystem, Point
from capturerecap.numerics.arrays import Array, ignore_float_errors, slices
from capturerecap.numerics.tolerances import MAXITER

# The barrier at a new start, at a start near the answer, and at the end.
_FIRST_BARRIER = 0.1
NEAR_BARRIER = 1e-3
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


def loss_at(counts: Counts, point: Point) -> Array:
    """Return the loss by which searches are compared."""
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
        counts = counts.take(~better)
        own = own.take(~better)
        shares = shares.take(~better)
    return is_stalled


def _take_step(
    counts: Counts, point: Point, free: Array, barrier: Array, rows: Array
) -> tuple[Array, Array]:
    """Move `rows` by one Newton step, in place. Return the predicted gains, and which stalled."""
    gain = np.empty(len(rows))
    stalled = np.empty(len(rows), dtype=bool)
    # A step passes many times over its arrays, which is quicker if they fit the processor's cache.
    for piece in slices(len(rows), counts.both[0].size, 2**16):
        chosen = rows[piece]
        own_counts = filled(counts.take(chosen), barrier[chosen])
        own = point.take(chosen)
        system = NewtonSystem(own_counts, own, barrier[chosen])
        step = system.step(free[chosen])
        gain[piece] = -np.einsum("bij,bij->b", system.gradient.theta, step.theta)
        gain[piece] -= np.einsum("bi,bi->b", system.gradient.odds, step.odds)
        stalled[piece] = _line_search(own_counts, own, step, barrier[chosen])
        point.put(chosen, own)
    return gain, stalled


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
        gain, stalled = _take_step(counts, point, free, barrier, rows)
        at_first = rows[barrier[rows] == first_barrier]
        if starts > 1 and len(at_first):
            log_odds[at_first] = np.log(point.odds[at_first])
            _join_others(log_odds, follows, at_first, starts)
        is_last = barrier[rows] <= LAST_BARRIER
        converged[rows] = is_last & (np.abs(gain) < _LAST_GAIN)
        is_solved = (gain < allowed_gain[rows]) | stalled
        allowed_gain[rows] = barrier[rows]
        lowered = rows[is_solved]
        is_low = barrier[lowered] < 2 * NEAR_BARRIER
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


def search(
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
    loss = np.empty(len(free))
    cost = starts * (counts.both[0].size + 4 * free.shape[1] ** 2)
    for tables in slices(len(free) // starts, cost, 2**20):
        rows = slice(tables.start * starts, tables.stop * starts)
        # A slice is a view, so the search moves `point` itself.
        converged[rows] = _descend(
            counts.take(rows), point.take(rows), free[rows], first_barrier, maxiter, starts
        )
        loss[rows] = loss_at(counts.take(rows), point.take(rows))
    return Maxima(point, loss, converged)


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


def starts_for(counts: Counts) -> Array:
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


def from_each_start(counts: Counts, starts: Array, free: Array, maxiter: int = MAXITER) -> Maxima:
    """Return the ends of all the searches, with each table's next to each other."""
    table = np.arange(len(starts)).repeat(starts.shape[1])
    own = counts.take(table)
    start = Point(own.both + 0.5, starts.reshape(len(table), -1))
    return search(own, start, free[table], _FIRST_BARRIER, maxiter, starts.shape[1])


def best_of(maxima: Maxima, tables: int) -> Maxima:
    """Keep the best of each table's searches."""
    losses = maxima.loss.reshape(tables, -1)
    return maxima.take(np.arange(tables) * losses.shape[1] + losses.argmin(1))


@ignore_float_errors
def local_maxima(counts: Counts, maxiter: int = MAXITER) -> Maxima:
    """Maximise the likelihood of each table from every start."""
    starts = starts_for(counts)
    return from_each_start(counts, starts, np.ones(starts[:, 0].shape, dtype=bool), maxiter)
