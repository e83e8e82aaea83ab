"""Many Poisson log-linear fits at once, each on its own choice of the design's columns."""

from typing import NamedTuple

import numpy as np

from capturerecap.models.loglinear.existence import Support, is_null, support
from capturerecap.numerics.arrays import Array, slices
from capturerecap.numerics.loss import cell_loss
from capturerecap.numerics.tolerances import GUARD, MAXITER, NEARLY_INFINITE

# A last digit added to the diagonal keeps a numerically singular matrix solvable.
_RIDGE = 1e-15
# The mean with which an empty cell of an empty table starts.
_LEAST_START = 1e-9
# A step that moves no log mean by more than this is the last.
_LAST_STEP = 1e-5
# A term dropped for being negative returns if its standardised score is above this.
_RESTORING_SCORE = 1e-6


class PoissonFit(NamedTuple):
    """One fit a row. `divergence` and `verdict` are as in `existence.Support`."""

    coefficients: Array
    covariance: Array
    means: Array
    loss: Array
    columns: Array
    divergence: Array
    verdict: Array
    converged: Array


class _Design:
    """A design matrix and its weighted cross-products."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        cells, width = matrix.shape
        small = cells * width * width <= 2**20
        self._pairs = (
            (matrix[:, :, None] * matrix[:, None, :]).reshape(cells, -1) if small else None
        )

    def gram(self, weights: Array, columns: Array) -> Array:
        """Return X'WX on the chosen columns, and the identity on the rest."""
        width = self.matrix.shape[1]
        if self._pairs is None:
            gram = (self.matrix.T * weights[:, None, :]) @ self.matrix
        else:
            gram = (weights @ self._pairs).reshape(-1, width, width)
        gram *= columns[:, :, None] & columns[:, None, :]
        diagonal = np.einsum("bii->bi", gram)
        diagonal += ~columns + _RIDGE * diagonal + GUARD
        return gram

    def solve(self, weights: Array, residuals: Array, columns: Array) -> Array:
        right = (residuals @ self.matrix) * columns
        return np.linalg.solve(self.gram(weights, columns), right[..., None])[..., 0]


def _newton(
    design: _Design, counts: Array, cells: Array, basis: Array, maxiter: int
) -> tuple[Array, Array, Array]:
    def evaluate(rows: Array, beta: Array) -> tuple[Array, Array]:
        eta = beta @ design.matrix.T
        means = np.where(cells[rows], np.exp(eta), 0.0)
        return means, (means - counts[rows] * eta).sum(-1)

    start = (
        counts + (counts == 0) * np.minimum(0.5, counts.mean(-1, keepdims=True) / 2 + _LEAST_START)
    ) * cells
    beta = design.solve(start, start * np.log(np.where(cells, start, 1)) + counts - start, basis)
    rows = np.arange(len(counts))
    means, value = evaluate(rows, beta)
    for _ in range(maxiter):
        step = design.solve(means[rows], counts[rows] - means[rows], basis[rows])
        reach = np.abs((step @ design.matrix.T) * cells[rows]).max(-1)
        # A step that moves no log mean by more than 1 cannot overshoot by much.
        length = 10 / np.maximum(reach, 10)
        for _halving in range(12):
            trial = beta[rows] + length[:, None] * step
            new_means, new_value = evaluate(rows, trial)
            worse = (reach * length > 1) & ~(new_value <= value[rows])
            if not worse.any():
                break
            length[worse] /= 2
        beta[rows], means[rows], value[rows] = trial, new_means, new_value
        rows = rows[reach > _LAST_STEP]
        if not len(rows):
            break
    return beta, means, ~np.isin(np.arange(len(counts)), rows)


def _fit_piece(matrix: Array, counts: Array, columns: Array, maxiter: int) -> PoissonFit:
    used = columns.any(0)
    scale = np.maximum(matrix[:, used].max(0), GUARD)
    design, chosen = _Design(matrix[:, used] / scale), columns[:, used]
    seen: Array = counts > 0
    cells, basis = np.ones(counts.shape, dtype=bool), chosen.copy()
    divergence, verdict = np.zeros(columns.shape), np.zeros(len(counts), dtype=int)
    sparse = np.flatnonzero(~seen.all(-1))
    gram = design.gram(1.0 * seen[sparse], chosen[sparse])
    known: dict[bytes, Support] = {}
    for row in sparse[is_null(np.linalg.eigvalsh(gram)).any(-1)]:
        key = seen[row].tobytes() + chosen[row].tobytes()
        if key not in known:
            known[key] = support(design.matrix[:, chosen[row]], seen[row])
        cells[row], basis[row, chosen[row]], divergence[row, columns[row]], verdict[row] = known[
            key
        ]

    beta, means, converged = _newton(design, counts, cells, basis, maxiter)
    inverse = np.linalg.inv(design.gram(means, basis)) * (basis[:, :, None] & basis[:, None, :])
    coefficients, covariance = np.zeros(columns.shape), np.zeros((*columns.shape, matrix.shape[1]))
    coefficients[:, used] = beta / scale
    index = np.flatnonzero(used)
    covariance[:, index[:, None], index] = inverse / np.outer(scale, scale)
    loss = cell_loss(counts, means).sum(-1)
    return PoissonFit(
        coefficients, covariance, means, loss, columns.copy(), divergence, verdict, converged
    )


def fit_poisson(matrix: Array, counts: Array, columns: Array, maxiter: int = MAXITER) -> PoissonFit:
    """Fit each row of `counts` on its `columns` of `matrix`, which must be independent."""
    width = max(len(matrix), matrix.shape[1] ** 2 // 4)
    pieces = [
        _fit_piece(matrix, counts[piece], columns[piece], maxiter)
        for piece in slices(len(counts), width, 2**16)
    ]
    return PoissonFit(*map(np.concatenate, zip(*pieces, strict=True)))


def fit_bounded(
    matrix: Array, counts: Array, columns: Array, bounded: Array, maxiter: int = MAXITER
) -> PoissonFit:
    """Fit with the `bounded` coefficients kept at or above 0, by dropping and restoring columns."""
    fit = fit_poisson(matrix, counts, columns, maxiter)
    for _ in range(4 * int(bounded.sum())):
        value = np.where(
            fit.divergence == 0,
            fit.coefficients,
            np.nan_to_num(fit.divergence, nan=-NEARLY_INFINITE),
        )
        negative = np.where(bounded & fit.columns, value, 0.0)
        score = (counts - fit.means) @ matrix / np.sqrt(fit.means @ matrix**2 + GUARD)
        wanted = np.where(bounded & columns & ~fit.columns, score, 0.0)
        drops = negative.min(-1) < 0
        rows = np.flatnonzero(drops | (wanted.max(-1) > _RESTORING_SCORE))
        if not len(rows):
            break
        changed = fit.columns[rows]
        which = np.where(drops, negative.argmin(-1), wanted.argmax(-1))[rows]
        changed[np.arange(len(rows)), which] = ~drops[rows]
        for part, new in zip(fit, fit_poisson(matrix, counts[rows], changed, maxiter), strict=True):
            part[rows] = new
    return fit
