"""The multinomial likelihood with an unobserved cell.

It is handled as a *loss*: the log likelihood of a perfect Stirling fit minus
that of the model. A loss is a sum of small terms, so it keeps its accuracy when
the counts are in the billions or N runs off to infinity.
"""

from collections.abc import Sequence

import numpy as np

from capturerecap.estimation.arrays import Array, cells, ratio
from capturerecap.estimation.factorial import correction, tilt


def horizon(observed: Array) -> Array:
    """Return a size at which the likelihood equals its limit at infinity, to rounding."""
    return 1e26 * (observed + 1) ** 3


def beyond_reach(size: Array, observed: Array) -> Array:
    """Tell which sizes stand for infinity. Finite estimates are of order observed²."""
    return size > 1e8 * (observed + 1) ** 2


def _log_ratio(count: Array, mean: Array, surplus: Array) -> Array:
    """Return log(mean/count), given an accurate `surplus` = mean - count."""
    relative = surplus / count
    value = np.log1p(relative)
    far = relative < -0.5
    if far.any():
        value = np.where(far, np.log(mean / count), value)
    return value


def cell_loss(count: Array, mean: Array) -> Array:
    """Return half the Poisson deviance of each cell."""
    surplus = mean - count
    return np.where(count > 0, surplus - count * _log_ratio(count, mean, surplus), mean)


def unseen_loss(
    observed: Array, fitted: Array, unseen: Array, mean: Array, form: str
) -> tuple[Array, Array]:
    """Return the unobserved cell's loss, and the slope of the whole loss in f0.

    `fitted` is the expected number observed and `mean` the expected number not.
    """
    surplus = np.where(unseen > observed, observed - fitted, mean - unseen)
    log_ratio = _log_ratio(unseen, mean, surplus)
    size = observed + unseen
    loss = np.where(unseen > 0, surplus - unseen * log_ratio, mean) - tilt(size, unseen, form)
    return loss, -log_ratio - tilt(size, unseen, form, 1)


def two_list_loss(
    counts: Sequence[Array], unseen: Array, means: Sequence[Array], form: str
) -> tuple[Array, Array]:
    """Return each stratum's loss and its slope in f0, from the four expected cells."""
    x11, x10, x01 = counts
    m11, m10, m01, m00 = means
    loss, slope = unseen_loss(x11 + x10 + x01, m11 + m10 + m01, unseen, m00, form)
    return loss + cell_loss(x11, m11) + cell_loss(x10, m10) + cell_loss(x01, m01), slope


def perfect_loglike(counts: Array) -> Array:
    """Return the log likelihood at zero loss, summed over strata and cells."""
    return -correction(counts, "exact").sum((-2, -1))


def two_list_means(natural: Array) -> list[Array]:
    """Return the four expected cells for (N, p1, c, p) on the last axis."""
    size, p1, c, p = np.moveaxis(natural, -1, 0)
    first, rest = size * p1, size * (1 - p1)
    return [first * c, first * (1 - c), rest * p, rest * (1 - p)]


def size_derivatives(
    observed: Array, size: Array, log_missed: Array, form: str
) -> tuple[Array, Array]:
    """Return the first and second derivatives of the log likelihood in N."""
    unseen = size - observed
    first = np.log1p(observed / unseen) + log_missed + tilt(size, unseen, form, 1)
    return first, tilt(size, unseen, form, 2) - observed / (size * unseen)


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
        chance = natural[..., index]
        score[..., index] = ratio(hits, chance) - ratio(misses, 1 - chance)
        hessian[..., index, index] = -ratio(hits, chance**2) - ratio(misses, (1 - chance) ** 2)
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
