"""The likelihood of BBM-DRS, as in Chatterjee and Bhuyan, *On the estimation of population
size from a post-stratified two sample capture-recapture data under dependence*.

The search for the maximum works on `loss.py`, which has the probabilities profiled out. The
fitted counts and the log likelihood that a fit reports come from here.
"""

import numpy as np

from capturerecap.numerics.arrays import Array
from capturerecap.numerics.loss import multinomial_loglike


def cell_probabilities(p1: Array, p2: Array, alpha: Array) -> Array:
    """Return p11, p10, p01 and p00, on a new last axis.

    For alpha >= 0, that share repeat in list 2 their status in list 1: equation (5).
    For alpha < 0, a share -alpha reverse it: Remark 1. The rest act independently.
    """
    repeat, reverse, independent = np.maximum(alpha, 0), np.maximum(-alpha, 0), 1 - np.abs(alpha)
    p11 = repeat * p1 + independent * p1 * p2
    p10 = reverse * p1 + independent * p1 * (1 - p2)
    p01 = reverse * (1 - p1) + independent * (1 - p1) * p2
    p00 = repeat * (1 - p1) + independent * (1 - p1) * (1 - p2)
    return np.stack([p11, p10, p01, p00], axis=-1)


def expected_counts(N: Array, p1: Array, p2: Array, alpha: Array) -> Array:
    """Return the means of x11, x10 and x01, on a new last axis."""
    return N[..., None] * cell_probabilities(p1, p2, alpha)[..., :3]


def loglike(counts: Array, N: Array, p1: Array, p2: Array, alpha: Array, form: str) -> Array:
    """Return the log likelihood, with its constant, summed over the strata on the last axis.

    With alpha = 0 in the reference strata this is equation (7), Model I. With one alpha
    for all it is equation (8), Model II. The default `form` of log N! is their Remark 3.
    """
    return multinomial_loglike(counts, N, cell_probabilities(p1, p2, alpha), form).sum(-1)
