"""The intervals for a Horvitz-Thompson sum."""

from dataclasses import dataclass

import numpy as np

from capturerecap.intervals.interval import Interval, calibrated
from capturerecap.intervals.normal import (
    POWER_DETAIL,
    from_std_err,
    power_limits,
    power_limits_without_bias,
)
from capturerecap.intervals.request import normal_quantile
from capturerecap.models.regression.horvitz_thompson import Sums
from capturerecap.numerics.arrays import Array, Limits, required


@dataclass(frozen=True)
class SummedEstimates:
    """Some groups' sums, and perhaps the same without their leading bias."""

    sums: Sums
    unbiased: Sums | None
    alpha: float

    @property
    def size(self) -> Array:
        """The estimates, leaving out any individuals who make them infinite."""
        return self.sums.observed + self.sums.unseen

    @property
    def std_err(self) -> Array:
        """Their standard errors."""
        return np.sqrt(self.sums.variance)

    @property
    def least(self) -> Array:
        """The numbers observed."""
        return self.sums.observed

    @property
    def z(self) -> float:
        """The normal quantile of the level."""
        return normal_quantile(self.alpha)


def _power_limits(estimates: SummedEstimates) -> Limits:
    return power_limits(estimates.least, estimates.size, estimates.sums.variance, estimates.z)


def limits_without_bias(estimates: SummedEstimates) -> Limits:
    """Return limits that span those of the sums with and without their leading bias."""
    observed, unbiased = estimates.least, required(estimates.unbiased)
    return power_limits_without_bias(
        observed,
        (estimates.size, estimates.sums.variance),
        (observed + unbiased.unseen, unbiased.variance),
        estimates.z,
    )


SUM_INTERVALS: tuple[Interval[SummedEstimates], ...] = (
    calibrated(f"{POWER_DETAIL}, with the coefficients' bias removed", limits_without_bias).when(
        lambda estimates: estimates.unbiased is not None
    ),
    calibrated(POWER_DETAIL, _power_limits),
    *from_std_err(),
)
