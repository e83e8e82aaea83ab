"""The intervals for a Horvitz-Thompson sum."""

from dataclasses import dataclass

import numpy as np

from capturerecap.intervals.interval import Interval
from capturerecap.intervals.normal import LOG_LABEL, WALD_LABEL, log_limits, wald_limits
from capturerecap.intervals.request import normal_quantile
from capturerecap.intervals.sums import unbiased_limits
from capturerecap.intervals.thresholds import FEW_MISSED_BY_REGRESSION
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


def _log_limits(estimates: SummedEstimates) -> Limits:
    return log_limits(estimates.least, estimates.size, estimates.std_err, estimates.z)


def _wald_limits(estimates: SummedEstimates) -> Limits:
    return wald_limits(estimates.least, estimates.size, estimates.std_err, estimates.z)


def _few_missed(estimates: SummedEstimates) -> Array:
    lower, _ = _log_limits(estimates)
    return (estimates.sums.unseen > 0) & (lower < estimates.least + FEW_MISSED_BY_REGRESSION)


def _widened_where_few_missed(estimates: SummedEstimates) -> Limits:
    (lower, upper), few = _log_limits(estimates), _few_missed(estimates)
    low, high = unbiased_limits(
        estimates.least, estimates.size, estimates.sums.variance, estimates.z
    )
    return (
        np.where(few, np.clip(low, estimates.least, lower), lower),
        np.where(few, np.maximum(high, upper), upper),
    )


def _widened_for_bias(estimates: SummedEstimates) -> Limits:
    (lower, upper), unbiased = _log_limits(estimates), required(estimates.unbiased)
    observed = estimates.least
    low, high = unbiased_limits(
        observed, observed + unbiased.unseen, unbiased.variance, estimates.z
    )
    # Where the bias is small beside the standard error, the plain upper limit is the safer.
    small_bias = estimates.sums.unseen - unbiased.unseen < estimates.std_err / 2
    high = np.maximum(high, estimates.size)
    return np.minimum(lower, low), np.where(small_bias, np.maximum(high, upper), high)


_CALIBRATED = "calibrated", "calibrated intervals"

SUM_INTERVALS: tuple[Interval[SummedEstimates], ...] = (
    Interval(*_CALIBRATED, _widened_for_bias, lambda estimates: estimates.unbiased is not None),
    Interval(
        *_CALIBRATED,
        _widened_where_few_missed,
        lambda estimates: bool(_few_missed(estimates).any()),
    ),
    Interval("log", LOG_LABEL, _log_limits),
    Interval("wald", WALD_LABEL, _wald_limits),
)
