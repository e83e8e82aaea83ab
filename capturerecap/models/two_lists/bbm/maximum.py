"""Where the BBM-DRS likelihood peaks: closed forms where they exist, a search elsewhere."""

from typing import NamedTuple

import numpy as np

from capturerecap.models.two_lists.bbm.closed_form import (
    line_of_best_fit,
    line_terms,
    line_through_two,
    model_one_maximum,
    model_one_odds,
)
from capturerecap.models.two_lists.bbm.structure import Structure
from capturerecap.models.two_lists.bbm.surface import BBMSurface
from capturerecap.numerics.arrays import Array, cells, ignore_float_errors, slices
from capturerecap.numerics.loss import stands_for_infinity
from capturerecap.numerics.surface import Point
from capturerecap.numerics.surface_search import descend, minimize_globally, with_margin
from capturerecap.numerics.tolerances import MAXITER, ZERO_EXCESS

# A line through the strata gives a start only if its slope is within this factor of 1.
_STEEPEST = 1e6
# A search that ends with alpha below this may have been approaching 0 slowly.
_SMALL_ALPHA = 1e-4
# One that ends above this has reached 1.
_FULL_ALPHA = 1 - 1e-11


class Maximum(NamedTuple):
    """Where the likelihood peaks: f0 (inf if p1 = 0) and Model II's signed alpha."""

    unseen: Array
    alpha: Array
    converged: Array


def _first_start(counts: Array, surface: BBMSurface) -> Point:
    structure, tables = surface.structure, np.arange(len(counts))
    x11, _, x01 = (cell.sum(-1) + 0.5 for cell in cells(counts))
    sign = structure.signs[0]
    if structure.independent is not None:
        odds = model_one_odds(counts, structure.independent, structure.direction)[:, 0]
        return surface.starts.at(tables, np.where(np.isinf(odds), x01 / x11, odds), 0.0, sign)
    slope, alpha = line_of_best_fit(line_terms(counts).sum(-2))
    signs = np.sign(alpha) if structure.direction == "either" else sign
    usable = (
        (slope > 1 / _STEEPEST) & (slope < _STEEPEST) & (signs * alpha > 0) & (np.abs(alpha) < 0.99)
    )
    odds = np.where(usable, 1 / slope, x01 / x11)
    alpha = np.where(usable, np.abs(alpha), 0.0)
    return surface.starts.at(tables, odds, alpha, np.where(usable, signs, sign))


def _search(counts: Array, structure: Structure, maxiter: int) -> Maximum:
    surface = BBMSurface(counts, structure)
    best = minimize_globally(surface, _first_start(counts, surface), maxiter)
    # Towards alpha = 0 the search can be very slow: try that bound itself.
    near = np.flatnonzero((best.alpha > 0) & (best.alpha < _SMALL_ALPHA))
    if len(near):
        bound = descend(surface, near, Point.at(best.excess[:, near]), None, maxiter)
        tied = np.flatnonzero(bound.loss <= with_margin(best.loss[near]))
        best.put(near[tied], bound.take(tied))
    unseen = surface.loss.unseen(
        np.arange(len(counts)), np.where(best.excess < ZERO_EXCESS, 0, best.excess)
    )
    infinite = stands_for_infinity(unseen.sum(0), surface.loss.observed.sum(0))
    alpha = np.where(best.alpha > _FULL_ALPHA, 1.0, best.alpha)
    return Maximum(np.where(infinite, np.inf, unseen).T, best.sign * alpha + 0.0, best.converged)


@ignore_float_errors
def has_closed_form(counts: Array, structure: Structure) -> bool:
    """Tell whether every table's maximum is found without a search."""
    if structure.form != "stirling" or structure.shares is not None:
        return False
    if structure.independent is not None:
        return True
    return counts.shape[1] == 2 and bool(line_through_two(counts, structure.direction)[2].all())


@ignore_float_errors
def maximum(counts: Array, structure: Structure, maxiter: int = MAXITER) -> Maximum:
    """Find the global maximum of the likelihood for each table."""
    batch, strata, _ = counts.shape
    plain = structure.form == "stirling" and structure.shares is None
    alpha, solved = np.zeros(batch), np.zeros(batch, dtype=bool)
    converged = ~solved
    if plain and structure.independent is not None:
        return Maximum(
            model_one_maximum(counts, structure.independent, structure.direction), alpha, converged
        )
    if plain and strata == 2:
        unseen, alpha, solved = line_through_two(counts, structure.direction)
    else:
        unseen = np.empty((batch, strata))
    rest = np.flatnonzero(~solved)
    for piece in slices(len(rest), strata, 2**13):
        rows = rest[piece]
        unseen[rows], alpha[rows], converged[rows] = _search(counts[rows], structure, maxiter)
    return Maximum(unseen, alpha, converged)
