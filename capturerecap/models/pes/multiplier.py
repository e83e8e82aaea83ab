"""The interval of the multiplier, N = M / p: M are on a list, as is a share p of a sample."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from capturerecap.intervals.interval import Interval
from capturerecap.intervals.proportion import effective_size, wilson_limits
from capturerecap.intervals.request import t_quantile
from capturerecap.intervals.survey import T_INTERVAL, SurveyEstimates
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, ratio


class Multiplied(NamedTuple):
    """Sizes by the multiplier, with what their limits need."""

    size: Array
    std_err: Array
    alpha: float
    #: M, below which no interval starts.
    least: Array
    #: Kish's effective size of the sample.
    sample_size: Array
    #: The same sizes, as a design's t interval takes them.
    by_design: SurveyEstimates


@ignore_float_errors
def kish_size(shares: sparse.csr_array, weight_sums: Array) -> Array:
    """Return (sum of w)² / (sum of w²) for each row, given its shares of the post-strata."""
    return (shares @ weight_sums[0]) ** 2 / ((shares * shares) @ weight_sums[1])


def _inverted_limits(found: Multiplied) -> Limits:
    share = np.minimum(found.least / found.size, 1)
    by_variance = effective_size(share, share * found.std_err / found.size)
    # A share of 0 or 1 has no variance to show how alike a cluster's members are.
    clusters = found.by_design.df + 1
    sample_size = np.fmin(np.where(np.isnan(by_variance), clusters, by_variance), found.sample_size)
    low, high = wilson_limits(share, sample_size, t_quantile(found.alpha, found.by_design.df))
    lower = ratio(found.least, high)
    upper = ratio(found.least, low)
    # An infinite sum may have matches in some post-strata, so its share is not that of the sample.
    bounded_part = found.by_design.bounded_part
    if bounded_part is not None:
        is_mixed = np.isinf(found.size) & (bounded_part[1] > 0)
        lower = np.where(is_mixed, T_INTERVAL.limits(found.by_design)[0], lower)
    return np.fmin(lower, found.size), np.where(np.isfinite(found.std_err), upper, np.inf)


MULTIPLIER: Interval[Multiplied] = Interval(
    "wilson",
    "the intervals of the multiplier",
    _inverted_limits,
    detail="Wilson's limits for the share matched, on an effective sample size, inverted",
)
