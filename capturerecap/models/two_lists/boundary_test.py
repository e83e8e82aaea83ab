"""A likelihood ratio test of independence, whose null distribution is a mixture of chi-squares."""

from typing import NamedTuple

import numpy as np
from scipy import special

from capturerecap.numerics.arrays import Array
from capturerecap.storage import stored_tuple

#: A statistic below this is the rounding of two equal likelihoods.
ZERO_STATISTIC = 1e-8


@stored_tuple("DependenceTest")
class DependenceTest(NamedTuple):
    """A likelihood ratio test of independence.

    Attributes
    ----------
    statistic, pvalue : float
    df : int
        The number of alphas tested.
    weights : tuple of float
        The weights of chi-square with 0, 1, 2, ... degrees of freedom in the
        null distribution.
    """

    statistic: float
    pvalue: float
    df: int
    weights: tuple[float, ...]


def mixture_pvalue(statistic: Array, weights: Array) -> Array:
    """Return the probability of a statistic at least this large."""
    tails = special.chdtrc(np.arange(1, weights.shape[-1]), statistic[..., None])
    return np.where(statistic > 0, (tails * weights[:, 1:]).sum(-1), 1.0)
