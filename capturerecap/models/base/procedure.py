"""The protocol that a way of fitting implements, for a batch of tables."""

from abc import ABC, abstractmethod

import numpy as np

from capturerecap.numerics.arrays import Array
from capturerecap.numerics.fit import Fit, Limits


class Procedure(ABC):
    """One way of fitting one model."""

    #: The interval methods on offer.
    intervals: tuple[str, ...] = ("profile", "log", "wald")

    def solver(self, counts: Array) -> str:
        """Name the algorithm that fits these counts."""
        return "closed form"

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

    def profile_loglike(self, counts: Array, fit: Fit, group: Array, sizes: Array) -> Array:
        """Return the first table's profile log likelihood at each size of `group`."""
        raise ValueError("This estimator has no likelihood to profile. Use BBM or Mtb.")
