"""The maximum of Darroch's likelihood within its bounds, from several starts, and its profile.

The search is in x, with p = exp(-x²), so that p = 1 is an ordinary point and no bound is needed.
An empty cell puts a kink in the likelihood, so it is given a little, and then less and less.
"""

from typing import NamedTuple

import numpy as np

from capturerecap.models.two_lists.darroch import likelihood
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, slices
from capturerecap.numerics.newton import limit_length, newton_maximize
from capturerecap.numerics.roots import find_root
from capturerecap.numerics.tolerances import MAXITER

_IN_EMPTY_CELLS = (0.1, 1e-2, 1e-3, 1e-4, 1e-6)
#: Odds against marking that are smaller than this are 0.
ZERO_ODDS = 1e-9
_RANDOM_STARTS = 4
_LONGEST_STEP, _LAST_STEP = 0.5, 1e-7
# Curvature below this share of the greatest is raised to it, so that a flat ridge has a step.
_FLAT = 1e-12
# A limit is found to this many standard errors.
_PRECISION = 1e-5
# A limit of fewer people than this is 0.
_NOBODY = 1e-3


class Maxima(NamedTuple):
    """Where a batch of searches ended."""

    x: Array
    loss: Array
    converged: Array
    #: The slope of the loss in each stratum's odds, and in the last column's u.
    slope_in_odds: Array
    slope_in_u: Array


def probabilities(x: Array) -> tuple[Array, Array]:
    """Return p and q."""
    return np.exp(-x * x), np.maximum(-np.expm1(-x * x), ZERO_ODDS**2)


def filled(m: Array, amount: float = _IN_EMPTY_CELLS[-1]) -> Array:
    """Give the empty cells a little."""
    return np.maximum(m, amount)


def _climb(m: Array, u: Array, start: Array, free: Array, tolerance: float, maxiter: int) -> Maxima:
    score, hessian = np.empty(start.shape), np.empty((*start.shape, start.shape[1]))
    loss, w = np.empty(len(start)), np.empty(len(start))

    def loglike(rows: Array, x: Array) -> Array:
        at = m[rows], u[rows], *probabilities(x)
        means = likelihood.best_means(*at)
        score[rows], hessian[rows] = likelihood.derivatives(*at, means)
        loss[rows], w[rows] = likelihood.loss(*at, means), means.w[:, -1]
        return -loss[rows]

    def newton_step(rows: Array, x: Array) -> tuple[Array, Array]:
        p = np.exp(-x * x)
        first, second = -2 * x * p * free[rows], (4 * x * x - 2) * p * free[rows]
        in_x = hessian[rows] * first[:, :, None] * first[:, None]
        in_x += (score[rows] * second)[..., None] * np.eye(x.shape[1])
        values, vectors = np.linalg.eigh(np.nan_to_num(in_x, posinf=0, neginf=0))
        # Where the likelihood curves the wrong way, go uphill all the same.
        values = np.maximum(np.abs(values), _FLAT * (np.abs(values).max(1, keepdims=True) + 1))
        along = np.einsum("bij,bi->bj", vectors, np.nan_to_num(score[rows] * first)) / values
        step = np.einsum("bij,bj->bi", vectors, along) * free[rows]
        gain = (along**2 * values).sum(1)
        return limit_length(step, np.abs(step).max(1) * (gain > tolerance**2), _LONGEST_STEP)

    x, converged = newton_maximize(loglike, newton_step, start, maxiter, tolerance)
    return Maxima(x, loss, converged, score * np.exp(-2 * x * x), np.log(w))


def _search(m: Array, u: Array, start: Array, free: Array, used: Array, maxiter: int) -> Maxima:
    """Climb from each start. `used`, (batch, t), marks the columns that count."""
    amounts = _IN_EMPTY_CELLS if ((m == 0) & used[:, None]).any() else _IN_EMPTY_CELLS[-1:]
    for amount in amounts:
        tolerance = _LAST_STEP if amount == amounts[-1] else amount / 10
        found = _climb(filled(m, amount) * used[:, None], u * used, start, free, tolerance, maxiter)
        start = found.x
    return found


def starts_for(m: Array, u: Array) -> Array:
    """Return (batch, starts, s): equal odds, the unmarked all in one stratum, and random odds."""
    strata = m.shape[1]
    spread = np.random.default_rng(0).dirichlet(np.ones(strata), _RANDOM_STARTS)
    marked = m.sum(2)[:, None] + 0.5
    shares = np.vstack([0.99 * np.eye(strata) + 0.01 / strata, spread])
    unmarked = u.sum(1)[:, None, None] + 0.5
    equal = np.broadcast_to(unmarked / marked.sum(2, keepdims=True), marked.shape)
    odds = equal if strata == 1 else np.concatenate([equal, unmarked * shares / marked], axis=1)
    return np.sqrt(np.log1p(odds))


def _from_each_start(
    m: Array, u: Array, starts: Array, free: Array, used: Array, maxiter: int = MAXITER
) -> Maxima:
    """Return the ends of all the searches, with axes for the batch and the starts."""
    batch, count = starts.shape[:2]
    problem, parts = np.arange(batch).repeat(count), []
    for rows in slices(batch * count, m[0].size + m.shape[1] ** 2, 2**18):
        own, start = problem[rows], starts.reshape(batch * count, -1)[rows]
        parts.append(_search(m[own], u[own], start, free[own], used[own], maxiter))
    joined = (np.concatenate(each) for each in zip(*parts, strict=True))
    return Maxima(*(each.reshape(batch, count, *each.shape[1:]) for each in joined))


def best_of(maxima: Maxima) -> Maxima:
    """Keep the best of each problem's searches."""
    best = np.nan_to_num(maxima.loss, nan=np.inf).argmin(1)
    return Maxima(*(part[np.arange(len(best)), best] for part in maxima))


@ignore_float_errors
def local_maxima(m: Array, u: Array, maxiter: int = MAXITER) -> Maxima:
    """Maximise the likelihood of each table from every start."""
    everything = np.ones(m.shape[:2], dtype=bool), np.ones(u.shape, dtype=bool)
    return _from_each_start(m, u, starts_for(m, u), *everything, maxiter)


@ignore_float_errors
def profile_limits(m: Array, v: Array, u: Array, maxima: Maxima, z: Array) -> Limits:
    """Return one table's limits for each stratum's number unmarked, and then for f0.

    `maxima` has that table's searches, and `z` the root of the cut-off for each of the limits.
    """
    strata, marked, least = len(m), m.sum(1) + v, np.nanmin(maxima.loss)
    target, side = np.tile(np.arange(strata + 1), 2), np.repeat([-1, 1], strata + 1)
    is_total, place, z = target == strata, np.minimum(target, strata - 1), np.tile(z, 2)
    odds = np.expm1(maxima.x**2)
    at_maxima = np.log1p(np.column_stack([odds * marked, odds @ v]))[:, target] * side
    # A lower maximum may be within the cut-off too, so start from the farthest that is.
    inside = np.where(maxima.loss[:, None] - least <= z**2 / 2, at_maxima, -np.inf).max(0)
    farthest = np.log1p(100 * (marked.sum() + u.sum()) ** 2)
    unbounded = m.sum(1) == 0
    no_limit = (side > 0) & np.append(unbounded, unbounded.any())[target]
    starts = np.vstack([maxima.x[np.nanargmin(maxima.loss)], starts_for(m[None], u[None])[0]])
    wanted, with_missed = np.flatnonzero(~no_limit), np.column_stack([m, v])

    def beyond(rows: Array, at: Array) -> tuple[Array, Array]:
        own = wanted[rows]
        size, stratum, everyone = np.expm1(at * side[own]), place[own], np.arange(len(own))
        free = is_total[own, None] | (np.arange(strata) != stratum[:, None])
        fixed = np.sqrt(np.log1p(size / marked[stratum]))
        found = best_of(
            _from_each_start(
                np.broadcast_to(with_missed, (len(own), *with_missed.shape)),
                np.column_stack([np.tile(u, (len(own), 1)), size]),
                np.where(free[:, None], starts, fixed[:, None, None]),
                free,
                np.column_stack([np.ones((len(own), len(u)), dtype=bool), is_total[own]]),
            )
        )
        root = np.sqrt(2 * np.maximum(found.loss - least, 0))
        of_stratum = found.slope_in_odds[everyone, stratum] / marked[stratum]
        slope = np.where(is_total[own], found.slope_in_u, of_stratum) * (size + 1) * side[own]
        return root - z[own], np.nan_to_num(slope / root, posinf=0)

    low = np.clip(inside, -farthest, farthest)[wanted]
    high = np.where(side[wanted] > 0, farthest, 0)
    # Many lower limits are 0, which one fit shows and a search would only creep towards.
    below = np.flatnonzero(side[wanted] < 0)
    low[below[beyond(below, np.full(len(below), -_NOBODY))[0] <= 0]] = 0
    ends = np.full(len(target), np.inf)
    found = find_root(beyond, np.minimum(low + 0.2, (low + high) / 2), low, high, _PRECISION)
    ends[wanted] = np.expm1(found * side[wanted])
    return ends[: strata + 1], ends[strata + 1 :]
