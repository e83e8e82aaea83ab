"""Where the BBM-DRS likelihood peaks: closed forms where they exist, a search elsewhere."""

from typing import NamedTuple

import numpy as np

from capturerecap.estimation.arrays import Array, cells, quiet, slices
from capturerecap.estimation.bbm_surface import BBMSurface, Structure, model_one_unseen, surface_for
from capturerecap.estimation.likelihood import beyond_reach, cell_loss
from capturerecap.estimation.newton import MAXITER, Point, descend, minimise_globally, with_margin


class Maximum(NamedTuple):
    """Where the likelihood peaks: f0 (inf if p1 = 0) and Model II's signed alpha."""

    unseen: Array
    alpha: Array
    converged: Array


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


def _model_one_odds(counts: Array, independent: Array, direction: str) -> Array:
    """Return the odds of missing list 1 at Model I's Stirling maximum.

    A free stratum fits perfectly unless that takes alpha across zero or N below
    the number observed; it then joins the reference strata in estimating p1.
    """
    x11, x10, x01 = (cell[..., ~independent] for cell in cells(counts))
    hits, misses = (counts[..., independent, cell].sum(-1, keepdims=True) for cell in (0, 2))
    # Reference strata with nobody in list 2 say nothing: take the largest N allowed.
    misses = np.where(hits + misses > 0, misses, 1e-200)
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


def _model_one(counts: Array, independent: Array, direction: str) -> Array:
    odds = _model_one_odds(counts, independent, direction)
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


def _two_strata(counts: Array, direction: str) -> tuple[Array, Array, Array]:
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
        infinite = _loss_at_infinity(edge) <= _loss_of_common_share(x11, x01) + 1e-9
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


def _first_start(counts: Array, surface: BBMSurface) -> Point:
    structure, tables = surface.structure, np.arange(len(counts))
    x11, _, x01 = (cell.sum(-1) + 0.5 for cell in cells(counts))
    sign = structure.signs[0]
    if structure.independent is not None:
        odds = _model_one_odds(counts, structure.independent, structure.direction)[:, 0]
        return surface.start_at(tables, np.where(np.isinf(odds), x01 / x11, odds), 0.0, sign)
    slope, alpha = line_of_best_fit(line_terms(counts).sum(-2))
    signs = np.sign(alpha) if structure.direction == "either" else sign
    usable = (slope > 1e-6) & (slope < 1e6) & (signs * alpha > 0) & (np.abs(alpha) < 0.99)
    odds = np.where(usable, 1 / slope, x01 / x11)
    alpha = np.where(usable, np.abs(alpha), 0.0)
    return surface.start_at(tables, odds, alpha, np.where(usable, signs, sign))


def _search(counts: Array, structure: Structure, maxiter: int) -> Maximum:
    surface = surface_for(counts, structure)
    best = minimise_globally(surface, _first_start(counts, surface), maxiter)
    # Towards alpha = 0 the search can slow to a crawl: try that bound itself.
    near = np.flatnonzero((best.alpha > 0) & (best.alpha < 1e-4))
    if len(near):
        bound = descend(surface, near, Point.at(best.excess[:, near]), None, maxiter)
        tied = np.flatnonzero(bound.loss <= with_margin(best.loss[near]))
        best.put(near[tied], bound.take(tied))
    unseen = surface.unseen(np.arange(len(counts)), np.where(best.excess < 1e-7, 0, best.excess))
    infinite = beyond_reach(unseen.sum(0), surface.observed.sum(0))
    alpha = np.where(best.alpha > 1 - 1e-11, 1.0, best.alpha)
    return Maximum(np.where(infinite, np.inf, unseen).T, best.sign * alpha + 0.0, best.converged)


@quiet
def maximum(counts: Array, structure: Structure, maxiter: int = MAXITER) -> Maximum:
    """Find the global maximum of the likelihood for each table."""
    batch, strata, _ = counts.shape
    plain = structure.form == "stirling" and structure.shares is None
    alpha, solved = np.zeros(batch), np.zeros(batch, dtype=bool)
    converged = ~solved
    if plain and structure.independent is not None:
        return Maximum(
            _model_one(counts, structure.independent, structure.direction), alpha, converged
        )
    if plain and strata == 2:
        unseen, alpha, solved = _two_strata(counts, structure.direction)
    else:
        unseen = np.empty((batch, strata))
    rest = np.flatnonzero(~solved)
    for piece in slices(len(rest), strata, 2**13):
        rows = rest[piece]
        unseen[rows], alpha[rows], converged[rows] = _search(counts[rows], structure, maxiter)
    return Maximum(unseen, alpha, converged)
