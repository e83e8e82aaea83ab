"""Each individual's odds of being missed by every list, with and without their leading bias."""

import numpy as np

from capturerecap.models.regression.horvitz_thompson import MOVES, Inclusion
from capturerecap.models.regression.huggins.likelihood import Sample, lift_for, logistic
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.numerics.arrays import ignore_float_errors, ratio

# Where the information is singular, odds of being missed above this are infinite.
_INFINITE_ODDS = 1e9
# And those below this are zero.
_ZERO_ODDS = 1e-8
# The step of a central difference, in standard errors.
_SMALL_STEP = 1e-3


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
def without_bias(sample: Sample, estimate: RegressionMaximum, included: Inclusion) -> Inclusion:
    """Shrink each individual's odds of being missed by its share of the leading bias of N.

    That bias is half of tr(H V), for the Hessian H of N and the covariance V of the
    coefficients, less half the slope of log det(information) along V times N's gradient.
    The gradient of `included`, which is as large as the model matrix, is overwritten.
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
