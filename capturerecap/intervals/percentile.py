"""Limits and standard errors from draws, some of which may be infinite or undefined."""

import numpy as np

from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors


@ignore_float_errors
def finite_spread(draws: Array) -> Array:
    """Return the standard deviation of the finite values along the first axis."""
    finite = np.isfinite(draws)
    if finite.all():
        return draws.std(0, ddof=1)
    count, values = finite.sum(0), np.where(finite, draws, 0)
    squares = np.square((values - values.sum(0) / count) * finite).sum(0)
    return np.where(count > 1, np.sqrt(squares / (count - 1)), np.inf)


def percentiles(draws: Array, alpha: float) -> Limits:
    """Return equal-tailed limits along the first axis."""
    # An undefined replicate could have been anywhere, so it counts against both limits.
    undefined = np.isnan(draws)
    return (
        np.quantile(np.where(undefined, -np.inf, draws), alpha / 2, 0, method="lower"),
        np.quantile(np.where(undefined, np.inf, draws), 1 - alpha / 2, 0, method="higher"),
    )
