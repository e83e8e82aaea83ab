"""Whether a log-linear maximum exists and determines N, by linear programming.

With empty cells the likelihood may rise for ever along a direction that sends
their means to zero (Chan, Silverman and Vincent 2019). The fit is then made on
the other cells, and what that direction does to the intercept decides N.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize

from capturerecap.numerics.arrays import Array
from capturerecap.numerics.tolerances import GUARD, SINGULAR, WIDE_GUARD

FINITE, INFINITE, NOBODY_MISSED = 0, 1, -1
# The linear programmes' own tolerance, on a design whose entries are at most 1.
_ZERO = 1e-7


class Support(NamedTuple):
    """What a pattern of empty cells leaves of a design whose first column is the intercept.

    `cells` have a positive fitted mean, and the `basis` columns fit them. `divergence` is
    0 for a coefficient with an estimate, and otherwise ±inf, or NaN if any value fits.
    """

    cells: Array
    basis: Array
    divergence: Array
    verdict: int


def is_null(eigenvalues: Array) -> Any:
    """Tell which of a Gram matrix's ascending eigenvalues are zero."""
    return eigenvalues <= SINGULAR * eigenvalues[..., -1:] + WIDE_GUARD


def null_space(rows: Array) -> Array:
    """Find it from the Gram matrix, whose size does not grow with the number of cells."""
    return linalg.null_space(rows.T @ rows, SINGULAR)


def _solve(cost: Array, rows: Array, bounds: list[tuple[float | None, float | None]]) -> Array:
    found = optimize.linprog(cost, A_ub=rows, b_ub=np.zeros(len(rows)), bounds=bounds)
    if not found.success:
        raise RuntimeError(f"The check that the maximum exists failed: {found.message}")
    return found.x


def descent(rows: Array) -> Array:
    """Return a direction that raises no row, and lowers by 1 or more all that can be lowered."""
    rows = rows[np.abs(rows).max(1) > _ZERO]
    direction = np.zeros(rows.shape[1])
    if len(direction) == 1:
        if len(rows) and (rows.min() > -_ZERO or rows.max() < _ZERO):
            direction -= np.sign(rows[0]) / np.abs(rows).min()
        return direction
    rows = np.unique(rows.round(10), axis=0)
    # Each round lowers some more rows, and the sum of such directions lowers them all.
    while (level := rows @ direction > -_ZERO).any():
        step = _solve(rows[level].sum(0), rows, [(-1, 1)] * len(direction))
        if not (rows[level] @ step < -_ZERO).any():
            break
        direction += step
    lowered = -(rows @ direction)
    return direction / lowered[lowered > _ZERO].min(initial=1)


def can_raise(target: Array, rows: Array) -> bool:
    """Tell whether some direction raises `target` and none of `rows`."""
    rows = np.vstack([rows, np.zeros(len(target))])
    if len(target) == 1:
        return bool((rows * np.sign(target)).max() < _ZERO)
    return bool(
        target @ _solve(-target, np.unique(rows.round(10), axis=0), [(-1, 1)] * len(target)) > _ZERO
    )


def support(design: Array, seen: Array) -> Support:
    """Analyse a design, with no negative entry, for the cells in which someone was `seen`."""
    design = design / np.maximum(design.max(0), GUARD)
    # A term that nobody was seen with needs no programme: its coefficient is -inf.
    vacant = ~design[seen].any(0)
    cells = ~design[:, vacant].any(1)
    direction = np.zeros(design.shape[1])
    others = design[:, ~vacant]
    if seen.any() and (null := null_space(others[seen])).size:
        direction[~vacant] = null @ descent(others[cells & ~seen] @ null)
        cells &= design @ direction > -0.5
    direction[vacant] = -1

    null = null_space(design[cells])
    loose = np.abs(null).max(1, initial=0) > _ZERO
    divergence = np.where(np.abs(direction) > _ZERO, np.copysign(np.inf, direction), np.nan)
    basis = np.ones(design.shape[1], dtype=bool)
    if null.size:
        basis[linalg.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]] = False
    verdict = FINITE
    if loose[0]:
        verdict = INFINITE if can_raise(null[0], design[~cells] @ null) else NOBODY_MISSED
    return Support(cells, basis, np.where(loose, divergence, 0.0), verdict)


class SharedSupport(NamedTuple):
    """`Support` for strata that share coefficients; there is a `verdict` for each stratum."""

    cells: Array
    basis: Array
    divergence: Array
    verdict: Array


def shared_support(design: Array, seen: Array) -> SharedSupport:
    """Analyse a design, (strata, cells, columns), in which each stratum has a free intercept.

    Subtracting the row of one of a stratum's occupied cells takes its intercept out.
    """
    occupied = seen.any(1)
    anchor = design[np.arange(len(design)), seen.argmax(1)]
    rows, cells = design - anchor[:, None], np.repeat(occupied[:, None], seen.shape[1], axis=1)
    direction, null = np.zeros(design.shape[2]), null_space(rows[seen])
    if null.size:
        direction = null @ descent(rows[cells & ~seen] @ null)
    emptied = cells & (rows @ direction < -0.5)
    cells &= ~emptied
    null, basis = null_space(rows[cells]), np.ones(design.shape[2], dtype=bool)
    verdict = np.full(len(design), FINITE)
    if null.size:
        basis[linalg.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]] = False
        targets, lowered = (-anchor @ null).round(10), rows[emptied] @ null
        for target in np.unique(targets[occupied & (np.abs(targets).max(1) > _ZERO)], axis=0):
            alike = occupied & (targets == target).all(1)
            verdict[alike] = INFINITE if can_raise(target, lowered) else NOBODY_MISSED
    loose = np.abs(null).max(1, initial=0) > _ZERO
    divergence = np.where(np.abs(direction) > _ZERO, np.copysign(np.inf, direction), np.nan)
    return SharedSupport(cells, basis, np.where(loose, divergence, 0.0), verdict)
