"""The cell probabilities and likelihood of Chatterjee and Bhuyan's trivariate Bernoulli models.

Each person tosses three coins, with probabilities p1, p2 and p3, and is of one of five kinds, which
decides the coin that each list shows. The eight cells run from 111 down to 000.
"""

from collections.abc import Sequence

import numpy as np

from capturerecap.numerics.arrays import Array, ratio
from capturerecap.numerics.covariance import jacobian
from capturerecap.numerics.factorial import beyond_stirling
from capturerecap.numerics.loss import multinomial_loglike
from capturerecap.numerics.tolerances import ROUNDING

#: The coin shown by lists 1, 2 and 3: for the independent, and for the shares alpha1 to alpha4.
COINS = np.array([[0, 1, 2], [0, 0, 2], [0, 1, 1], [0, 1, 0], [0, 0, 0]])
#: The kinds in each model; 0 stands for the one with all four alphas.
KINDS = {1: (0, 1, 2, 4), 2: (0, 1, 2, 3), 0: (0, 1, 2, 3, 4)}
CELLS = (np.arange(7, -1, -1)[:, None] >> np.array([2, 1, 0])) & 1

# Whether a kind's lists that show a coin include one that has the person, or one that has not.
_SHOWS = COINS[:, None, :, None] == np.arange(3)
_HEADS, _TAILS = ((_SHOWS & (side == CELLS)[None, :, :, None]).any(2) for side in (1, 0))


def probabilities_by_kind(
    p: Array, kinds: Sequence[int], q: Array | None = None
) -> tuple[Array, Array]:
    """Return each kind's cell probabilities, (..., kinds, 8), and their gradients in log odds."""
    heads, tails = _HEADS[list(kinds)], _TAILS[list(kinds)]
    p, q = p[..., None, None, :], (1 - p if q is None else q)[..., None, None, :]
    probabilities = (np.where(heads, p, 1) * np.where(tails, q, 1)).prod(-1) * ~(heads & tails).any(
        -1
    )
    return probabilities, probabilities[..., None] * (heads * q - tails * p)


def cell_probabilities(p: Array, alphas: Array, kinds: Sequence[int]) -> Array:
    """Return the eight cells' probabilities; P111 = p1 [a p2 p3 + alpha1 p3 + ...] and so on."""
    shares = np.concatenate([1 - alphas.sum(-1, keepdims=True), alphas], axis=-1)
    return (shares[..., None] * probabilities_by_kind(p, kinds)[0]).sum(-2)


def loglike(counts: Array, theta: Array, kinds: Sequence[int], form: str) -> float:
    """Return the multinomial log likelihood at each stratum's (N, p1, p2, p3, alphas)."""
    size, p, alphas = theta[:, 0], theta[:, 1:4], theta[:, 4:]
    if (theta < 0).any() or (p > 1).any() or (alphas.sum(-1) > 1 + ROUNDING).any():
        return -np.inf
    probabilities = cell_probabilities(p, alphas, kinds)
    return float(multinomial_loglike(counts, size, probabilities, form).sum())


def derivatives(
    counts: Array, theta: Array, kinds: Sequence[int], form: str
) -> tuple[Array, Array]:
    """Return each stratum's score and Hessian in (N, p1, p2, p3, alphas)."""
    size, rest = theta[..., 0], theta[..., 1:]
    unseen = size - counts.sum(-1)
    complete = np.concatenate([counts, unseen[..., None]], axis=-1)

    def cells_at(x: Array) -> Array:
        return cell_probabilities(x[..., :3], x[..., 3:], kinds)

    def slopes_at(x: Array) -> Array:
        # The cells are linear in each parameter, so a unit step is exact.
        return np.stack([cells_at(x + step) - cells_at(x) for step in np.eye(x.shape[-1])], axis=-1)

    def score_at(x: Array) -> Array:
        return (ratio(complete, cells_at(x))[..., None] * slopes_at(x)).sum(-2)

    missed = cells_at(rest)[..., -1]
    by_size = np.log(size * missed / unseen) + beyond_stirling(size, unseen, form, 1)
    hessian = np.empty((*theta.shape, theta.shape[-1]))
    hessian[..., 0, 0] = 1 / size - 1 / unseen + beyond_stirling(size, unseen, form, 2)
    hessian[..., 0, 1:] = hessian[..., 1:, 0] = slopes_at(rest)[..., -1, :] / missed[..., None]
    hessian[..., 1:, 1:] = jacobian(score_at, rest)
    return np.concatenate([by_size[..., None], score_at(rest)], axis=-1), hessian
