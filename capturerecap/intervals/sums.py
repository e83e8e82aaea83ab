"""Limits for a sum of independent estimates, each of them skewed and a little biased.

Over K pieces the biases add up to K times one, while the error grows as the root of K. An
interval around the plain sum therefore misses more and more often.
"""

import numpy as np

from capturerecap.intervals.thresholds import FEW_PIECES, LOPSIDED, NEGLIGIBLE_SHIFT
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, sum_over


@ignore_float_errors
def unbiased_limits(observed: Array, size: Array, variance: Array, z: float) -> Limits:
    """Return limits around a nearly unbiased size.

    The upper is Chao's, normal in log f0. The lower is normal in the root of f0, as suits a
    count, since the log scale cannot reach the f0 = 0 that good lists often leave. Both move
    out by a half, N being whole.
    """
    unseen, std_err = np.maximum(size - observed, 0), np.sqrt(variance)
    lower = np.fmax(np.sqrt(unseen) - z * std_err / (2 * np.sqrt(unseen)), 0) ** 2
    upper = np.fmax(
        unseen * np.exp(z * np.sqrt(np.log1p(variance / unseen**2))), unseen + z * std_err
    )
    return observed + lower - 0.5, observed + upper + 0.5


def _each_of(groups: list[Array]) -> tuple[Array, Array, list[Array]]:
    """List the groups' members end to end, with each one's group and each group's places."""
    lengths = list(map(len, groups))
    members = np.concatenate(groups)
    places = np.split(np.arange(len(members)), np.cumsum(lengths)[:-1])
    return members, np.repeat(np.arange(len(groups)), lengths), places


@ignore_float_errors
def has_few_pieces(variance: Array, groups: list[Array]) -> Array:
    """Tell which sums owe their variance to only a few of their pieces."""
    return ~(sum_over(variance, groups) ** 2 > FEW_PIECES * sum_over(variance**2, groups))


@ignore_float_errors
def recentred(
    plain: Limits,
    observed: Array,
    size: Array,
    unbiased: tuple[Array, Array],
    groups: list[Array],
    z: float,
    always: bool = False,
) -> Limits:
    """Correct the `plain` limits of each group's sum for the bias of its pieces.

    `observed`, `size` and `unbiased` (a size and a variance) are those of the pieces. A
    likelihood interval allows for the bias of one piece, so only the rest shifts it. Where
    that shift is negligible the plain limits stand, unless `always`.
    """
    centre, variance = unbiased
    members, owner, places = _each_of(groups)
    total = sum_over(variance, groups)
    share = np.nan_to_num(variance[:, members] / total[:, owner])
    bias = (size - centre)[:, members]
    shift = sum_over(np.where(share < 1, bias * (1 - share), 0), places)
    low, high = unbiased_limits(sum_over(observed, groups), sum_over(centre, groups), total, z)
    few = has_few_pieces(variance, groups)
    several = np.array([len(group) > 1 for group in groups])
    matters = several & (always | ~few | ~(np.abs(shift) <= NEGLIGIBLE_SHIFT * np.sqrt(total)))
    lower, upper = plain
    high = np.fmax(high, np.where(np.isinf(upper), np.inf, np.where(few, upper - shift, 0)))
    return np.where(matters, np.fmin(lower, low), lower), np.where(matters, high, upper)


@ignore_float_errors
def combined_limits(size: Array, limits: Limits, groups: list[Array]) -> Limits:
    """Combine the pieces' own limits by Zou and Donner's rule: distances add in squares."""
    lower, upper = limits
    # An infinite estimate enters at its lower limit.
    size = np.clip(np.where(np.isfinite(size), size, lower), lower, upper)
    total = sum_over(size, groups)
    return (
        total - np.sqrt(sum_over((size - lower) ** 2, groups)),
        total + np.sqrt(sum_over((upper - size) ** 2, groups)),
    )


@ignore_float_errors
def combined_without_bias(size: Array, limits: Limits, groups: list[Array], z: float) -> Limits:
    """Do the same, but read each piece's bias from how lopsided its interval is.

    Limits at size -/+ z s + z² b imply a mean error of b. A piece too lopsided for that
    counts as its lower limit.
    """
    lower, upper = limits
    usable = np.isfinite(upper) & (upper - size <= LOPSIDED * (size - lower))
    centre = np.where(usable, size - (upper + lower - 2 * size) / (2 * z * z), lower)
    half_width = np.sqrt(sum_over(np.where(usable, (upper - lower) / 2, 0) ** 2, groups))
    low, high = combined_limits(size, limits, groups)
    return np.fmin(low, sum_over(centre, groups) - half_width), high
