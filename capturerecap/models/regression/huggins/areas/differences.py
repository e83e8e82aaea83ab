"""The likelihood ratio test of whether the areas differ at all.

Under the null their covariance is 0, which is the tip of the cone of covariance matrices. In large
samples the statistic is then the sum of the squared positive eigenvalues of a symmetric normal
matrix (Shapiro 1988). That is exact if the areas' information matrices are proportional.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from capturerecap.numerics.arrays import Array
from capturerecap.storage import stored_tuple

# The random matrices over which the null distribution is averaged.
_MATRICES = 20_000
# A statistic below this is the rounding of two equal likelihoods.
_ZERO_STATISTIC = 1e-6


@stored_tuple("AreaTest")
class AreaTest(NamedTuple):
    """A likelihood ratio test of whether areas differ.

    Attributes
    ----------
    statistic, pvalue : float
    df : int
        The number of variances and covariances tested.
    """

    statistic: float
    pvalue: float
    df: int


@cache
def _positive_shares(lists: int) -> Array:
    """Draw the share of the squared eigenvalues that is the positive ones'."""
    normal = np.random.default_rng(0).standard_normal((_MATRICES, lists, lists))
    values = np.linalg.eigvalsh(normal + np.swapaxes(normal, 1, 2))
    return np.square(np.maximum(values, 0)).sum(1) / np.square(values).sum(1)


def area_test(statistic: float, lists: int) -> AreaTest:
    """Refer twice the gain in log likelihood to its null distribution."""
    df = lists * (lists + 1) // 2
    if statistic < _ZERO_STATISTIC:
        return AreaTest(0.0, 1.0, df)
    # The sum of all the squared eigenvalues is chi-square, and independent of that share.
    shares = _positive_shares(lists)
    tails = special.chdtrc(df, statistic / shares[shares > 0])
    return AreaTest(statistic, float(tails.sum() / len(shares)), df)
