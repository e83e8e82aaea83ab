"""N from a regression of two lists, when the dependence between them is given.

This is Mtb with covariates. The regression supplies only each person's probabilities of the three
histories, given being seen. They stand for the people missed as one stratum's counts would.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from capturerecap.base.method import Method
from capturerecap.models.regression.estimator import RegressionEstimator
from capturerecap.models.regression.histories.inclusion import as_inclusion, without_bias
from capturerecap.models.regression.histories.sample import HistorySample
from capturerecap.models.regression.horvitz_thompson import Inclusion
from capturerecap.models.regression.intervals import SUM_INTERVALS
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.models.two_lists.known_dependence import at_dependence
from capturerecap.models.two_lists.one_stratum import OneStratum
from capturerecap.numerics.arrays import Array, ignore_float_errors

# The step of a second difference, in standard errors. A long one smooths the kink where the number
# missed reaches 0.
_STEP = 0.1


def _odds(dependence: OneStratum, sample: HistorySample, eta: Array) -> Array:
    _, q10, q01, q11 = sample.given_seen(eta, 2)
    return np.where(q01 > 0, dependence.stirling_unseen(q11, q10, q01), 0)


@ignore_float_errors
def _inclusion(
    dependence: OneStratum, sample: HistorySample, estimate: RegressionMaximum
) -> Inclusion:
    def log_represented(eta: Array) -> Array:
        return np.log1p(_odds(dependence, sample, eta))[None]

    odds = np.empty(len(sample.weights))
    log_gradient = np.empty((len(estimate.theta), len(odds)))
    for rows in sample.blocks():
        value, gradient = sample.with_gradient(log_represented, estimate.theta, rows)
        odds[rows] = np.expm1(value[0])
        log_gradient[:, rows] = gradient[0]
    return as_inclusion(odds, log_gradient, estimate)


@ignore_float_errors
def _without_bias(
    dependence: OneStratum, sample: HistorySample, estimate: RegressionMaximum, included: Inclusion
) -> Inclusion:
    if sample.bounds is not None:
        # Differences would cross alpha's bound.
        return included
    eta = sample.predictors(estimate.theta)
    middle = _odds(dependence, sample, eta)
    curvature = np.zeros(len(middle))
    for step in _STEP * estimate.cov_factor.T:
        move = sample.predictors(step)
        either_side = _odds(dependence, sample, eta + move) + _odds(dependence, sample, eta - move)
        curvature += (either_side - 2 * middle) / _STEP**2
    return without_bias(sample, estimate, included, np.nan_to_num(curvature, posinf=0, neginf=0))


def assuming(fitted: RegressionEstimator[HistorySample], measure: str, value: float) -> Method:
    """Return the same regression, with N summed at a known phi or odds ratio."""
    dependence = at_dependence(measure, value)
    estimator = replace(
        fitted,
        inclusion=partial(_inclusion, dependence),
        without_bias=fitted.without_bias and partial(_without_bias, dependence),
    )
    return Method(
        measure,
        lambda *_: estimator,
        SUM_INTERVALS,
        scales_with_weights=True,
        errs_like_independence=False,
    )
