"""From each two-list model's own parameters to (N, p1, c, p), with derivatives.

A link takes parameters on the last axis and returns (N, p1, c, p), its Jacobian,
and the second derivatives of c and p.
"""

from collections.abc import Callable

import numpy as np

from capturerecap.estimation.arrays import Array, cells
from capturerecap.estimation.factorial import least_unseen
from capturerecap.estimation.likelihood import (
    chain_rule,
    perfect_loglike,
    two_list_derivatives,
    two_list_loss,
    two_list_means,
)

Linked = tuple[Array, Array, Array]
Link = Callable[[Array], Linked]


def _select(theta: Array, columns: list[int]) -> Linked:
    *lead, width = theta.shape
    jacobian = np.tile(np.eye(width)[columns], (*lead, 1, 1))
    return theta[..., columns], jacobian, np.zeros((*lead, 2, width, width))


def mt(theta: Array) -> Linked:
    """Link (N, p1, p2)."""
    return _select(theta, [0, 1, 2, 2])


def mb(theta: Array) -> Linked:
    """Link (N, p, c)."""
    return _select(theta, [0, 1, 2, 1])


def mtb(theta: Array) -> Linked:
    """Link (N, p1, p, phi)."""
    natural, jacobian, second = _select(theta, [0, 1, 2, 2])
    natural[..., 2] *= theta[..., 3]
    jacobian[..., 2, 2], jacobian[..., 2, 3] = theta[..., 3], theta[..., 2]
    second[..., 0, 2, 3] = second[..., 0, 3, 2] = 1
    return natural, jacobian, second


def known_odds_ratio(theta: Array, odds_ratio: float) -> Linked:
    """Link (N, p1, p) at a given odds ratio."""
    natural, jacobian, second = mt(theta)
    scale = 1 / (1 + (odds_ratio - 1) * theta[..., 2])
    natural[..., 2] *= odds_ratio * scale
    jacobian[..., 2, 2] = odds_ratio * scale**2
    second[..., 0, 2, 2] = -2 * odds_ratio * (odds_ratio - 1) * scale**3
    return natural, jacobian, second


def bbm(theta: Array, direction: str) -> Linked:
    """Link (N, p1, p2, alpha). At the kink, alpha = 0, `direction` picks the side."""
    natural, jacobian, second = _select(theta, [0, 1, 2, 2])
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


def loglike(counts: Array, natural: Array, form: str) -> Array:
    """Return the log likelihood at (N, p1, c, p); -inf outside the parameter space."""
    unseen = natural[..., 0] - counts.sum(-1)
    least, chances = least_unseen(form), natural[..., 1:]
    # Rounding may leave a parameter that was fitted on its bound just outside it.
    feasible = unseen >= least - 1e-14 * natural[..., 0]
    feasible &= ((chances >= 0) & (chances <= 1 + 1e-14)).all(-1)
    means = two_list_means(np.concatenate([natural[..., :1], np.minimum(chances, 1)], axis=-1))
    loss = two_list_loss(cells(counts), np.maximum(unseen, least), means, form)[0]
    return perfect_loglike(counts) - np.where(feasible, loss, np.inf).sum(-1)


def derivatives(counts: Array, theta: Array, link: Link, form: str) -> tuple[Array, Array]:
    """Return each stratum's score and Hessian in the model's own parameters."""
    natural, jacobian, second = link(theta)
    return chain_rule(*two_list_derivatives(counts, natural, form), jacobian, second)
