"""An estimator: a function of a batch of tables, whose counts are (batch, strata, cells)."""

from abc import ABC, abstractmethod
from typing import NoReturn

import numpy as np

from capturerecap.fitting.fit import Fit, UnbiasedSizes
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, sum_over
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.status import FREE, UNDETERMINED


def _no_profile() -> NoReturn:
    raise ValueError("This estimator has no likelihood to profile. Use BBM or Mtb.")


class Estimator(ABC):
    """One way of fitting one model. Only `sizes` and `fit` are required.

    `groups` is always a list of arrays of positions: the strata to be summed.
    """

    @abstractmethod
    def sizes(self, counts: Array) -> Array:
        """Estimate N alone, (batch, strata), and fast: inf if unbounded, NaN if undefined."""

    @abstractmethod
    def fit(self, counts: Array) -> Fit:
        """Estimate everything."""

    def solver(self, counts: Array) -> str:
        """Name the algorithm that fits these counts."""
        return "closed form"

    def observed(self, counts: Array) -> Array:
        """Return the number of individuals seen, (batch, strata)."""
        return counts.sum(-1)

    def group_sizes(self, counts: Array, fit: Fit, groups: list[Array]) -> Array:
        """Return the estimate of each group's summed size, (batch, groups)."""
        return sum_over(fit.size, groups)

    def generating_means(self, counts: Array, fit: Fit) -> tuple[Array, Array]:
        """Return the N and expected cells from which a parametric bootstrap draws."""
        return np.maximum(fit.size, fit.expected.sum(-1)), fit.expected

    def without_sign_constraint(self) -> "Estimator":
        """Return the estimator with alpha allowed either sign, and N no floor.

        The jackknife is inconsistent at a boundary, and bounds bias a sum of many estimates.
        """
        return self

    # Profiling, for an estimator that maximises a likelihood.

    def maximum_likelihood(self) -> "Estimator":
        """Return the estimator whose likelihood gives this one its likelihood intervals."""
        return self

    def profile_limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        """Return the sizes, (batch, groups), at which the profile has fallen by z²/2."""
        _no_profile()

    def profile_loglike(self, counts: Array, fit: Fit, group: Array, sizes: Array) -> Array:
        """Return the first table's profile log likelihood at each size of `group`."""
        _no_profile()

    def unbounded(self, counts: Array, fit: Fit, z: float) -> Array:
        """Tell for which strata the data set no upper limit, whatever the standard error."""
        return np.isinf(fit.size)

    # Bias correction.

    def unbiased(self, counts: Array) -> UnbiasedSizes | None:
        """Return nearly unbiased sizes, if the model has them."""
        return None


class FormulaEstimator(Estimator):
    """An estimator that is a formula in the counts. Its only parameters are the sizes."""

    @abstractmethod
    def covariance(self, counts: Array, size: Array) -> Covariance:
        """Return the covariance of the sizes."""

    def expected(self, counts: Array, size: Array) -> Array:
        """Return the expected cells."""
        return counts

    @ignore_float_errors
    def fit(self, counts: Array) -> Fit:
        size = self.sizes(counts)
        return Fit(
            size,
            np.where(np.isfinite(size), FREE, UNDETERMINED),
            self.covariance(counts, size),
            self.expected(counts, size),
            np.full(len(counts), np.nan),
            np.full(len(counts), counts[0].size),
        )
