"""Limits for an underlying rate, of which the true size is itself a Poisson draw."""

import numpy as np
from scipy import special

from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors


@ignore_float_errors
def gamma_limits(total: Array, variance: Array, largest_weight: Array, alpha: float) -> Limits:
    """Return Fay and Feuer's (1997) limits for a weighted sum of Poisson counts.

    With equal weights they are the exact limits of one count.
    """
    lower = variance / total * special.gammaincinv(total**2 / variance, alpha / 2)
    more = total + largest_weight
    more_variance = variance + largest_weight**2
    upper = more_variance / more * special.gammaincinv(more**2 / more_variance, 1 - alpha / 2)
    return np.where(total > 0, lower, 0), upper


@ignore_float_errors
def combined_on_log_scale(estimate: Array, own: Limits, poisson: Limits) -> Limits:
    """Add in squares the distances from an estimate to its own limits and to the Poisson ones."""
    below = np.hypot(np.log(estimate / own[0]), np.log(estimate / poisson[0]))
    above = np.hypot(np.log(own[1] / estimate), np.log(poisson[1] / estimate))
    is_zero = estimate == 0
    lower = np.where(is_zero, 0, estimate / np.exp(below))
    upper = np.where(is_zero, np.hypot(own[1], poisson[1]), estimate * np.exp(above))
    return lower, upper


def poisson_means(draws: Array) -> Array:
    """Draw the Poisson mean behind each draw of a size. The seed is fixed, as for a formula."""
    is_finite = np.isfinite(draws)
    means = np.random.default_rng(0).standard_gamma(np.where(is_finite, draws, 0))
    return np.where(is_finite, means, draws)
