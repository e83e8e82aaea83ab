"""Each individual's odds of being missed by every list, with and without their leading bias."""

import numpy as np

from capturerecap.models.regression.histories.sample import HistorySample
from capturerecap.models.regression.horvitz_thompson import MOVES, Inclusion
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.numerics.arrays import Array, ignore_float_errors

# Where the information is singular, odds of being missed above this are infinite.
_INFINITE_ODDS = 1e9
# And those below this are zero.
_ZERO_ODDS = 1e-8
# A search on its way to infinity may be halted by a bound, or by rounding, with odds above this.
_HALTED_ODDS = 1e6
# The step of a central difference, in standard errors.
_SMALL_STEP = 1e-3


@ignore_float_errors
def as_inclusion(odds: Array, log_gradient: Array, estimate: RegressionMaximum) -> Inclusion:
    """Make infinite the odds that the data leave free, given the gradient of log(1 + odds).

    That gradient, which is as large as the model matrix, is overwritten.
    """
    if estimate.null_space.size:
        is_free = np.abs(estimate.null_space.T @ log_gradient).max(0) > MOVES
        unbounded = is_free | (odds > _INFINITE_ODDS)
        odds = np.where(unbounded, np.inf, np.where(odds < _ZERO_ODDS, 0.0, odds))
    if estimate.on_bound is not None or not estimate.converged:
        odds = np.where(odds > _HALTED_ODDS, np.inf, odds)
    log_gradient[:, np.isinf(odds) | (odds == 0)] = 0
    log_gradient *= 1 + np.where(np.isinf(odds), 0, odds)
    return Inclusion(odds, log_gradient)


@ignore_float_errors
def inclusion(sample: HistorySample, estimate: RegressionMaximum) -> Inclusion:
    """Return how many unseen individuals each seen one stands for."""
    odds = np.empty(len(sample.weights))
    log_gradient = np.empty((len(estimate.theta), len(odds)))
    for rows in sample.blocks():
        odds[rows], slopes = sample.missed(sample.predictors(estimate.theta, rows))
        log_gradient[:, rows] = sample.carry(slopes, rows)
    return as_inclusion(odds, log_gradient, estimate)


def _bias_through_coefficients(
    sample: HistorySample, estimate: RegressionMaximum, gradient: Array
) -> float:
    """Return N's `gradient` times the leading bias of the coefficients (Cox and Snell 1968).

    It is minus half the slope of tr(V information) along V times that gradient, as the point of
    evaluation moves at one speed and the true coefficients at twice that.
    """
    cov_factor = estimate.cov_factor
    along = cov_factor.T @ gradient
    length = _SMALL_STEP / np.linalg.norm(along)
    step = length * cov_factor @ along
    # A coefficient on its bound cannot move both ways, so the difference is taken beside it.
    centre = estimate.theta
    if estimate.on_bound is not None:
        inwards = np.where(centre < sample.ranges.high / 2, 1, -1)
        centre = centre + 2 * estimate.on_bound * inwards * np.abs(step)
    ahead, behind = (
        np.sum(
            cov_factor * (sample.information_under(centre + move, centre + 2 * move) @ cov_factor)
        )
        for move in (step, -step)
    )
    return float((behind - ahead) / (4 * length))


@ignore_float_errors
def without_bias(
    sample: HistorySample,
    estimate: RegressionMaximum,
    included: Inclusion,
    curvature: Array | None = None,
) -> Inclusion:
    """Shrink each individual's odds of being missed by its share of the leading bias of N.

    That bias has a part from the curvature of N in the coefficients, one from their own bias, and
    one from any bounds that hold them. The gradient of `included` is overwritten. If those are
    not the sample's own odds, pass their `curvature`, as in `HistorySample.curvature_of_odds`.
    """
    if curvature is None:
        curvature = sample.curvature_of_odds(estimate.theta, estimate.cov_factor)
    odds, gradient = included
    weights = sample.weights
    unbounded = np.isinf(odds)
    odds = np.where(unbounded, 0, odds)
    curvature = np.where(odds > 0, curvature, 0)
    bias = weights @ curvature / 2 + _bias_through_coefficients(
        sample, estimate, gradient @ weights
    )
    own_bias = bias * np.abs(curvature) / (weights @ np.abs(curvature))
    if estimate.on_bound is not None:
        # One step of Newton's method goes to where the maximum would be without the bounds.
        score = sample.evaluate(estimate.theta).score
        own_bias -= estimate.cov_factor @ (estimate.cov_factor.T @ score) @ gradient
    # As in Chapman's x11/(x11 + 1), dividing keeps a large share from overshooting.
    shrink = 1 / (1 + np.maximum(np.nan_to_num(own_bias / odds), -0.5))
    gradient *= shrink
    return Inclusion(np.where(unbounded, np.inf, odds * shrink), gradient)
