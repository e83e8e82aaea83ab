"""The likelihood ratio test that every alpha of the regression is 0."""

import numpy as np
from scipy import optimize

from capturerecap.models.regression.bbm.analysis import BBMRegressionAnalysis
from capturerecap.models.regression.histories.whitening import solved, whitened
from capturerecap.models.two_lists.boundary_test import (
    ZERO_STATISTIC,
    DependenceTest,
    mixture_pvalue,
)
from capturerecap.numerics.arrays import Array

# The simulated draws for the mixture's weights, which then have a standard error under 0.006.
_DRAWS = 2**13
# With many alphas there are fewer draws, of about this many numbers in all.
_MOST_NUMBERS = 2**18


def _cone_weights(information: Array) -> Array:
    """Return the probability that 0, 1, ... of the alphas are estimated off zero.

    In the limit their estimates are normal ones projected onto alpha >= 0. That is simulated, from
    a fixed seed.
    """
    count = len(information)
    values, vectors = np.linalg.eigh(information)
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
    draws = np.random.default_rng(0).standard_normal((min(_DRAWS, _MOST_NUMBERS // count), count))
    positive = [np.count_nonzero(optimize.nnls(root, draw)[0]) for draw in draws]
    return np.bincount(positive, minlength=count + 1) / len(draws)


def _weights(analysis: BBMRegressionAnalysis, null_theta: Array) -> Array:
    """Return the weights of chi-square with 0, 1, ... degrees of freedom under the null."""
    model = analysis.model
    count = len(model.alpha_groups.names)
    identification = analysis.fit.identification
    if not identification.holds:
        # Dependence can then fit no more than letting those terms move p1 too.
        own = sum(len(model.model_matrix.terms[term]) for term in identification.terms)
        return 1.0 * (np.arange(count + own + 1) == count + own)
    if model.direction == "either":
        return 1.0 * (np.arange(count + 1) == count)
    if count == 1:
        return np.array([0.5, 0.5])
    white, back = whitened(model.sample)
    theta = solved(back, null_theta)
    information = white.information_under(theta, theta)
    cross = information[:-count, -count:]
    explained = cross.T @ np.linalg.pinv(information[:-count, :-count], hermitian=True) @ cross
    return _cone_weights(information[-count:, -count:] - explained)


def likelihood_ratio_test(analysis: BBMRegressionAnalysis) -> DependenceTest:
    """Test the fit against the same regression with independent lists."""
    count = len(analysis.model.alpha_groups.names)
    if not count:
        raise ValueError("Everyone is in the reference group, so there is no alpha to test.")
    null = analysis.under_independence(analysis.fit.independent).fit.maximum
    statistic = 2 * (analysis.fit.maximum.loglike - null.loglike)
    statistic = statistic if statistic > ZERO_STATISTIC else 0.0
    weights = _weights(analysis, null.theta)
    pvalue = mixture_pvalue(np.array([statistic]), weights[None])[0]
    return DependenceTest(statistic, float(pvalue), count, tuple(weights.tolist()))
