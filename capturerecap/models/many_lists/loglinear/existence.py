"""Whether a log-linear maximum exists and determines N.

With empty cells the likelihood may rise for ever along a direction that sends
their means to zero (Chan, Silverman and Vincent 2019). The fit is then made on
the other cells, and what that direction does to the intercept decides N.
"""

import contextlib
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from capturerecap.numerics.arrays import Array
from capturerecap.numerics.tolerances import GUARD, SINGULAR, WIDE_GUARD

# What the empty cells imply for N: it has a finite estimate;
FINITE = 0
# or the likelihood rises for ever with it;
INFINITE = 1
# or it is the number observed.
NOBODY_MISSED = -1
# On a model matrix whose entries are at most 1, a smaller change is none,
_ZERO = 1e-7
# and a direction that raises a row by more than this was not found exactly.
_ROUNDING = 1e-10


class Support(NamedTuple):
    """What a pattern of empty cells leaves of a model matrix whose first column is the intercept.

    `cells` have a positive fitted mean, and the `basis` columns fit them. `divergence` is
    0 for a coefficient with an estimate, and otherwise ±inf, or NaN if any value fits.
    """

    cells: Array
    basis: Array
    divergence: Array
    size_status: int


def is_singular(grams: Array) -> Array:
    """Mark the Gram matrices, (batch, columns, columns), that have an eigenvalue of zero."""
    # Eigenvalues are slow to find, so most matrices are cleared first. One that has a Cholesky
    # factor with `least` taken from its diagonal has every eigenvalue above `least`. That is at
    # least the limit used below, since no eigenvalue exceeds the trace.
    least = SINGULAR * np.einsum("bii->b", grams) + WIDE_GUARD
    lowered = grams - least[:, None, None] * np.eye(grams.shape[-1])
    in_doubt = np.flatnonzero([linalg.lapack.dpotrf(each)[1] != 0 for each in lowered])
    values = np.linalg.eigvalsh(grams[in_doubt])
    singular = np.zeros(len(grams), dtype=bool)
    singular[in_doubt] = values[:, 0] <= SINGULAR * values[:, -1] + WIDE_GUARD
    return singular


def null_space(rows: Array) -> Array:
    """Find it from the Gram matrix, whose size does not grow with the number of cells."""
    values, vectors = np.linalg.eigh(rows.T @ rows)
    return vectors[:, values <= SINGULAR * values[-1:]]


def _steepest(target: Array, rows: Array) -> Array:
    """Return a direction that raises none of `rows`, and that raises `target` if any can.

    That is the projection of `target` on the cone of such directions: what is left of it after its
    non-negative least squares fit on the rows. A linear programme, many times slower, stands by.
    """
    with contextlib.suppress(RuntimeError, np.linalg.LinAlgError):
        left = target - optimize.nnls(rows.T, target)[0] @ rows
        length = np.abs(left).max()
        if length <= _ZERO:
            return 0 * left
        if (rows @ left).max() <= _ROUNDING * length:
            return left / length
    found = optimize.linprog(-target, rows, np.zeros(len(rows)), bounds=(-1, 1))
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
    # Each round lowers some more rows, and the sum of such directions lowers them all.
    while (level := rows @ direction > -_ZERO).any():
        step = _steepest(-rows[level].sum(0), rows)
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
    return bool(target @ _steepest(target, rows) > _ZERO)


def support(model_matrix: Array, seen: Array) -> Support:
    """Analyse a model matrix, with no negative entry, for the cells in which someone was `seen`."""
    model_matrix = model_matrix / np.maximum(model_matrix.max(0), GUARD)
    # A term that nobody was seen with needs no search: its coefficient is -inf.
    vacant = ~model_matrix[seen].any(0)
    cells = ~model_matrix[:, vacant].any(1)
    direction = np.zeros(model_matrix.shape[1])
    others = model_matrix[:, ~vacant]
    if seen.any() and (null := null_space(others[seen])).size:
        direction[~vacant] = null @ descent(others[cells & ~seen] @ null)
        cells &= model_matrix @ direction > -0.5
    direction[vacant] = -1

    null = null_space(model_matrix[cells])
    undetermined = np.abs(null).max(1, initial=0) > _ZERO
    divergence = np.where(np.abs(direction) > _ZERO, np.copysign(np.inf, direction), np.nan)
    basis = np.ones(model_matrix.shape[1], dtype=bool)
    if null.size:
        basis[linalg.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]] = False
    size_status = FINITE
    if undetermined[0]:
        size_status = INFINITE if can_raise(null[0], model_matrix[~cells] @ null) else NOBODY_MISSED
    return Support(cells, basis, np.where(undetermined, divergence, 0.0), size_status)


class SharedSupport(NamedTuple):
    """`Support` for strata that share coefficients; there is a `size_status` for each stratum."""

    cells: Array
    basis: Array
    divergence: Array
    size_status: Array


def shared_support(model_matrix: Array, seen: Array) -> SharedSupport:
    """Analyse a model matrix, (strata, cells, columns), in which each stratum has a free intercept.

    Subtracting the row of one of a stratum's occupied cells takes its intercept out.
    """
    occupied = np.any(seen, axis=1)
    anchor = model_matrix[np.arange(len(model_matrix)), seen.argmax(1)]
    rows, cells = (
        model_matrix - anchor[:, None],
        np.repeat(occupied[:, None], seen.shape[1], axis=1),
    )
    direction, null = np.zeros(model_matrix.shape[2]), null_space(rows[seen])
    if null.size:
        direction = null @ descent(rows[cells & ~seen] @ null)
    emptied = cells & (rows @ direction < -0.5)
    cells &= ~emptied
    null, basis = null_space(rows[cells]), np.ones(model_matrix.shape[2], dtype=bool)
    size_status = np.full(len(model_matrix), FINITE)
    if null.size:
        basis[linalg.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]] = False
        targets, lowered = (-anchor @ null).round(10), rows[emptied] @ null
        for target in np.unique(targets[occupied & (np.abs(targets).max(1) > _ZERO)], axis=0):
            alike = occupied & (targets == target).all(1)
            size_status[alike] = INFINITE if can_raise(target, lowered) else NOBODY_MISSED
    undetermined = np.abs(null).max(1, initial=0) > _ZERO
    divergence = np.where(np.abs(direction) > _ZERO, np.copysign(np.inf, direction), np.nan)
    return SharedSupport(cells, basis, np.where(undetermined, divergence, 0.0), size_status)
