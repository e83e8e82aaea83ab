"""The protocol that a way of fitting implements, for a batch of tables."""

from abc import ABC, abstractmethod

import numpy as np

from capturerecap.fitting.fit import Fit, UnbiasedSizes
from capturerecap.intervals.sums import has_few_pieces, recentred
from capturerecap.numerics.arrays import Array, Limits, sum_over


class Estimator(ABC):
    """One way of fitting one model."""

    #: The interval methods on offer.
    intervals: tuple[str, ...] = ("profile", "log", "wald")
    #: What a summary says of the calibrated intervals.
    calibration = "profile likelihood, adjusted for small counts and for the bias of sums"
    #: A log interval never reaches the number observed, which N often is when few are missed. A
    #: lower limit fewer than this above it is rounded down.
    whole_below = 0

    def solver(self, counts: Array) -> str:
        """Name the algorithm that fits these counts."""
        return "closed form"

    def plain_interval(self, strata: int) -> str:
        """Name the usual interval method for this kind of estimate."""
        return self.intervals[0]

    def default_interval(self, strata: int) -> str:
        """Name the interval method used unless another is asked for."""
        return "calibrated" if "calibrated" in self.intervals else self.plain_interval(strata)

    @abstractmethod
    def sizes(self, counts: Array) -> Array:
        """Estimate N alone, as fast as can be: inf if unbounded, NaN if undefined."""

    @abstractmethod
    def fit(self, counts: Array) -> Fit:
        """Estimate everything."""

    @abstractmethod
    def limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        """Return likelihood (or posterior) limits for each group's size, (batch, groups)."""

    def unbiased(self, counts: Array) -> UnbiasedSizes | None:
        """Return nearly unbiased sizes, if the model has them."""
        return None

    def adjusted(self, counts: Array) -> Array:
        """Return the counts at which this fit's f0 is that of `unbiased`."""
        raise NotImplementedError

    def without_sign_constraint(self) -> "Estimator":
        """Return this fit without any one-sided assumption, at whose bound an estimate bends."""
        return self

    def calibrated_limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        """Return limits that cover on many strata too. These suit strata that share nothing."""
        unbiased = self.unbiased(counts) if counts.shape[1] > 1 else None
        if unbiased is None:
            return self.limits(counts, fit, groups, z)
        variance = unbiased.covariance.variances()
        # A sum of many pieces has no use for a profile, but to tell whether it is bounded.
        unbounded = sum_over(1 * self.unbounded(counts, fit, z), groups) > 0
        lower, upper = np.full(unbounded.shape, np.inf), np.where(unbounded, np.inf, 0)
        few = has_few_pieces(variance, groups)
        for chosen in (np.flatnonzero(few.all(0)), np.flatnonzero(few.any(0) & ~few.all(0))):
            tables = np.flatnonzero(few[:, chosen].any(1))
            if len(tables):
                block, wanted = np.ix_(tables, chosen), [groups[index] for index in chosen]
                found = self.limits(counts[tables], fit.take(tables), wanted, z)
                lower[block], upper[block] = np.where(
                    few[block], found, (lower[block], upper[block])
                )
        pieces = unbiased.size, variance
        return recentred((lower, upper), counts.sum(-1), fit.size, pieces, groups, z)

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
