"""Many Poisson log-linear fits at once, each on its own choice of the model matrix's columns."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from capturerecap.models.many_lists.loglinear.existence import Support, is_singular, support
from capturerecap.numerics.arrays import Array, slices
from capturerecap.numerics.loss import cell_loss
from capturerecap.numerics.newton import limit_length, newton_maximize
from capturerecap.numerics.tolerances import GUARD, MAXITER, NEARLY_INFINITE

# A last digit added to the diagonal keeps a numerically singular matrix solvable.
_RIDGE = 1e-15
# The mean with which an empty cell of an empty table starts.
_LEAST_START = 1e-9
# A step that moves no log mean by more than this is the last.
_LAST_STEP = 1e-5
# One that moves none by more than this cannot overshoot by much.
_SAFE_STEP = 1.0
# No step moves a log mean by more than this, so that none overflows.
_LONGEST_STEP = 10.0
# A term dropped for being negative returns if its standardised score is above this.
_RESTORING_SCORE = 1e-6

F = TypeVar("F", bound=tuple)


class PoissonFit(NamedTuple):
    """One fit a row. `divergence` and `size_status` are as in `existence.Support`."""

    coefficients: Array
    covariance: Array
    means: Array
    loss: Array
    columns: Array
    divergence: Array
    size_status: Array
    converged: Array


def _lists_in_columns(matrix: Array) -> Array | None:
    """Return the set of lists, in bits, that each column marks; -1 for a column of another kind."""
    full = len(matrix) + len(matrix) % 2
    if full & (full - 1):
        return None
    codes = full - 1 - np.arange(len(matrix))
    lists = np.array([np.bitwise_and.reduce(codes[column > 0]) for column in matrix.T])
    plain = [np.array_equal(codes & own == own, x) for own, x in zip(lists, matrix.T, strict=True)]
    return np.where(plain, lists, -1)


def _distinct_products(matrix: Array) -> tuple[Array, Array]:
    """Return the distinct products of two columns, and each pair's place among them.

    Those of indicators are mostly alike. They are told apart by a sum with irregular weights.
    """
    width = matrix.shape[1]
    weights = np.sin(np.arange(1, len(matrix) + 1) ** 1.5) + 2
    _, first, places = np.unique(
        (matrix.T * weights) @ matrix, return_index=True, return_inverse=True
    )
    return matrix[:, first // width] * matrix[:, first % width], places.reshape(width, width)


class CrossProducts:
    """A model matrix and its weighted cross-products."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        cells, width = matrix.shape
        small = cells * width * width <= 2**20
        self._pairs = _distinct_products(matrix) if small else None
        self._lists = None if small else _lists_in_columns(matrix)

    def _by_margins(self, weights: Array, lists: Array) -> Array:
        """Return X'WX from the table's margins, where a column marks those in some set of lists.

        The product of two such columns marks the union of their sets, and all the margins
        together cost only a pass over the table for each list.
        """
        cells = len(self.matrix)
        margins = np.zeros((cells + cells % 2, len(weights)))
        margins[cells % 2 :] = weights.T[::-1]
        for bit in range(len(margins).bit_length() - 1):
            halves = margins.reshape(-1, 2, 2**bit * len(weights))
            halves[:, 0] += halves[:, 1]
        marks = np.maximum(lists, 0)
        gram = np.moveaxis(margins[marks[:, None] | marks], -1, 0).copy()
        for other in np.flatnonzero(lists < 0):
            gram[:, other] = gram[:, :, other] = (weights * self.matrix[:, other]) @ self.matrix
        return gram

    def whole_gram(self, weights: Array) -> Array:
        """Return X'WX for each row of `weights`."""
        if self._lists is not None:
            return self._by_margins(weights, self._lists)
        if self._pairs is None:
            return (self.matrix.T * weights[:, None, :]) @ self.matrix
        products, places = self._pairs
        return np.take(weights @ products, places, axis=1)

    def gram(self, weights: Array, columns: Array, less: Array | None = None) -> Array:
        """Return X'WX, perhaps `less` a matrix, on the chosen columns; the identity elsewhere."""
        gram = self.whole_gram(weights)
        diagonal = np.einsum("bii->bi", gram)
        ridge = _RIDGE * diagonal + GUARD
        if less is not None:
            gram -= less
        if not columns.all():
            gram *= columns[:, :, None] & columns[:, None, :]
            ridge = np.where(columns, ridge, 1)
        diagonal += ridge
        return gram

    def solve(self, weights: Array, residuals: Array, columns: Array) -> Array:
        right = (residuals @ self.matrix) * columns
        return np.linalg.solve(self.gram(weights, columns), right[..., None])[..., 0]


def _maximize(
    products: CrossProducts,
    counts: Array,
    cells: Array,
    basis: Array,
    maxiter: int,
    offset: Array | float,
) -> tuple[Array, Array, Array]:
    """Return the coefficients, the fitted means, and which fits converged.

    `counts` is (fits, cells). `cells` marks those with a positive mean, and `basis`, (fits,
    columns), the columns in use.
    """
    means = np.empty(counts.shape)

    def loglike(rows: Array, beta: Array) -> Array:
        eta = beta @ products.matrix.T + offset
        means[rows] = fitted = np.where(cells[rows], np.exp(eta), 0.0)
        return (counts[rows] * eta - fitted).sum(-1)

    def newton_step(rows: Array, beta: Array) -> tuple[Array, Array]:
        step = products.solve(means[rows], counts[rows] - means[rows], basis[rows])
        length = np.abs((step @ products.matrix.T) * cells[rows]).max(-1)
        return limit_length(step, length, _LONGEST_STEP)

    # Start as a GLM does, by weighted least squares on the log counts.
    for_empty_cells = np.minimum(0.5, counts.mean(-1, keepdims=True) / 2 + _LEAST_START)
    guess = np.where(counts == 0, for_empty_cells, counts) * cells
    log_guess = np.log(np.where(cells, guess, 1)) - offset
    start = products.solve(guess, guess * log_guess + counts - guess, basis)
    beta, converged = newton_maximize(loglike, newton_step, start, maxiter, _LAST_STEP, _SAFE_STEP)
    return beta, means, converged


def _fit_piece(
    matrix: Array, counts: Array, columns: Array, maxiter: int, offset: Any
) -> PoissonFit:
    used = columns.any(0)
    scale = np.maximum(matrix[:, used].max(0), GUARD)
    products, chosen = CrossProducts(matrix[:, used] / scale), columns[:, used]
    seen: Array = counts > 0
    cells, basis = np.ones(counts.shape, dtype=bool), chosen.copy()
    divergence, size_status = np.zeros(columns.shape), np.zeros(len(counts), dtype=int)
    sparse = np.flatnonzero(~seen.all(-1))
    occupied = np.any(seen[sparse], axis=-1)
    # A term that nobody was seen with is -inf, and often no other is infinite.
    vacant = chosen[sparse] & (seen[sparse] @ products.matrix == 0) & occupied[:, None]
    basis[sparse] &= ~vacant
    cells[sparse] = vacant @ products.matrix.T == 0
    divergence[np.ix_(sparse, np.flatnonzero(used))] = np.where(vacant, -np.inf, 0)
    gram = products.gram(1.0 * seen[sparse], basis[sparse])
    known: dict[bytes, Support] = {}
    for row in sparse[is_singular(gram)]:
        key = seen[row].tobytes() + chosen[row].tobytes()
        if key not in known:
            known[key] = support(products.matrix[:, chosen[row]], seen[row])
        cells[row], basis[row, chosen[row]], divergence[row, columns[row]], size_status[row] = (
            known[key]
        )

    beta, means, converged = _maximize(products, counts, cells, basis, maxiter, offset)
    inverse = np.linalg.inv(products.gram(means, basis)) * (basis[:, :, None] & basis[:, None, :])
    coefficients, covariance = np.zeros(columns.shape), np.zeros((*columns.shape, matrix.shape[1]))
    coefficients[:, used] = beta / scale
    index = np.flatnonzero(used)
    covariance[:, index[:, None], index] = inverse / np.outer(scale, scale)
    loss = cell_loss(counts, means).sum(-1)
    return PoissonFit(
        coefficients, covariance, means, loss, columns.copy(), divergence, size_status, converged
    )


def fit_poisson(
    matrix: Array, counts: Array, columns: Array, maxiter: int = MAXITER, offset: Any = 0.0
) -> PoissonFit:
    """Fit each row of `counts` on its `columns` of `matrix`, which must be independent."""
    # Setting up a long model matrix costs as much as a few fits, so it gets at least 32 rows at a
    # time.
    width = max(
        min(len(matrix), 2**11),
        matrix.shape[1] ** 2 // 64 if len(matrix) > 2**9 else matrix.shape[1] ** 2 // 4,
    )
    pieces = [
        _fit_piece(matrix, counts[piece], columns[piece], maxiter, offset)
        for piece in slices(len(counts), width, 2**16)
    ]
    return PoissonFit(*map(np.concatenate, zip(*pieces, strict=True)))


def within_bounds(
    fitted: Callable[[Array, Array], F],
    scores: Callable[[F], Array],
    columns: Array,
    bounded: Array,
) -> F:
    """Keep the `bounded` coefficients at or above 0, by dropping and restoring their columns.

    `fitted(rows, columns)` fits some of the batch, and `scores` gives a fit's standardised scores.
    """
    fit: Any = fitted(np.arange(len(columns)), columns)
    for _ in range(4 * int(bounded.sum())):
        value = np.where(
            fit.divergence == 0,
            fit.coefficients,
            np.nan_to_num(fit.divergence, nan=-NEARLY_INFINITE),
        )
        negative = np.where(bounded & fit.columns, value, 0.0)
        wanted = np.where(bounded & columns & ~fit.columns, scores(fit), 0.0)
        drops = negative.min(-1) < 0
        rows = np.flatnonzero(drops | (wanted.max(-1) > _RESTORING_SCORE))
        if not len(rows):
            break
        changed = fit.columns[rows]
        which = np.where(drops, negative.argmin(-1), wanted.argmax(-1))[rows]
        changed[np.arange(len(rows)), which] = ~drops[rows]
        for part, new in zip(fit, fitted(rows, changed), strict=True):
            part[rows] = new
    return fit


def fit_bounded(
    matrix: Array,
    counts: Array,
    columns: Array,
    bounded: Array,
    maxiter: int = MAXITER,
    offset: Any = 0.0,
) -> PoissonFit:
    """Fit with the `bounded` coefficients kept at or above 0."""
    return within_bounds(
        lambda rows, chosen: fit_poisson(matrix, counts[rows], chosen, maxiter, offset),
        lambda fit: (counts - fit.means) @ matrix / np.sqrt(fit.means @ matrix**2 + GUARD),
        columns,
        bounded,
    )
