"""The law of the overlap when the lists' sizes are fixed, and the interval from inverting it.

SciPy's distribution takes time in proportion to the counts and overflows at the
sizes that an upper limit reaches, so the tails are computed here.
"""

import numpy as np
from scipy import special

from capturerecap.numerics.arrays import Array, cells, ignore_float_errors, slices

# Beyond this standard deviation a skewness-corrected normal is within 1e-6.
_NORMAL_FROM = 200.0


def _moments(size: Array, n1: Array, n2: Array) -> tuple[Array, Array]:
    mean = n1 * n2 / size
    return mean, np.sqrt(np.nan_to_num(mean * (size - n1) / size * (size - n2) / (size - 1)))


@ignore_float_errors
def overlap_law(size: Array, n1: Array, n2: Array) -> tuple[Array, Array]:
    """Return the overlaps that are not negligibly rare, and their probabilities, in rows."""
    size, n1, n2 = (part[:, None] for part in (size, n1, n2))
    mean, spread = _moments(size, n1, n2)
    reach = int(9 * spread.max()) + 20
    first = np.maximum(np.floor(mean) - reach, np.maximum(n1 + n2 - size, 0))
    overlap = first + np.arange(2 * reach + 1)
    previous = overlap[:, :-1]
    step = (n1 - previous) * (n2 - previous) / ((previous + 1) * (size - n1 - n2 + previous + 1))
    step = np.where(previous < np.minimum(n1, n2), np.log(step), -np.inf)
    log_weight = np.cumsum(np.concatenate([np.zeros_like(first), step], axis=1), axis=1)
    return overlap, special.softmax(log_weight, axis=1)


def _at_most(overlap: Array, size: Array, n1: Array, n2: Array) -> Array:
    mean, spread = _moments(size, n1, n2)
    z = (overlap + 0.5 - mean) / spread
    skew = (size - 2 * n1) / size * (size - 2 * n2) / ((size - 2) * spread)
    probability = special.ndtr(z) - np.exp(-z * z / 2) * (z * z - 1) * skew / (
        6 * np.sqrt(2 * np.pi)
    )
    small = np.flatnonzero(spread < _NORMAL_FROM)
    for piece in slices(len(small), int(18 * spread[small].max(initial=0)) + 41, 2**18):
        rows = small[piece]
        values, weights = overlap_law(size[rows], n1[rows], n2[rows])
        probability[rows] = (weights * (values <= overlap[rows, None])).sum(-1)
    return probability


def _first_size(overlap: Array, n1: Array, n2: Array, least: Array, level: float) -> Array:
    """Return the first whole N from `least` on with P(X <= overlap) above `level`."""
    low, high = least - 1, np.ceil((n1 + 1) * (n2 + 1) / (1 - level) + least)
    while True:
        middle = np.floor(np.where(high > 4 * low + 4, np.sqrt((low + 2) * high), (low + high) / 2))
        rows = np.flatnonzero((middle > low) & (middle < high))
        if not len(rows):
            return high
        above = _at_most(overlap[rows], middle[rows], n1[rows], n2[rows]) > level
        high[rows[above]], low[rows[~above]] = middle[rows[above]], middle[rows[~above]]


@ignore_float_errors
def exact_limits(counts: Array, alpha: float) -> tuple[Array, Array]:
    """Return the least and greatest N that neither one-sided test at alpha/2 rejects."""
    distinct, back = np.unique(counts.reshape(-1, 3), axis=0, return_inverse=True)
    x11, x10, x01 = cells(distinct)
    n1, n2, observed = x11 + x10, x11 + x01, np.maximum(x11 + x10 + x01, 1)
    lower = np.where(n1 + n2 > 0, _first_size(x11, n1, n2, observed, alpha / 2), 0)
    beyond = _first_size(np.maximum(x11 - 1, 0), n1, n2, observed, 1 - alpha / 2)
    upper = np.where(x11 > 0, np.maximum(beyond - 1, lower), np.inf)
    return lower[back].reshape(counts.shape[:-1]), upper[back].reshape(counts.shape[:-1])
