"""The local maxima of a trivariate Bernoulli likelihood, for many tables and starts at once.

Under Stirling's log N! the fit is Poisson. The means are linear in the weights w = N p1 x (the
kinds' shares), which need only be at least 0. A point is (w, and the log odds of the three coins).
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from capturerecap.models.many_lists.tbm.likelihood import CELLS, KINDS, probabilities_by_kind
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio, slices
from capturerecap.numerics.loss import cell_loss

# At these log odds a probability is 0 or 1 to 13 digits.
_MOST_LOG_ODDS = 30.0
# The limit on the steps from one start.
_MOST_STEPS = 150
# A search ends when a step would lower the loss by under this share of it.
_LAST_GAIN = 1e-13
# Levenberg and Marquardt's damping at the start, which is their usual value.
_FIRST_DAMPING = 1e-3
# The least damping, which keeps a singular information matrix solvable.
_LEAST_DAMPING = 1e-12
# With this much damping the steps are negligible, and the search ends.
_MOST_DAMPING = 1e8
# The least expected count or share that a start or a weight uses, so that none is zero.
_EDGE = 1e-4
# The probabilities of coin 3 from which to start, and at which to look along the curve of exact
# fits.
_STARTS = np.array([0.05, 0.2, 0.4, 0.6, 0.8, 0.95])
_CURVE = special.expit(np.linspace(-9, 9, 1200))


def means_at(point: Array, kinds: Sequence[int]) -> tuple[Array, Array]:
    """Return the eight expected cells, and their Jacobian."""
    weights, odds = point[:, :-3], point[:, -3:]
    p = special.expit(odds)
    probabilities, slopes = (
        part / p[:, 0].reshape(-1, *[1] * (part.ndim - 1))
        for part in probabilities_by_kind(p, kinds, special.expit(-odds))
    )
    means, by_odds = (
        np.einsum("bk,bkc->bc", weights, probabilities),
        np.einsum("bk,bkcj->bcj", weights, slopes),
    )
    by_odds[..., 0] = -means * (1 - CELLS[:, 0])
    return means, np.concatenate([np.swapaxes(probabilities, 1, 2), by_odds], axis=-1)


@ignore_float_errors
def fisher_scoring(counts: Array, point: Array, kinds: Sequence[int]) -> tuple[Array, Array]:
    """Return the points that damped Fisher scoring reaches, and their losses.

    `counts` has seven cells, or eight if f0 is given.
    """
    cells, point = counts.shape[1], point.copy()
    low = np.append(np.zeros(len(kinds)), [-_MOST_LOG_ODDS] * 3)
    high = np.append(np.full(len(kinds), np.inf), [_MOST_LOG_ODDS] * 3)
    rows, damping = np.arange(len(counts)), np.full(len(counts), _FIRST_DAMPING)
    means, slopes = (part[:, :cells] for part in means_at(point, kinds))
    loss = cell_loss(counts, means).sum(1)
    for _ in range(_MOST_STEPS):
        own, at = counts[rows], point[rows]
        score = np.einsum("bc,bcj->bj", ratio(own, means) - 1, slopes)
        free = ~((at <= low) & (score <= 0) | (at >= high) & (score >= 0))
        weighted = slopes * free[:, None] / np.sqrt(np.maximum(means, _EDGE))[..., None]
        information = np.swapaxes(weighted, 1, 2) @ weighted
        diagonal = np.einsum("bii->bi", information)
        diagonal += damping[rows, None] * (
            diagonal + _LEAST_DAMPING * (np.arange(len(low)) >= len(kinds))
        ) + (diagonal == 0)
        step = np.linalg.solve(information, (score * free)[..., None])[..., 0]
        step *= (2 / np.maximum(np.abs(step[:, -3:]).max(1), 2))[:, None]
        trial = np.clip(at + step, low, high)
        new_means, new_slopes = (part[:, :cells] for part in means_at(trial, kinds))
        gain = loss[rows] - cell_loss(own, new_means).sum(1)
        better = gain > 0
        point[rows[better]], loss[rows[better]] = trial[better], (loss[rows] - gain)[better]
        means[better], slopes[better] = new_means[better], new_slopes[better]
        damping[rows] = np.maximum(damping[rows] * np.where(better, 0.1, 10), _LEAST_DAMPING)
        going = ((step * score).sum(1) > _LAST_GAIN * (1 + loss[rows])) & (
            damping[rows] < _MOST_DAMPING
        )
        rows, means, slopes = rows[going], means[going], slopes[going]
        if not len(rows):
            break
    return point, loss


@ignore_float_errors
def exact_fits(counts: Array, p3: Array) -> tuple[Array, Array]:
    """Return the five shares, and the three log odds, that fit each table exactly at each p3.

    With all four alphas there is such a fit for every p3, though a share may be negative.
    """
    x111, x110, x101, x100, x011, x010, x001 = counts.T[:7, :, None]
    u, v, q3 = x100 + x101, x010 + x011, 1 - p3
    n1, g = x111 + x110 + u, (x101 / u - x010 / v) / (p3 - q3)
    odds = (x110 / q3 + g * u) / (x001 / p3 + g * v)
    p2 = odds * v / (u + odds * v)
    b = u / (n1 * (1 - p2))
    a = g * b
    alpha1 = x110 / (n1 * q3) - a * p2
    shares = [a, alpha1, b * x100 / u - a * q3, b * x101 / u - a * p3, 1 - b - alpha1]
    return np.stack(shares, -1), np.stack(
        [np.log(odds), special.logit(p2), special.logit(p3) + 0 * g], -1
    )


@ignore_float_errors
def starts_for(counts: Array, kinds: Sequence[int]) -> Array:
    """Return starts, (tables, starts, point): near each exact fit, and spread over p3."""
    smoothed, n1 = counts[:, :7] + _EDGE, counts[:, :4].sum(1) + _EDGE
    shares, odds = exact_fits(smoothed, _CURVE)
    absent = np.abs(np.delete(shares, kinds, axis=-1)).sum(-1)
    off = np.nan_to_num(absent - np.minimum(shares, 0).sum(-1) + 0 * odds.sum(-1), nan=np.inf)
    padded = np.pad(off, ((0, 0), (1, 1)), constant_values=np.inf)
    nearest = np.argsort(
        np.where((off < padded[:, :-2]) & (off <= padded[:, 2:]), off, np.inf), axis=1
    )[:, :3]
    # The two ends of a stretch of exact fits, where there is one.
    ends = [np.where(off == 0, side * odds[..., 0], np.inf).argmin(1) for side in (1, -1)] * (
        len(kinds) == len(KINDS[0])
    )
    tables, chosen = np.arange(len(counts))[:, None], np.column_stack([nearest, *ends])
    on_curve = np.concatenate(
        [
            n1[:, None, None] * np.clip(shares[tables, chosen][..., list(kinds)], _EDGE, 1),
            odds[tables, chosen],
        ],
        -1,
    )
    spread = np.empty((len(counts), len(_STARTS), len(kinds) + 3))
    spread[..., :-3] = n1[:, None, None] * np.where(np.array(kinds) == 0, 0.7, 0.1)
    first = (counts[:, :3].sum(1) + 0.5) / (counts[:, 4:7].sum(1) + 0.5)
    second = (counts[:, :2].sum(1) + 0.5) / (counts[:, 2:4].sum(1) + 0.5)
    spread[..., -3], spread[..., -2], spread[..., -1] = (
        np.log(first)[:, None],
        np.log(second)[:, None],
        special.logit(_STARTS),
    )
    on_curve = np.where(np.isfinite(on_curve).all(-1, keepdims=True), on_curve, spread[:, :1])
    return np.concatenate([on_curve, spread], axis=1)


def maximize_multistart(counts: Array, starts: Array, kinds: Sequence[int]) -> tuple[Array, Array]:
    """Maximise from every start. Return the points (tables, starts, point), and losses."""
    points, losses = np.empty(starts.shape), np.empty(starts.shape[:2])
    for rows in slices(len(counts), starts.shape[1], 2**12):
        point, loss = fisher_scoring(
            np.repeat(counts[rows], starts.shape[1], 0),
            starts[rows].reshape(-1, starts.shape[2]),
            kinds,
        )
        points[rows], losses[rows] = (
            point.reshape(starts[rows].shape),
            loss.reshape(-1, starts.shape[1]),
        )
    return points, np.where(np.isnan(losses), np.inf, losses)
