"""Limits for a sum of independent estimates, from the limits of each.

Over K pieces the biases add up to K times one, while the standard error grows as the root of K.
So the sum is centred on estimates without their bias. Its skewness fades as K grows, so the rule
moves smoothly from one piece's own limits to Wald's. Arrays of pieces are (batch, pieces).
"""

from collections.abc import Callable

import numpy as np

from capturerecap.intervals.request import IntervalRequest, normal_quantile
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, ratio, sum_over
from capturerecap.numerics.tolerances import NEARLY_INFINITE

# The level of the limits from which a piece's bias is read, whatever level is asked for.
_USUAL_ALPHA = 0.05


def _end_to_end(groups: list[Array]) -> tuple[Array, Array, Array]:
    """List the groups' members end to end, with each one's group, and where each group starts."""
    lengths = np.fromiter(map(len, groups), int)
    owner = np.repeat(np.arange(len(groups)), lengths)
    return np.concatenate(groups), owner, np.cumsum(lengths) - lengths


def _own_where_alone(observed: Array, own: Limits, of_sums: Limits, groups: list[Array]) -> Limits:
    """Give a group of one piece, or of empty pieces only, the limits of its first."""
    first = [group[0] for group in groups]
    alone = np.array([len(group) == 1 for group in groups]) | (sum_over(observed, groups) == 0)
    lower, upper = (np.where(alone, own[side][:, first], of_sums[side]) for side in (0, 1))
    return lower, upper


@ignore_float_errors
def summed_limits(
    observed: Array, centre: Array, variance: Array, own: Limits, groups: list[Array], z: float
) -> Limits:
    """Return each group's limits, from its pieces' nearly unbiased sizes and their `own` limits.

    The distances to a limit add in squares (Zou and Donner). In a sum, a piece with a share s of
    the variance is only sqrt(s) of the way to its own limit. So its distance is that share of
    its own, and for the rest z standard errors. An empty piece adds nothing.
    """
    seen = observed > 0
    lower, upper = (np.where(seen, limit, 0) for limit in own)
    usable = seen & np.isfinite(centre) & np.isfinite(variance)
    centre, variance = np.where(usable, centre, lower), np.where(usable, variance, 0)
    members, owner, starts = _end_to_end(groups)

    def distance(own_distance: Array) -> Array:
        # An empty cell can leave a piece with no variance, yet its own limits matter. So add the
        # variance that one more count would bring. Such a count moves the estimate by about 1/z²
        # of the distance to its limit.
        weight = variance + (np.clip(own_distance, 0, NEARLY_INFINITE) / z**2) ** 2
        skewed = np.sqrt(ratio(weight[:, members], sum_over(weight, groups)[:, owner]))
        normal = (1 - skewed) * z * np.sqrt(variance[:, members])
        each = np.maximum(skewed * own_distance[:, members] + normal, 0)
        return np.sqrt(np.add.reduceat(each**2, starts, axis=1))

    total = sum_over(centre, groups)
    least = np.fmax(total - distance(centre - lower), sum_over(lower, groups))
    return _own_where_alone(observed, own, (least, total + distance(upper - centre)), groups)


@ignore_float_errors
def combined_limits(size: Array, limits: Limits, groups: list[Array]) -> Limits:
    """Combine the pieces' own limits by Zou and Donner's rule alone, with no allowance for bias."""
    lower, upper = limits
    # An infinite estimate enters at its lower limit.
    size = np.clip(np.where(np.isfinite(size), size, lower), lower, upper)
    total = sum_over(size, groups)
    return (
        total - np.sqrt(sum_over((size - lower) ** 2, groups)),
        total + np.sqrt(sum_over((upper - size) ** 2, groups)),
    )


@ignore_float_errors
def summed_without_formula(
    observed: Array,
    size: Array,
    limits_at: Callable[[float], Limits],
    groups: list[Array],
    alpha: float,
) -> Limits:
    """Return each group's limits where no formula removes the bias. `limits_at` takes an alpha.

    Limits at N -/+ z s + z² b imply a bias of b, which lowers the sum's lower limit. A floor can
    make limits asymmetric too, so the upper limit keeps the bias, which is the safe side.
    """
    own = limits_at(alpha)
    lower, upper = own if alpha == _USUAL_ALPHA else limits_at(_USUAL_ALPHA)
    z = normal_quantile(_USUAL_ALPHA)
    bias = np.maximum(upper + lower - 2 * size, 0) / (2 * z * z)
    centre = np.fmin(np.fmax(size - bias, lower), upper)
    variance = np.where(centre > lower, (centre - lower) * (upper - centre) / z**2, 0)
    low = summed_limits(observed, centre, variance, own, groups, normal_quantile(alpha))[0]
    of_seen = own[0], np.where(observed > 0, own[1], own[0])
    plain = combined_limits(size, of_seen, groups)
    return _own_where_alone(observed, own, (np.fmin(low, plain[0]), plain[1]), groups)


def from_strata(
    of_strata: Callable[[IntervalRequest], Limits],
) -> Callable[[IntervalRequest], Limits]:
    """Extend a rule for single strata, which share no parameter, to their sums."""

    def limits(request: IntervalRequest) -> Limits:
        if not request.has_sums:
            return of_strata(request)
        groups, each = request.groups, request.for_each_stratum()
        unbiased = request.estimator.unbiased(request.counts)
        if unbiased is None:
            return summed_without_formula(
                each.observed,
                each.size,
                lambda alpha: of_strata(each.at_level(alpha)),
                groups,
                request.alpha,
            )
        variance = unbiased.covariance.variances()
        return summed_limits(
            each.observed, unbiased.size, variance, of_strata(each), groups, request.z
        )

    return limits


#: How a summary describes the sums of `from_strata`.
FROM_STRATA = "sums combine the strata's limits, with their bias removed"
