"""Darroch's likelihood, and its Newton step.

Of those with the labels i and j, m_ij are in both lists. Also v_i are in the first list alone, and
u_j in the second alone. With rho_i and sigma_j the odds against being in each list, the counts are
Poisson:

    E m_ij = theta_ij                       E u_j = sum over i of rho_i theta_ij
    E v_i = sum over j of theta_ij sigma_j  E f0 = sum over i and j of rho_i theta_ij sigma_j

If the second list's coverage is left free, so is E v. Then v is one more column of m, whose u is
f0, and there is no sigma. Every array has a batch first.
"""

from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import lapack

from capturerecap.numerics.arrays import Array
from capturerecap.numerics.loss import cell_loss

# Curvature below this share of the greatest is raised to it, so that a flat ridge has a step.
_FLAT = 1e-12


class Counts(NamedTuple):
    """A batch of tables."""

    #: m, (batch, s, t).
    both: Array
    #: u and then, if there is a sigma, v and f0. An f0 that is not held fixed is NaN.
    margins: Array

    @classmethod
    def of(cls, m: Array, v: Array, u: Array, has_sigma: bool) -> "Counts":
        """Lay out a batch, in which f0 is not held fixed."""
        f0 = np.full((len(m), 1), np.nan)
        if has_sigma:
            return cls(m, np.hstack([u, v, f0]))
        return cls(np.concatenate([m, v[..., None]], axis=2), np.hstack([u, f0]))

    @property
    def has_sigma(self) -> bool:
        """Whether the second list's coverage is a parameter, and so within its bounds."""
        return self.margins.shape[1] > self.both.shape[2]

    def take(self, rows: Array | slice) -> "Counts":
        """Select tables of the batch."""
        return Counts(self.both[rows], self.margins[rows])


class Point(NamedTuple):
    """Values of the parameters, or a step in them."""

    #: (batch, s, t).
    theta: Array
    #: rho, and then any sigma.
    odds: Array

    @property
    def rho(self) -> Array:
        """The odds against being in the first list, (batch, s)."""
        return self.odds[:, : self.theta.shape[1]]

    @property
    def sigma(self) -> Array:
        """The odds against being in the second list: (batch, t), or (batch, 0)."""
        return self.odds[:, self.theta.shape[1] :]

    def take(self, rows: Array | slice) -> "Point":
        """Select tables of the batch."""
        return Point(self.theta[rows], self.odds[rows])

    def put(self, rows: Array, other: "Point") -> None:
        """Overwrite those tables' values."""
        self.theta[rows] = other.theta
        self.odds[rows] = other.odds


def margin_means(point: Point) -> Array:
    """Return the means of `Counts.margins`."""
    of_u = (point.rho[:, None] @ point.theta)[:, 0]
    if not point.sigma.size:
        return of_u
    of_v = (point.theta @ point.sigma[..., None])[..., 0]
    return np.hstack([of_u, of_v, (point.rho * of_v).sum(1, keepdims=True)])


def loss(counts: Counts, point: Point) -> Array:
    """Return half the deviance."""
    of_margins = np.where(
        np.isnan(counts.margins), 0, cell_loss(counts.margins, margin_means(point))
    )
    return cell_loss(counts.both, point.theta).sum((1, 2)) + of_margins.sum(1)


def rough_loss(counts: Counts, point: Point) -> Array:
    """Return the loss but for a constant. It is quicker, but large counts round it more."""
    means = margin_means(point)
    of_margins = np.where(np.isnan(counts.margins), 0, means - counts.margins * np.log(means))
    of_cells = np.einsum("bij,bij->b", counts.both, np.log(point.theta))
    return np.einsum("bij->b", point.theta) - of_cells + of_margins.sum(1)


class _Coupling(NamedTuple):
    """How each theta_ij enters an equation of its row, of its column, or of the whole table."""

    of: Literal["row", "column", "table"]
    coefficients: Array

    def sum(self, values: Array) -> Array:
        """Add up the values of the cells, times their coefficients, for each equation."""
        kept = {"row": "i", "column": "j", "table": ""}[self.of]
        return np.einsum(f"bij,bij->b{kept}", self.coefficients, values).reshape(len(values), -1)

    def spread(self, values: Array) -> Array:
        """Give each cell its coefficient times the value of its equation."""
        return self.coefficients * (values[:, None] if self.of == "column" else values[..., None])

    def put_products(self, other: "_Coupling", weighted: Array, out: Array) -> None:
        """Write into a matrix of zeros the sums of products with the other's `weighted` ones."""
        if self.of == "table":
            out[:, 0] = other._replace(coefficients=weighted).sum(self.coefficients)
        elif other.of == "table":
            out[..., 0] = self.sum(weighted)
        elif self.of == other.of:
            np.einsum("bii->bi", out)[:] = self.sum(weighted)
        else:
            np.multiply(
                self.coefficients, weighted, out=out if self.of == "row" else out.swapaxes(1, 2)
            )


def _descent_direction(hessian: Array, right: Array) -> Array:
    """Solve each system. Where the loss is flat or curves the wrong way, go downhill all the same.

    SciPy's Cholesky tells which matrices are not positive definite, unlike NumPy's batched one.
    """
    solution = np.empty(right.shape)
    pivots = np.empty(right.shape)
    for row, matrix in enumerate(hessian):
        factor, solution[row], failed = lapack.dposv(matrix, right[row])
        pivots[row] = 0 if failed else factor.diagonal()
    others = np.flatnonzero(~(pivots.min(1) ** 2 > _FLAT))
    if len(others):
        values, vectors = np.linalg.eigh(hessian[others])
        along = np.einsum("bij,bi->bj", vectors, right[others]) / np.maximum(np.abs(values), _FLAT)
        solution[others] = np.einsum("bij,bj->bi", vectors, along)
    return solution


class NewtonSystem:
    """Newton's equations at a point, reduced to those of the odds.

    The Hessian in theta is diagonal, plus one term of rank one for each margin. Each such term is
    given an unknown of its own. Theta is then eliminated cell by cell, and those unknowns next.
    """

    def __init__(self, counts: Counts, point: Point, barrier: Array) -> None:
        """`barrier`, (batch,), times the sum of the log odds is taken from the loss."""
        theta, odds = point
        columns = theta.shape[2]
        means = margin_means(point)
        is_counted = ~np.isnan(counts.margins)
        #: The slope of the loss in each margin's mean, and the root of its curvature.
        slope = np.where(is_counted, 1 - counts.margins / means, 0)
        root = np.where(is_counted, np.sqrt(counts.margins) / means, 0)
        self.couplings, cost, of_margins, curvature = _derivatives(point, means, slope, root)

        #: The gradient of the loss in the odds, without the barrier.
        self.slope_in_odds = np.einsum("bk,bkp->bp", slope, of_margins)
        # With this curvature, a value that is too high goes to its best in one step, not below 0.
        relative = counts.both / theta
        self._inverse = theta / np.maximum(relative, cost)
        self._of_barrier = np.maximum(barrier[:, None] / odds, self.slope_in_odds) / odds
        self.gradient = Point(cost - relative, self.slope_in_odds - barrier[:, None] / odds)

        of_u, *others = self.couplings
        scaled = root[..., None] * of_margins
        n_margins = scaled.shape[1] - columns
        sizes = {"row": theta.shape[1], "column": columns, "table": 1}
        ends = np.cumsum([sizes[each.of] for each in others]).tolist()
        self._places = list(map(slice, [0, *ends], ends))
        # The other unknowns' equations, and those of the columns. Each ends with its right side.
        system = np.zeros((len(theta), ends[-1], ends[-1] + 1))
        cross = np.zeros((len(theta), columns, ends[-1] + 1))
        negative = -self._inverse
        for position, (each, place) in enumerate(zip(others, self._places, strict=True)):
            weighted = each.coefficients * negative
            of_u.put_products(each, weighted, cross[..., place])
            each.put_products(each, weighted, system[:, place, place])
            for earlier, rows in zip(others[:position], self._places, strict=False):
                earlier.put_products(each, weighted, system[:, rows, place])
                system[:, place, rows] = system[:, rows, place].swapaxes(1, 2)
        shift = self._inverse * self.gradient.theta
        system[..., -1] = np.hstack([each.sum(shift) for each in others])
        system[:, n_margins:, -1] -= self.gradient.odds
        system[:, :n_margins, :n_margins] -= np.eye(n_margins)
        system[:, :n_margins, n_margins:-1] += scaled[:, columns:]
        system[:, n_margins:, :n_margins] += scaled[:, columns:].swapaxes(1, 2)
        system[:, n_margins:, n_margins:-1] += curvature
        cross[..., n_margins:-1] += scaled[:, :columns]
        cross[..., -1] = of_u.sum(shift)

        # The columns' own equations do not involve each other.
        diagonal = 1 + of_u.sum(of_u.coefficients * self._inverse)
        self._of_columns = cross / diagonal[..., None]
        system += cross[..., :-1].swapaxes(1, 2) @ self._of_columns

        self._of_rows = np.linalg.solve(
            system[:, :n_margins, :n_margins], system[:, :n_margins, n_margins:]
        )
        reduced = (
            system[:, n_margins:, n_margins:] - system[:, n_margins:, :n_margins] @ self._of_rows
        )
        #: The Hessian of the loss in the odds, with theta at its best.
        self.information = reduced[..., :-1]
        self._right = reduced[..., -1]

    def step(self, free: Array) -> Point:
        """Return a step downhill, in which only the `free` odds move."""
        diagonal = np.diagonal(self.information, axis1=1, axis2=2) + self._of_barrier
        scale = free / np.sqrt(np.abs(diagonal) + self._of_barrier)
        hessian = self.information * scale[..., None] * scale[:, None]
        np.einsum("bii->bi", hessian)[:] = np.where(free, diagonal * scale**2, 1)
        hessian[~np.isfinite(hessian)] = 0
        in_odds = scale * _descent_direction(hessian, scale * self._right)

        of_rows = self._of_rows[..., -1] - np.einsum("bkp,bp->bk", self._of_rows[..., :-1], in_odds)
        others = np.hstack([of_rows, in_odds])
        of_columns = (
            np.einsum("bjp,bp->bj", self._of_columns[..., :-1], others) - self._of_columns[..., -1]
        )
        right_side = self.gradient.theta + self.couplings[0].spread(of_columns)
        for each, place in zip(self.couplings[1:], self._places, strict=True):
            right_side += each.spread(others[:, place])
        return Point(-self._inverse * right_side, in_odds)


def _derivatives(
    point: Point, means: Array, slope: Array, root: Array
) -> tuple[list[_Coupling], Array, Array, Array]:
    """Differentiate the margins, given their means, and the loss's slope and root curvature.

    Returns
    -------
    couplings : list
        Those of theta with each kind of margin, and then with rho and any sigma.
    cost : ndarray
        (batch, s, t). The gradient in theta, without the term in m.
    of_margins : ndarray
        (batch, margins, odds). The derivatives of the margins' means.
    curvature : ndarray
        (batch, odds, odds). Their second derivatives, weighted by `slope`.
    """
    theta = point.theta
    batch, rows, columns = theta.shape
    n_odds = point.odds.shape[1]
    rho = point.rho[..., None]
    slope_u = slope[:, None, :columns]
    of_u = _Coupling("column", root[:, None, :columns] * rho)
    of_margins = np.zeros((batch, slope.shape[1], n_odds))
    of_margins[:, :columns, :rows] = theta.transpose(0, 2, 1)
    curvature = np.zeros((batch, n_odds, n_odds))
    if not point.sigma.size:
        with_rho = _Coupling("row", np.broadcast_to(slope_u, theta.shape))
        return [of_u, with_rho], 1 + rho * slope_u, of_margins, curvature

    sigma = point.sigma[:, None]
    slope_v = slope[:, columns:-1, None]
    slope_f0 = slope[:, -1:, None]
    couplings = [
        of_u,
        _Coupling("row", root[:, columns:-1, None] * sigma),
        _Coupling("table", root[:, -1:, None] * rho * sigma),
        _Coupling("row", slope_u + slope_f0 * sigma),
        _Coupling("column", slope_v + slope_f0 * rho),
    ]
    cost = 1 + rho * couplings[3].coefficients + sigma * slope_v
    of_margins[:, columns:-1, rows:] = theta
    of_margins[:, -1] = np.hstack([means[:, columns:-1], means[:, :columns]])
    curvature[:, :rows, rows:] = slope_f0 * theta
    return couplings, cost, of_margins, curvature + curvature.transpose(0, 2, 1)
