"""The population as a sum, over those seen, of one over the chance of being seen."""

from typing import Any, NamedTuple

import numpy as np

from capturerecap.models.regression.huggins.likelihood import Sample, lift_for, logistic
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio, slices

# An individual's odds of being missed are unbounded if they move this much along a
# direction that the data leave free, or are above the second; below the third they are 0.
MOVES, _INFINITE_ODDS, _ZERO_ODDS = 1e-4, 1e9, 1e-8
# In standard errors.
_SMALL_STEP = 1e-3


class Inclusion(NamedTuple):
    """Each individual's odds of being missed (inf if unbounded), and their gradient in theta."""

    missed_odds: Array
    gradient: Array


class Sums(NamedTuple):
    """Horvitz-Thompson sums, each with a value for each group of individuals."""

    observed: Array
    #: The estimate of f0, leaving out the individuals who make it infinite.
    unseen: Array
    #: The variance of N, with the same individuals left out.
    variance: Array
    #: Whether there are any such individuals.
    infinite: Array


@ignore_float_errors
def inclusion(sample: Sample, estimate: RegressionMaximum) -> Inclusion:
    """Return how many unseen individuals each seen one stands for."""
    eta = sample.log_odds(estimate.theta)
    lift = lift_for(eta)
    first, softplus = logistic(eta + lift)
    odds = 1 / np.expm1(softplus.sum(0))
    slopes = sample.maps.shape[2]
    log_gradient = np.zeros((len(estimate.theta), len(odds)))
    for rows in sample.blocks():
        log_gradient[:slopes, rows] = sample.carry(first[:, rows] * odds[rows], rows)
    odds *= np.exp(lift)
    if estimate.null_space.size:
        unbounded = (np.abs(estimate.null_space.T @ log_gradient).max(0) > MOVES) | (
            odds > _INFINITE_ODDS
        )
        odds = np.where(unbounded, np.inf, np.where(odds < _ZERO_ODDS, 0.0, odds))
        log_gradient[:, unbounded | (odds == 0)] = 0
    log_gradient *= -(1 + np.where(np.isinf(odds), 0, odds))
    return Inclusion(odds, log_gradient)


@ignore_float_errors
def horvitz_thompson(included: Inclusion, cov_factor: Array, members: Any) -> Sums:
    """Return, for each group: observed, unseen, their variance, and if it is unbounded.

    `members`, (groups, rows) and perhaps sparse, says how many of each row are in each group.
    `cov_factor` is a square root of the coefficients' covariance. The unseen and the variance leave
    out the individuals who make it unbounded.
    """
    odds, gradient = included
    infinite = np.isinf(odds)
    odds = np.where(infinite, 0, odds)
    observed, unseen, own, unbounded = (
        members @ values for values in (np.ones(len(odds)), odds, odds * (1 + odds), 1.0 * infinite)
    )
    # A few coefficients at a time, since a sparse product copies its other factor.
    parts = [members @ gradient[some].T for some in slices(len(gradient), len(odds), 2**22)]
    from_theta = np.square(np.hstack(parts) @ cov_factor).sum(1)
    return Sums(observed, unseen, own + from_theta, unbounded > 0)


def variance_of_sum(included: Inclusion, cov_factor: Array, sums: Array, squares: Array) -> float:
    """Return the variance of a sum in which each individual has a factor.

    `sums` and `squares` add up the factors, and their squares, of those in each row.
    """
    odds = np.where(squares == 0, 0, included.missed_odds)
    return float(
        squares @ (odds * (1 + odds)) + np.square(included.gradient @ sums @ cov_factor).sum()
    )


@ignore_float_errors
def without_bias(sample: Sample, estimate: RegressionMaximum, included: Inclusion) -> Inclusion:
    """Shrink each individual's odds of being missed by its share of the leading bias of N.

    That bias is half of tr(H V), for the Hessian H of N and the covariance V of the
    coefficients, less half the slope of log det(information) along V times N's gradient.
    The gradient of `included`, which is as large as the design, is overwritten.
    """
    (odds, gradient), cov_factor, weights = included, estimate.cov_factor, sample.weights
    unbounded = np.isinf(odds)
    odds, first = np.where(unbounded, 0, odds), logistic(sample.log_odds(estimate.theta))[0]
    growth, curvature = odds * (1 + odds), np.empty(len(odds))
    spread = sample.maps @ cov_factor[: sample.maps.shape[2]]
    spread = spread @ np.swapaxes(spread, 1, 2)
    for rows in sample.blocks():
        x, p = sample.covariates[:, rows], first[:, rows]
        of_each_list = (p * (1 - p) * ((spread @ x) * x).sum(1)).sum(0)
        of_all = ratio(np.square(cov_factor.T @ gradient[:, rows]).sum(0), growth[rows])
        curvature[rows] = (1 + 2 * odds[rows]) * of_all - growth[rows] * of_each_list
    along = cov_factor.T @ (gradient @ weights)
    step = _SMALL_STEP / np.linalg.norm(along)
    ahead, behind = (
        (
            cov_factor
            * (sample.evaluate(estimate.theta + side * step * cov_factor @ along)[2] @ cov_factor)
        ).sum()
        for side in (1, -1)
    )
    bias = (weights @ curvature - (ahead - behind) / (2 * step)) / 2
    # As in Chapman's x11/(x11 + 1), dividing keeps a large share from overshooting.
    share = np.abs(curvature) / (weights @ np.abs(curvature))
    shrink = 1 / (1 + np.maximum(np.nan_to_num(bias * share / odds), -0.5))
    gradient *= shrink
    return Inclusion(np.where(unbounded, np.inf, odds * shrink), gradient)
