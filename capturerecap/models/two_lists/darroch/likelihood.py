"""Darroch's likelihood, as a function of the probabilities of marking alone.

Of those in marking stratum i who are recovered in stratum j, m_ij were marked, and u_j is the
number recovered unmarked. With p_i the probability of marking and q_i = 1 - p_i, the counts are
Poisson:

    E m_ij = p_i T_ij        E u_j = sum over i of q_i T_ij

Given p, the best T_ij is m_ij / (1 - q_i w_j), where w_j is u_j over its mean. Those who are never
recovered are one more such column, whose u is f0.

Arrays have a batch first: m is (batch, s, t), u is (batch, t) and p is (batch, s).
"""

from typing import NamedTuple

import numpy as np

from capturerecap.numerics.arrays import Array, ratio
from capturerecap.numerics.loss import cell_loss

# Newton's method for w never overshoots, and seldom needs a quarter of this many steps.
_MOST_STEPS = 100
_PRECISION = 1e-13


class Means(NamedTuple):
    """The best fit at given p."""

    #: T.
    recovered: Array
    #: 1 - q_i w_j.
    divisor: Array
    w: Array


def best_means(m: Array, u: Array, p: Array, q: Array) -> Means:
    """Solve each column's equation for w, which says that the sum of T_ij is all who were in it.

    The unknown is y, the divisor of the row with the greatest q, to keep its digits near 0.
    """
    top, greatest = q.argmax(1)[:, None], q.max(1, keepdims=True)
    slope, rest = (q / greatest)[..., None], ((p - p.min(1, keepdims=True)) / greatest)[..., None]
    everyone = m.sum(1) + u
    y = np.where(u > 0, np.take_along_axis(m, top[..., None], 1)[:, 0] / everyone, 1)
    for _ in range(_MOST_STEPS):
        divisor = rest + slope * y[:, None]
        recovered = m / divisor
        total = recovered.sum(1)
        # One over the total is concave in y, so its Newton step never passes the root.
        step = ratio(total * (total - everyone), everyone * (recovered * slope / divisor).sum(1))
        if not (np.abs(step) > _PRECISION * y).any():
            break
        y = y + np.nan_to_num(step)
    return Means(recovered, divisor, (1 - y) / greatest)


def expected_counts(p: Array, q: Array, means: Means) -> tuple[Array, Array]:
    """Return the means of m and of u."""
    return p[..., None] * means.recovered, (q[..., None] * means.recovered).sum(1)


def loss(m: Array, u: Array, p: Array, q: Array, means: Means) -> Array:
    """Return half the deviance."""
    of_m, of_u = expected_counts(p, q, means)
    return cell_loss(m, of_m).sum((1, 2)) + cell_loss(u, of_u).sum(1)


def derivatives(m: Array, u: Array, p: Array, q: Array, means: Means) -> tuple[Array, Array]:
    """Return the score and the Hessian in p, with T at its best."""
    w, steepness = means.w[:, None], means.recovered / means.divisor
    score = m.sum(2) / p - (means.recovered * w).sum(2)
    own = (steepness * w * w).sum(2) - m.sum(2) / p**2
    # In a column with no unmarked, w stays at 0.
    curvature = np.where(u > 0, (steepness * q[..., None] ** 2).sum(1) + u / means.w**2, np.inf)
    through_w = (steepness / curvature[:, None]) @ steepness.transpose(0, 2, 1)
    return score, own[..., None] * np.eye(p.shape[1]) - through_w
