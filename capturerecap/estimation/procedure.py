"""What every estimator offers the layers above, for a batch of tables."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from capturerecap.estimation.arrays import Array, sum_over
from capturerecap.estimation.covariance import Covariance

# A parameter's status. Saved results hold these numbers.
FREE, BOUND, UNDETERMINED, KNOWN = 0, 1, 2, 3

Limits = tuple[Array, Array]


@dataclass
class Fit:
    """Estimates for a batch of tables. The strata's sizes are the first parameters."""

    params: Array
    status: Array
    covariance: Covariance
    expected: Array
    loglike: Array
    k_params: Array
    extra: dict[str, Array] = field(default_factory=dict)

    @property
    def size(self) -> Array:
        """Return N, (batch, strata)."""
        return self.params[:, : self.expected.shape[1]]

    def take(self, tables: Array) -> "Fit":
        """Select tables of the batch."""
        slots, *parts = self.covariance
        return Fit(
            self.params[tables],
            self.status[tables],
            Covariance(slots, *(part[tables] for part in parts)),
            self.expected[tables],
            self.loglike[tables],
            self.k_params[tables],
            {name: value[tables] for name, value in self.extra.items()},
        )

    def size_errors(self, groups: list[Array]) -> Array:
        """Return the standard error of each group's size: NaN on a bound, inf if undetermined."""
        status = self.status[:, : self.expected.shape[1]]
        errors = np.sqrt(self.covariance.of_sizes(groups))
        errors[sum_over(1 * (status != BOUND), groups) == 0] = np.nan
        errors[sum_over(1 * (status == UNDETERMINED), groups) > 0] = np.inf
        return errors


class Procedure(ABC):
    """One way of fitting one model."""

    #: The interval methods on offer.
    intervals: tuple[str, ...] = ("profile", "log", "wald")

    def default_interval(self, strata: int) -> str:
        """Name the interval method used unless another is asked for."""
        return self.intervals[0]

    @abstractmethod
    def sizes(self, counts: Array) -> Array:
        """Estimate N alone, as fast as can be: inf if unbounded, NaN if undefined."""

    @abstractmethod
    def fit(self, counts: Array) -> Fit:
        """Estimate everything."""

    @abstractmethod
    def limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        """Return likelihood (or posterior) limits for each group's size, (batch, groups)."""

    def stand_in_limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        """Return the limits that replace a log or Wald interval where that has no width."""
        return self.limits(counts, fit, groups, z)

    def unbounded(self, counts: Array, fit: Fit, z: float) -> Array:
        """Tell for which strata the data set no upper limit, whatever the standard error."""
        return np.isinf(fit.size)

    def generating_means(self, counts: Array, fit: Fit) -> tuple[Array, Array]:
        """Return the N and expected cells from which a parametric bootstrap draws."""
        return np.maximum(fit.size, fit.expected.sum(-1)), fit.expected


def column_slots(strata: int, width: int) -> Array:
    """Lay out `width` parameters a stratum: all the first ones, then all the second."""
    return np.arange(strata * width).reshape(width, strata).T


def chance_status(chances: Array) -> Array:
    """Mark the probabilities that are 0 or 1."""
    return np.where((chances < 1e-50) | (chances > 1 - 1e-13), BOUND, FREE)


def infinite_where_flat(estimate: Array, counts: Array) -> Array:
    """Replace 0/0, where any size fits as well, by inf; by 0 in an empty stratum."""
    flat = np.isnan(estimate)
    if flat.any():
        estimate[flat] = np.where(counts[flat].any(-1), np.inf, 0.0)
    return estimate
