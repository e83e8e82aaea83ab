"""The likelihood of Mtb, as in Chatterjee and Mukherjee, *On the Population Size Estimation
from Dual-record System: Profile-Likelihood Approaches*.

The solvers use an equal form in which nothing cancels at census sizes; see
`two_lists.likelihood`.
"""

import numpy as np
from scipy.special import xlogy

from capturerecap.numerics.arrays import Array
from capturerecap.numerics.factorial import log_factorial


def cell_probabilities(p1: Array, p: Array, phi: Array) -> tuple[Array, Array, Array, Array]:
    """Return p11, p10, p01 and p00, with the chance of recapture c = phi p (section 2.2)."""
    c = np.minimum(phi * p, 1)
    return p1 * c, p1 * (1 - c), (1 - p1) * p, (1 - p1) * (1 - p)


def loglike(counts: Array, N: Array, p1: Array, p: Array, phi: Array, form: str) -> float:
    """Return the logarithm of their equation (2), with its constant, summed over strata."""
    x11, x10, x01 = counts.T
    f0 = np.maximum(N - x11 - x10 - x01, 0)
    p11, p10, p01, p00 = cell_probabilities(p1, p, phi)
    ways = log_factorial(N, form) - log_factorial(f0, form) - log_factorial(counts, "exact").sum(1)
    probability = xlogy(x11, p11) + xlogy(x10, p10) + xlogy(x01, p01) + xlogy(f0, p00)
    return float(np.sum(ways + probability))
