"""The limits of sums of areas, which are the quantiles of their draws."""

from dataclasses import dataclass

import numpy as np

from capturerecap.intervals.interval import Interval, calibrated
from capturerecap.intervals.normal import from_std_err
from capturerecap.intervals.percentile import percentiles
from capturerecap.models.regression.horvitz_thompson import Sums
from capturerecap.models.regression.intervals import SummedEstimates
from capturerecap.numerics.arrays import Array, Limits, slices


def _in_parts(missed: Array) -> list[Array]:
    """Cut the groups, so that no copy is made of all their draws."""
    return [missed[some] for some in slices(len(missed), missed.shape[1], 2**20)]


def limits_of_draws(observed: Array, missed: Array, alpha: float) -> Limits:
    """Return the limits of some groups, given the draws of their numbers missed."""
    parts = [percentiles(some.T, alpha) for some in _in_parts(missed)]
    lower, upper = observed + np.hstack(parts)
    return lower, upper


def sums_of_draws(observed: Array, unseen: Array, missed: Array, infinite: Array) -> Sums:
    """Return sums whose variances are those of the draws."""
    variances = [some.var(1, ddof=1) for some in _in_parts(missed)]
    return Sums(observed, unseen, np.concatenate(variances), infinite)


@dataclass(frozen=True)
class DrawnEstimates(SummedEstimates):
    """Some groups' sums, with the limits that their draws give."""

    limits: Limits


INTERVALS: tuple[Interval[DrawnEstimates] | Interval[SummedEstimates], ...] = (
    calibrated(
        "from draws of the parameters, the areas' effects and the numbers missed",
        lambda estimates: estimates.limits,
    ),
    *from_std_err(),
)
