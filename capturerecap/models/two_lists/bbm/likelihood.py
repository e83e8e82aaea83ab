"""The likelihood of BBM-DRS, as in Chatterjee and Bhuyan, *On the estimation of population
size from a post-stratified two sample capture-recapture data under dependence*.

The solvers use an equal form in which nothing cancels at census sizes; see
`two_lists.likelihood`.
"""

import numpy as np
from scipy.special import xlogy

from capturerecap.numerics.arrays import Array
from capturerecap.numerics.factorial import log_factorial


def cell_probabilities(p1: Array, p2: Array, alpha: Array) -> tuple[Array, Array, Array, Array]:
    """Return p11, p10, p01 and p00.

    For alpha >= 0, that share repeat in list 2 their status in list 1: equation (5).
    For alpha < 0, a share -alpha reverse it: Remark 1. The rest act independently.
    """
    repeat, reverse, independent = np.maximum(alpha, 0), np.maximum(-alpha, 0), 1 - np.abs(alpha)
    p11 = repeat * p1 + independent * p1 * p2
    p10 = reverse * p1 + independent * p1 * (1 - p2)
    p01 = reverse * (1 - p1) + independent * (1 - p1) * p2
    p00 = repeat * (1 - p1) + independent * (1 - p1) * (1 - p2)
    return p11, p10, p01, p00


def loglike(counts: Array, N: Array, p1: Array, p2: Array, alpha: Array, form: str) -> float:
    """Return the log likelihood, with its constant, summed over strata.

    With alpha = 0 in the reference strata this is equation (7), Model I. With one alpha
    for all it is equation (8), Model II. The default `form` of log N! is their Remark 3.
    """
    x11, x10, x01 = counts.T
    f0 = np.maximum(N - x11 - x10 - x01, 0)
    p11, p10, p01, p00 = cell_probabilities(p1, p2, alpha)
    ways = log_factorial(N, form) - log_factorial(f0, form) - log_factorial(counts, "exact").sum(1)
    probability = xlogy(x11, p11) + xlogy(x10, p10) + xlogy(x01, p01) + xlogy(f0, p00)
    return float(np.sum(ways + probability))
