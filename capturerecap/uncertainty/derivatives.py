"""How a fit to a complete table moves with each of its cells, by central differences.

Strata that share no parameter can be moved at the same time, so the number of fits does not grow
with theirs. The same goes for a maximum likelihood fit with a few shared parameters, once their
part, which has a low rank, is taken out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from capturerecap.exceptions import DataError
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit
from capturerecap.numerics.arrays import Array, ignore_float_errors, slices

#: The fitted counts, (strata, cells), as a function of the parameters; None if it is not known.
MeansAt = Callable[[Array], Array | None]

# The step, as a share of a cell's count, or in standard errors of the shared parameters.
_STEP = 1e-4
# Up to this many cells are moved one at a time, even if the strata share parameters.
_FEW_CELLS = 60
# No more than this many are.
_MOST_CELLS = 1000
# The part of low rank is trusted if it predicts a further move to within this share.
_AGREEMENT = 0.01
# The cells refitted at a time.
_CHUNK_CELLS = 2**17


class Derivatives(NamedTuple):
    """The derivatives, in the cells, of the parameters and of the log means.

    They are ``of_params + loadings @ shared.T`` and ``of_log_means + shared @ shared.T``.
    """

    of_params: sparse.csr_array
    of_log_means: sparse.csr_array
    loadings: Array
    shared: Array


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def pieces_of(fit: Fit) -> Array:
    """Number the parameters so that those of independent parts of the fit differ."""
    covariance, piece = fit.covariance, np.zeros(fit.params.shape[1] + 1, dtype=int)
    if covariance.piece is not None:
        return covariance.piece
    if not covariance.loadings.shape[-1]:
        piece[covariance.param_index] = np.arange(len(covariance.param_index))[:, None]
    return piece[:-1]


def _changes(estimator: Estimator, counts: Array, moves: Array) -> Array:
    """Return the change, for each move, in the parameters and then in the log means."""
    found = []
    for rows in slices(len(moves), 2 * counts.size, _CHUNK_CELLS):
        steps = moves[rows].reshape(-1, *counts.shape)
        fit = estimator.fit(np.concatenate([counts + steps, counts - steps]))
        values = np.hstack([fit.params, np.log(fit.expected).reshape(len(fit.params), -1)])
        found.append(_finite(values[: len(steps)] - values[len(steps) :]) / 2)
    return np.concatenate(found)


def _by_piece(
    estimator: Estimator, counts: Array, cells: Array, piece: Array, loadings: Array, shared: Array
) -> Derivatives:
    """Move one cell of every piece at a time. A parameter of piece -1 has only a shared part."""
    of_cell = piece[: len(counts)].repeat(counts.shape[1])
    cells = cells[np.argsort(of_cell[cells], kind="stable")]
    turn = np.arange(len(cells)) - np.searchsorted(of_cell[cells], of_cell[cells])
    if turn.max() >= _MOST_CELLS:
        raise DataError(
            f"This fit ties together {turn.max() + 1:,} cells that take a share of the allocation, "
            f"over the limit of {_MOST_CELLS:,}. Use fewer strata, within=, or the default method."
        )
    moves = np.zeros((turn.max() + 1, counts.size))
    moves[turn, cells] = _STEP * counts.ravel()[cells]
    changes = _changes(estimator, counts, moves) - moves @ shared @ np.vstack([loadings, shared]).T
    # The cell that was moved in each turn and piece. The spare last piece has none.
    moved = np.full((len(moves), piece.max() + 2), -1)
    moved[turn, of_cell[cells]] = cells
    cause = moved[:, np.append(piece, of_cell)]
    when, output = np.nonzero(cause >= 0)
    cell = cause[when, output]
    slopes = changes[when, output] / moves[when, cell]
    both = sparse.csr_array((slopes, (output, cell)), (changes.shape[1], counts.size))
    return Derivatives(both[: len(piece)], both[len(piece) :], loadings, shared)


def _with_low_rank(
    estimator: Estimator, fit: Fit, counts: Array, cells: Array, means_at: MeansAt
) -> Derivatives | None:
    """Take the shared parameters' part from the covariance; None if that proves to be wrong."""
    covariance, params = fit.covariance, fit.params[0]
    values, vectors = np.linalg.eigh(_finite(covariance.core[0]))
    loadings = _finite(covariance.loadings[0]) @ (vectors * np.sqrt(np.maximum(values, 0)))
    shared = np.empty((counts.size, loadings.shape[1]))
    for column, step in enumerate(_STEP * loadings.T):
        ahead, behind = means_at(params + step), means_at(params - step)
        if ahead is None or behind is None:
            return None
        shared[:, column] = _finite(np.log(ahead / behind)).ravel() / (2 * _STEP)
    index = covariance.param_index
    piece, uses = np.full(len(params) + 1, -1), np.bincount(index.ravel() + 1)[index + 1]
    piece[index] = np.where(uses == 1, np.arange(len(index))[:, None], -1)
    found = _by_piece(estimator, counts, cells, piece[:-1], loadings, shared)
    # A move of the first half of the cells shows the others' response, which is the shared part.
    move, half = np.zeros(counts.size), cells[: len(cells) // 2]
    move[half] = _STEP * counts.ravel()[half] * np.linspace(0, 1, len(half))
    change = _changes(estimator, counts, move[None])[0]
    local = np.append(found.of_params @ move, found.of_log_means @ move)
    error = change - local - np.vstack([loadings, shared]) @ (move @ shared)
    parts = slice(len(counts)), slice(len(params), None)
    agrees = [np.linalg.norm(error[x]) <= _AGREEMENT * np.linalg.norm(change[x]) for x in parts]
    return found if all(agrees) else None


@ignore_float_errors
def derivatives_of(
    estimator: Estimator, fit: Fit, counts: Array, cells: Array, means_at: MeansAt | None = None
) -> Derivatives:
    """Differentiate one table's `fit` in the given `cells`, which are flat positions.

    `means_at` may be given if the estimator is maximum likelihood for Poisson counts.
    """
    piece = pieces_of(fit)
    if means_at is not None and not piece.any() and len(cells) > _FEW_CELLS and len(counts) > 1:
        found = _with_low_rank(estimator, fit, counts, cells, means_at)
        if found is not None:
            return found
    none = np.zeros((len(piece), 0)), np.zeros((counts.size, 0))
    return _by_piece(estimator, counts, cells, piece, *none)
