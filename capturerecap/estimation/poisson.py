"""Many Poisson log-linear fits at once, each on its own choice of the design's columns."""

from typing import NamedTuple

import numpy as np

from capturerecap.estimation.arrays import Array, slices
from capturerecap.estimation.existence import Support, is_null, support
from capturerecap.estimation.likelihood import cell_loss
from capturerecap.estimation.newton import MAXITER


class PoissonFit(NamedTuple):
    """One fit a row. `drift` and `verdict` are as in `existence.Support`."""

    coefficients: Array
    covariance: Array
    means: Array
    loss: Array
    columns: Array
    drift: Array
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
        # The last digit of ridge keeps a numerically singular matrix solvable.
        diagonal += ~columns + 1e-15 * diagonal + 1e-300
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
        counts + (counts == 0) * np.minimum(0.5, counts.mean(-1, keepdims=True) / 2 + 1e-9)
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
        rows = rows[reach > 1e-5]
        if not len(rows):
            break
    return beta, means, ~np.isin(np.arange(len(counts)), rows)


def _fit_piece(matrix: Array, counts: Array, columns: Array, maxiter: int) -> PoissonFit:
    used = columns.any(0)
    scale = np.maximum(matrix[:, used].max(0), 1e-300)
    design, chosen = _Design(matrix[:, used] / scale), columns[:, used]
    seen: Array = counts > 0
    cells, basis = np.ones(counts.shape, dtype=bool), chosen.copy()
    drift, verdict = np.zeros(columns.shape), np.zeros(len(counts), dtype=int)
    sparse = np.flatnonzero(~seen.all(-1))
    gram = design.gram(1.0 * seen[sparse], chosen[sparse])
    known: dict[bytes, Support] = {}
    for row in sparse[is_null(np.linalg.eigvalsh(gram)).any(-1)]:
        key = seen[row].tobytes() + chosen[row].tobytes()
        if key not in known:
            known[key] = support(design.matrix[:, chosen[row]], seen[row])
        cells[row], basis[row, chosen[row]], drift[row, columns[row]], verdict[row] = known[key]

    beta, means, converged = _newton(design, counts, cells, basis, maxiter)
    inverse = np.linalg.inv(design.gram(means, basis)) * (basis[:, :, None] & basis[:, None, :])
    coefficients, covariance = np.zeros(columns.shape), np.zeros((*columns.shape, matrix.shape[1]))
    coefficients[:, used] = beta / scale
    index = np.flatnonzero(used)
    covariance[:, index[:, None], index] = inverse / np.outer(scale, scale)
    loss = cell_loss(counts, means).sum(-1)
    return PoissonFit(
        coefficients, covariance, means, loss, columns.copy(), drift, verdict, converged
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
        value = np.where(fit.drift == 0, fit.coefficients, np.nan_to_num(fit.drift, nan=-1e300))
        negative = np.where(bounded & fit.columns, value, 0.0)
        score = (counts - fit.means) @ matrix / np.sqrt(fit.means @ matrix**2 + 1e-300)
        wanted = np.where(bounded & columns & ~fit.columns, score, 0.0)
        drops = negative.min(-1) < 0
        rows = np.flatnonzero(drops | (wanted.max(-1) > 1e-6))
        if not len(rows):
            break
        changed = fit.columns[rows]
        which = np.where(drops, negative.argmin(-1), wanted.argmax(-1))[rows]
        changed[np.arange(len(rows)), which] = ~drops[rows]
        for part, new in zip(fit, fit_poisson(matrix, counts[rows], changed, maxiter), strict=True):
            part[rows] = new
    return fit
