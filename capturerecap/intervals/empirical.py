"""Limits that allow for a systematic error in log f0, as well as for chance.

The failure of a model's assumption is taken to be a normal error whose standard deviation is
learnt from lists of known size, as Schuemie and others (2018) learn it from negative controls.
"""

import numpy as np
from scipy import optimize

from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors

# The search for a standard deviation ends here, which is a factor of 20,000 in f0.
_MOST_SD = 10.0


def log_unseen(size: Array, observed: Array) -> Array:
    """Return log(f0 + 1/2)."""
    return np.log(np.maximum(size - observed, 0) + 0.5)


@ignore_float_errors
def widened_limits(observed: Array, size: Array, limits: Limits, margin: float) -> Limits:
    """Add `margin`, which is z systematic standard deviations, in squares on the log scale."""
    centre, low, high = (log_unseen(value, observed) for value in (size, *limits))
    finite = np.isfinite(centre)
    low = np.where(finite, centre - np.hypot(centre - low, margin), low - margin)
    high = np.where(finite, centre + np.hypot(high - centre, margin), np.inf)
    lower, upper = (observed + np.maximum(np.exp(end) - 0.5, 0) for end in (low, high))
    # Under a design or a linkage, a limit can start below the number observed.
    return np.fmin(lower, limits[0]), np.fmax(upper, limits[1])


@ignore_float_errors
def upper_by_share_missed(
    observed: Array, size: Array, upper: Array, z: float, regression: tuple[float, float, float]
) -> Array:
    """Return the upper limit that two lists have by a regression of the true share missed.

    Lists that look nearly complete seldom are, and a multiple of a tiny f0 is still tiny. The
    `regression` is that of `thresholds.SHARE_MISSED`. It depends on f0 / n alone, so it serves a
    stratum or a sum as it does a whole table.
    """
    intercept, slope, sd = regression
    centre = log_unseen(size, observed)
    predicted = (1 - slope) * np.log(observed) + intercept + slope * centre
    high = predicted + np.hypot(log_unseen(upper, observed) - centre, z * sd)
    return observed + np.exp(high) - 0.5


@ignore_float_errors
def errors_in_log_unseen(
    truth: Array, observed: Array, size: Array, limits: Limits, z: float
) -> tuple[Array, Array]:
    """Return each estimate's error, and the standard error that its limit on that side implies."""
    true, centre, low, high = (log_unseen(value, observed) for value in (truth, size, *limits))
    return centre - true, np.abs(np.where(true > centre, high, low) - centre) / z


def systematic_sd_of(error: Array, std_err: Array, weights: Array | None = None) -> float:
    """Return the maximum likelihood estimate of the systematic standard deviation.

    A case with an infinite estimate or limit says nothing of it. With no other case it is NaN.
    """
    usable = np.isfinite(error) & np.isfinite(std_err)
    if not usable.any():
        return np.nan
    error, std_err = error[usable], std_err[usable]
    share = None if weights is None else weights[usable]

    def loss(sd: float) -> float:
        variance = sd**2 + std_err**2
        return float(np.average(np.log(variance) + error**2 / variance, weights=share))

    return round(float(optimize.minimize_scalar(loss, bounds=(0, _MOST_SD), method="bounded").x), 3)
