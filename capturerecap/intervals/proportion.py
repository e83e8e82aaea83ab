"""Wilson's limits for a share that a survey estimates."""

import numpy as np

from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors


@ignore_float_errors
def effective_size(share: Array, std_err: Array) -> Array:
    """Return the simple random sample that is as precise; NaN if the share is 0 or 1."""
    return np.where((share > 0) & (share < 1), share * (1 - share) / std_err**2, np.nan)


@ignore_float_errors
def wilson_limits(share: Array, sample_size: Array, quantile: float) -> Limits:
    """Return the limits for a share of a simple random sample."""
    z2_over_n = quantile**2 / sample_size
    centre = (share + z2_over_n / 2) / (1 + z2_over_n)
    half_width = np.sqrt(z2_over_n * share * (1 - share) + z2_over_n**2 / 4) / (1 + z2_over_n)
    return np.where(share > 0, centre - half_width, 0), np.where(share < 1, centre + half_width, 1)
