"""The multinomial likelihood with an unobserved cell.

It is handled as a *loss*: the log likelihood of a perfect Stirling fit minus
that of the model. A loss is a sum of small terms, so it keeps its accuracy when
the counts are in the billions or N runs off to infinity.
"""

from functools import cache

import numpy as np
from scipy import special

from capturerecap.numerics.arrays import Array
from capturerecap.numerics.factorial import beyond_stirling, correction, least_unseen
from capturerecap.numerics.tolerances import ROUNDING

# The stand-in for an infinite size, as a multiple of the cube of the number observed.
_INFINITE = 1e26
# A size above this multiple of the square of the number observed is that stand-in.
_BEYOND_FINITE = 1e8


def infinite_size(observed: Array) -> Array:
    """Return the stand-in for infinity: a size at which the loss equals its limit."""
    return _INFINITE * (observed + 1) ** 3


def stands_for_infinity(size: Array, observed: Array) -> Array:
    """Tell which sizes stand for infinity. Finite estimates are of order observed²."""
    return size > _BEYOND_FINITE * (observed + 1) ** 2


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


@cache
def _mean_deviances() -> tuple[Array, Array]:
    """Return some Poisson means, and the expected deviance of a count at each."""
    means, counts = np.geomspace(0.25, 50, 100)[:, None], np.arange(200.0)
    probabilities = np.exp(special.xlogy(counts, means) - means - special.gammaln(counts + 1))
    return means[:, 0], (probabilities * 2 * special.kl_div(counts, means)).sum(-1)


def deviance_excess(mean: Array) -> Array:
    """Return how far a Poisson count's expected deviance is above 1, or else 0.

    It peaks at 0.16, for a mean of 1.3, and then falls as Williams's 1/(6 mean).
    """
    means, deviances = _mean_deviances()
    tabulated = np.maximum(np.interp(mean, means, deviances) - 1, 0)
    return np.where(mean < means[-1], tabulated, 1 / (6 * np.maximum(mean, means[-1])))


def unseen_loss(
    observed: Array, fitted: Array, unseen: Array, mean: Array, form: str
) -> tuple[Array, Array]:
    """Return the unobserved cell's loss, and the slope of the whole loss in f0.

    `fitted` is the expected number observed and `mean` the expected number not.
    """
    surplus = np.where(unseen > observed, observed - fitted, mean - unseen)
    log_ratio = _log_ratio(unseen, mean, surplus)
    size = observed + unseen
    loss = np.where(unseen > 0, surplus - unseen * log_ratio, mean) - beyond_stirling(
        size, unseen, form
    )
    return loss, -log_ratio - beyond_stirling(size, unseen, form, 1)


def perfect_loglike(counts: Array) -> Array:
    """Return the log likelihood at zero loss, summed over strata and cells."""
    return -correction(counts, "exact").sum((-2, -1))


def multinomial_loglike(counts: Array, size: Array, probabilities: Array, form: str) -> Array:
    """Return each stratum's log[N!/(f0! prod x!)] + sum of x log p; -inf where it is impossible.

    `counts` is (..., cells), `size` is N, (...), and `probabilities` is (..., cells + 1), with
    the unobserved cell last. The sum is taken as a loss, which keeps its digits at any size.
    """
    observed, least = counts.sum(-1), least_unseen(form)
    # Rounding may leave a parameter that was fitted on its bound just outside it.
    possible = (size - observed >= least - ROUNDING * size) & (probabilities >= -ROUNDING).all(-1)
    means = size[..., None] * np.maximum(probabilities, 0)
    unseen = np.maximum(size - observed, least)
    loss = unseen_loss(observed, means[..., :-1].sum(-1), unseen, means[..., -1], form)[0]
    loss = loss + cell_loss(counts, means[..., :-1]).sum(-1)
    return np.where(possible, perfect_loglike(counts[..., None, :]) - loss, -np.inf)


def size_derivatives(
    observed: Array, size: Array, log_missed: Array, form: str
) -> tuple[Array, Array]:
    """Return the first and second derivatives of the log likelihood in N."""
    unseen = size - observed
    first = np.log1p(observed / unseen) + log_missed + beyond_stirling(size, unseen, form, 1)
    return first, beyond_stirling(size, unseen, form, 2) - observed / (size * unseen)
