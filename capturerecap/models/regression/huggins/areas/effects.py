"""Draws of the areas' effects, given their data and each draw of the parameters.

The fit takes the effects as normal. These draws give them a heavier tail: an unknown share of the
areas are unusual, and have effects that vary far more.
"""

import numpy as np
from scipy import special

from capturerecap.intervals.thresholds import UNUSUAL_SHARE, UNUSUAL_SPREAD
from capturerecap.models.regression.huggins.areas.likelihood import (
    Modes,
    find_modes,
    mixed_information,
)
from capturerecap.models.regression.huggins.areas.sample import AreaSample
from capturerecap.numerics.arrays import Array

#: The values that the share of unusual areas may take, which are closer together near 0.
SHARES = np.linspace(0, 0.6, 201)[1:] ** 2


def _normal_draws(precision: Array, linear: Array, noise: Array) -> Array:
    """Draw from normals with the mean precision⁻¹ linear. The matrices are on the first axes.

    This is Cholesky's method, written out because LAPACK is slow on millions of tiny matrices. It
    overwrites `precision` and `linear`.
    """
    size = len(linear)
    for j in range(size):
        precision[j:, j] /= np.sqrt(precision[j, j])
        linear[j] /= precision[j, j]
        for k in range(j + 1, size):
            precision[k:, k] -= precision[k:, j] * precision[k, j]
            linear[k] -= precision[k, j] * linear[j]
    linear += noise
    for j in reversed(range(size)):
        linear[j] /= precision[j, j]
        linear[:j] -= precision[j, :j] * linear[j]
    return linear


def pooled_effects(
    sample: AreaSample, modes: Modes, change: Array, roots: Array, rng: np.random.Generator
) -> Array:
    """Draw the effects, (lists, areas, draws), under each draw of the parameters.

    `change` is that of the coefficients from their estimates, and `roots` has the draws of L. Each
    area's log likelihood is taken as quadratic about its mode.
    """
    lists = sample.lists
    at_zero = modes.score + (modes.information @ modes.effects[..., None])[..., 0]
    score = at_zero[..., None] - mixed_information(sample, modes) @ change
    products = np.einsum("ijs,kls->jliks", roots, roots).reshape(lists, lists, lists**2, -1)
    precision = modes.information.reshape(sample.areas, -1) @ products
    precision[np.arange(lists), np.arange(lists)] += 1
    linear = np.einsum("ijs,ais->jas", roots, score)
    standard = _normal_draws(precision, linear, rng.standard_normal(linear.shape))
    return np.einsum("ijs,jas->ias", roots, standard)


def modes_if_unusual(sample: AreaSample, beta: Array, modes: Modes) -> Modes:
    """Return the modes under the covariance of the unusual areas."""
    covariance = modes.root @ modes.root.T + UNUSUAL_SPREAD**2 * np.eye(sample.lists)
    return find_modes(sample, beta, np.linalg.cholesky(covariance))


def loglike_of_shares(log_ratios: Array) -> Array:
    """Return the log likelihood of each of `SHARES`, less that of a share of 0.

    `log_ratios` has each area's log likelihood if it is unusual, less that if it is not.
    """
    return np.logaddexp(np.log1p(-SHARES), np.log(SHARES) + log_ratios[:, None]).sum(0)


def draw_shares(log_ratios: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw the share of unusual areas from its posterior, under a prior that is Beta(1, b)."""
    b = 1 / UNUSUAL_SHARE - 1
    log_prior = (b - 1) * np.log1p(-SHARES) + np.log(np.gradient(SHARES))
    return rng.choice(SHARES, count, p=special.softmax(loglike_of_shares(log_ratios) + log_prior))


def unusual_effects(
    sample: AreaSample, modes: Modes, change: Array, area: Array, rng: np.random.Generator
) -> Array:
    """Draw effects, (lists, draws), for each entry of `area` and the same column of `change`."""
    inverse = np.linalg.inv(modes.precision)
    slopes = inverse @ modes.root.T @ mixed_information(sample, modes)
    standard = modes.standard[area] - np.einsum("sjp,ps->sj", slopes[area], change)
    noise = rng.standard_normal(standard.shape)
    standard += np.einsum("sjk,sk->sj", np.linalg.cholesky(inverse)[area], noise)
    return modes.root @ standard.T
