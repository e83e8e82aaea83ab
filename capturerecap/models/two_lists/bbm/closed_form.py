"""Where the likelihood peaks under Stirling's log N!, in the cases that have a formula.

Here ``odds`` is always the odds of missing list 1, (1 - p1)/p1.
"""

import numpy as np

from capturerecap.numerics.arrays import Array, cells
from capturerecap.numerics.loss import cell_loss
from capturerecap.numerics.tolerances import SAME_LOSS, WIDE_GUARD


def model_one_unseen(
    x11: Array, x10: Array, x01: Array, odds: Array, independent: Array, direction: str
) -> Array:
    """Return Model I's best Stirling f0, given the odds of missing list 1."""
    tied, free = x10 * odds, (x11 + x10) * odds - x01
    if direction == "positive":
        free = np.maximum(free, tied)
    else:
        free = np.clip(free, 0, tied if direction == "negative" else None)
    return np.where(independent, tied, free)


def _pool_while_below(
    hits: Array, misses: Array, more_hits: Array, more_misses: Array
) -> tuple[Array, Array]:
    """Pool strata into (hits, misses) while their share of hits is below the pool's."""
    top, bottom, joined = hits, misses, None
    for _ in range(more_hits.shape[-1]):
        joins = more_hits * bottom < more_misses * top
        if joined is not None:
            joins &= joined
            if (joins == joined).all():
                break
        top = hits + (more_hits * joins).sum(-1, keepdims=True)
        bottom = misses + (more_misses * joins).sum(-1, keepdims=True)
        joined = joins
    return top, bottom


def model_one_odds(counts: Array, independent: Array, direction: str) -> Array:
    """Return the odds of missing list 1 at Model I's Stirling maximum.

    A free stratum fits perfectly unless that takes alpha across zero or N below
    the number observed; it then joins the reference strata in estimating p1.
    """
    x11, x10, x01 = (cell[..., ~independent] for cell in cells(counts))
    hits, misses = (counts[..., independent, cell].sum(-1, keepdims=True) for cell in (0, 2))
    # Reference strata with nobody in list 2 say nothing: take the largest N allowed.
    misses = np.where(hits + misses > 0, misses, WIDE_GUARD)
    capped = x11 if direction == "positive" else x11 + x10
    top, bottom = _pool_while_below(hits, misses, capped, x01)
    while direction == "negative":
        joins = x11 * bottom > x01 * top
        new_top, new_bottom = _pool_while_below(
            hits + (x11 * joins).sum(-1, keepdims=True),
            misses + (x01 * joins).sum(-1, keepdims=True),
            capped,
            x01,
        )
        rises = new_top * bottom > top * new_bottom
        if not rises.any():
            break
        top, bottom = np.where(rises, new_top, top), np.where(rises, new_bottom, bottom)
    return bottom / top


def model_one_maximum(counts: Array, independent: Array, direction: str) -> Array:
    """Return Model I's f0 for each stratum."""
    odds = model_one_odds(counts, independent, direction)
    unseen = model_one_unseen(*cells(counts), odds, independent, direction)
    unseen[np.isinf(odds[..., 0])] = np.inf
    return unseen


def _loss_at_infinity(counts: Array) -> Array:
    """Return Model II's Stirling loss at p1 = 0, where every stratum has c = alpha."""
    return _loss_of_common_share(counts[..., 0], counts[..., 1])


def _loss_of_common_share(hits: Array, misses: Array) -> Array:
    trials = hits + misses
    scale = trials / trials.sum(-1, keepdims=True)
    first, second = (cell_loss(x, scale * x.sum(-1, keepdims=True)) for x in (hits, misses))
    return (first + second).sum(-1)


def line_through_two(counts: Array, direction: str) -> tuple[Array, Array, Array]:
    """Fit Model II's line through two points. Returns f0, alpha and where that settles it."""
    x11, x10, x01 = cells(counts)
    n1 = x11 + x10
    c, u = x11 / n1, x01 / n1
    odds = (u[:, 0] - u[:, 1]) / (c[:, 0] - c[:, 1])
    alpha = c[:, 0] - u[:, 0] / odds
    unseen = n1 * odds[:, None] - x01
    solved = (odds > 0) & (odds < np.inf) & (unseen >= 0).all(-1)
    if direction != "either":
        solved &= alpha >= 0 if direction == "positive" else alpha <= 0
    if direction == "positive":
        # Otherwise the maximum is on one of two edges, alpha = 0 or p1 = 0.
        rows = np.flatnonzero(~solved & (x11 * x10 * x01).all(-1))
        edge = np.asfortranarray(counts[rows])
        x11, x10, x01 = cells(edge)
        infinite = _loss_at_infinity(edge) <= _loss_of_common_share(x11, x01) + SAME_LOSS
        unseen[rows] = x10 * np.where(infinite, np.inf, x01.sum(-1) / x11.sum(-1))[:, None]
        alpha[rows] = infinite * x11.sum(-1) / (x11 + x10).sum(-1)
        solved[rows] = True
    return unseen, alpha, solved


def line_of_best_fit(sums: Array) -> tuple[Array, Array]:
    """Return the slope and intercept of c on u from `line_terms` summed over strata."""
    weight, u, c, uu, uc = np.moveaxis(sums, -1, 0)
    slope = (weight * uc - u * c) / (weight * uu - u * u)
    return slope, (c - slope * u) / weight


def line_terms(counts: Array) -> Array:
    """Return each stratum's terms in the regression of x11/n1 on x01/n1, weighted by n1."""
    x11, x10, x01 = cells(counts)
    n1 = x11 + x10
    u = np.where(n1 == 0, 0, x01 / n1)
    return np.stack([n1, u * n1, x11, u * x01, u * x11], axis=-1)
