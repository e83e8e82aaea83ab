"""The likelihood of two lists in (N, p1, c, p), in the stable form that the solvers use.

c and p are the probabilities of list 2 for those in and not in list 1. Every model is a
constraint on these. Its *link* takes its own parameters, on the last axis, and returns
(N, p1, c, p), their Jacobian, and the second derivatives of c and p.
"""

from collections.abc import Callable, Sequence

import numpy as np

from capturerecap.base.assumption import Assumption
from capturerecap.numerics.arrays import Array, cells, ratio
from capturerecap.numerics.loss import (
    cell_loss,
    multinomial_loglike,
    size_derivatives,
    unseen_loss,
)

INDEPENDENCE = Assumption.of(
    "the lists are independent within each stratum, which two lists cannot test",
    comment="If being in one makes the other more likely, N is underestimated; see sensitivity().",
)

Linked = tuple[Array, Array, Array]
Link = Callable[[Array], Linked]


def two_list_loss(
    counts: Sequence[Array], unseen: Array, means: Sequence[Array], form: str
) -> tuple[Array, Array]:
    """Return each stratum's loss and its slope in f0, from the four expected cells."""
    x11, x10, x01 = counts
    m11, m10, m01, m00 = means
    loss, slope = unseen_loss(x11 + x10 + x01, m11 + m10 + m01, unseen, m00, form)
    return loss + cell_loss(x11, m11) + cell_loss(x10, m10) + cell_loss(x01, m01), slope


def two_list_means(natural: Array) -> list[Array]:
    """Return the four expected cells for (N, p1, c, p) on the last axis."""
    size, p1, c, p = np.moveaxis(natural, -1, 0)
    first, rest = size * p1, size * (1 - p1)
    return [first * c, first * (1 - c), rest * p, rest * (1 - p)]


def two_list_derivatives(counts: Array, natural: Array, form: str) -> tuple[Array, Array]:
    """Return each stratum's score and Hessian in (N, p1, c, p)."""
    x11, x10, x01 = cells(counts)
    size, p1, _, p = np.moveaxis(natural, -1, 0)
    n1, observed = x11 + x10, x11 + x10 + x01
    score = np.empty(natural.shape)
    hessian = np.zeros((*natural.shape, 4))
    score[..., 0], hessian[..., 0, 0] = size_derivatives(
        observed, size, np.log1p(-p1) + np.log1p(-p), form
    )
    binomials = ((n1, size - n1), (x11, x10), (x01, size - observed))
    for index, (hits, misses) in enumerate(binomials, start=1):
        probability = natural[..., index]
        score[..., index] = ratio(hits, probability) - ratio(misses, 1 - probability)
        hessian[..., index, index] = -ratio(hits, probability**2) - ratio(
            misses, (1 - probability) ** 2
        )
    hessian[..., 0, 1] = hessian[..., 1, 0] = -1 / (1 - p1)
    hessian[..., 0, 3] = hessian[..., 3, 0] = -1 / (1 - p)
    return score, hessian


def chain_rule(score: Array, hessian: Array, jacobian: Array, second: Array) -> tuple[Array, Array]:
    """Carry a score and Hessian to the parameters of which (N, p1, c, p) are functions.

    `second` holds the second derivatives of c and p, with shape (..., 2, m, m).
    """
    # A derivative that is infinite on a bound must not spoil the others.
    score, hessian = (np.where(np.isfinite(part), part, 0.0) for part in (score, hessian))
    transposed = np.swapaxes(jacobian, -1, -2)
    curved = (score[..., 2:, None, None] * second).sum(-3)
    return (transposed @ score[..., None])[..., 0], transposed @ hessian @ jacobian + curved


def picked(theta: Array, columns: list[int]) -> Linked:
    """Link parameters of which the given columns are N, p1, c and p."""
    *lead, width = theta.shape
    jacobian = np.tile(np.eye(width)[columns], (*lead, 1, 1))
    return theta[..., columns], jacobian, np.zeros((*lead, 2, width, width))


def mt_link(theta: Array) -> Linked:
    """Link (N, p1, p2)."""
    return picked(theta, [0, 1, 2, 2])


def mtb_link(theta: Array) -> Linked:
    """Link (N, p1, p, phi)."""
    natural, jacobian, second = picked(theta, [0, 1, 2, 2])
    natural[..., 2] *= theta[..., 3]
    jacobian[..., 2, 2], jacobian[..., 2, 3] = theta[..., 3], theta[..., 2]
    second[..., 0, 2, 3] = second[..., 0, 3, 2] = 1
    return natural, jacobian, second


def odds_ratio_link(theta: Array, odds_ratio: float) -> Linked:
    """Link (N, p1, p) at a given odds ratio."""
    natural, jacobian, second = mt_link(theta)
    scale = 1 / (1 + (odds_ratio - 1) * theta[..., 2])
    natural[..., 2] *= odds_ratio * scale
    jacobian[..., 2, 2] = odds_ratio * scale**2
    second[..., 0, 2, 2] = -2 * odds_ratio * (odds_ratio - 1) * scale**3
    return natural, jacobian, second


def two_list_loglike(counts: Array, natural: Array, form: str) -> Array:
    """Return the log likelihood at (N, p1, c, p), summed over strata; -inf if it is impossible."""
    size, p1, c, p = np.moveaxis(natural, -1, 0)
    probabilities = np.stack([p1 * c, p1 * (1 - c), (1 - p1) * p, (1 - p1) * (1 - p)], axis=-1)
    return multinomial_loglike(counts, size, probabilities, form).sum(-1)


def linked_derivatives(counts: Array, theta: Array, link: Link, form: str) -> tuple[Array, Array]:
    """Return each stratum's score and Hessian in the model's own parameters."""
    natural, jacobian, second = link(theta)
    return chain_rule(*two_list_derivatives(counts, natural, form), jacobian, second)


def alpha_link(theta: Array, direction: str) -> Linked:
    """Link (N, p1, p2, alpha). At the kink, alpha = 0, `direction` picks the side."""
    natural, jacobian, second = picked(theta, [0, 1, 2, 2])
    p2, alpha = theta[..., 2], theta[..., 3]
    averse = (alpha < 0) | ((alpha == 0) & (direction == "negative"))
    sign, rest = np.where(averse, -1.0, 1.0), 1 - np.abs(alpha)
    natural[..., 2] = rest * p2 + np.maximum(alpha, 0)
    natural[..., 3] = rest * p2 + np.maximum(-alpha, 0)
    jacobian[..., 2:, 2] = rest[..., None]
    jacobian[..., 3, 3] = -sign * p2 - averse
    jacobian[..., 2, 3] = jacobian[..., 3, 3] + 1
    second[..., 2, 3] = second[..., 3, 2] = -sign[..., None]
    return natural, jacobian, second


def two_list_expected(natural: Array) -> Array:
    """Return the expected x11, x10 and x01, on the last axis, for (N, p1, c, p)."""
    return np.stack(two_list_means(natural)[:3], axis=-1)
