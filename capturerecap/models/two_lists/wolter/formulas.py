"""Wolter's two estimators, and their variances."""

from dataclasses import dataclass, replace

import numpy as np

from capturerecap.fitting.estimator import FormulaEstimator
from capturerecap.fitting.fit import UnbiasedSizes, index_by_parameter
from capturerecap.models.two_lists.formulas import petersen
from capturerecap.models.two_lists.one_stratum import Independent
from capturerecap.numerics.arrays import Array, cells, ignore_float_errors
from capturerecap.numerics.covariance import Covariance, coupled_delta_method
from capturerecap.numerics.tolerances import EQUAL


@dataclass(frozen=True)
class WolterRatio(FormulaEstimator):
    """Wolter's estimators for strata whose `shares` of the total are known.

    With `independent` strata (his model 2), their Petersen estimates set the scale
    for the rest. Without (model 1), two strata have one unknown odds ratio.
    """

    shares: Array
    independent: Array | None
    floored: bool = True

    @ignore_float_errors
    def unbiased(self, counts: Array) -> UnbiasedSizes | None:
        """Put Chapman's estimates in place of Petersen's."""
        if self.independent is None:
            return None
        own = Independent().unbiased(counts)
        variance = own.covariance.variances() * self.independent
        scale = ~self.independent * self.shares / self.shares[self.independent].sum()
        size = np.where(self.independent, own.size, (own.size @ self.independent)[:, None] * scale)
        # A free stratum is a multiple of the references' sum, and so varies with each of them.
        loadings = np.stack([scale + 0 * variance, variance], axis=-1)
        core = np.zeros((len(counts), 2, 2)) + np.array([[0, 1], [1, 0]])
        core[:, 0, 0] = variance.sum(-1)
        index = own.covariance.param_index
        return UnbiasedSizes(size, Covariance(index, variance[..., None, None], loadings, core))

    def _terms(self, counts: Array) -> Array:
        x11, x10, x01 = cells(counts)
        if self.independent is not None:
            size = np.where(x11 + x10 + x01 == 0, 0, petersen(x11, x10, x01))
            return np.where(self.independent, size, 0)[..., None]
        contrast = np.array([1, -1]) / self.shares
        return np.stack([(x11 + x10 + x01) * contrast, x10 * x01 / x11 * contrast], axis=-1)

    def _solve(self, sums: Array) -> Array:
        """Return the total (model 2) or the odds ratio (model 1)."""
        if self.independent is not None:
            return sums / self.shares[self.independent].sum()
        return -sums[..., :1] / sums[..., 1:]

    def _formula(self, counts: Array, common: Array) -> Array:
        x11, x10, x01 = cells(counts)
        if self.independent is not None:
            own = self._terms(counts)
            return np.where(self.independent[:, None], own, common * self.shares[:, None])
        return (x11 + x10 + x01)[..., None] + common * (x10 * x01 / x11)[..., None]

    @ignore_float_errors
    def unfloored(self, counts: Array) -> Array:
        """Return the formula's own value: inf where it has none."""
        terms = self._terms(counts)
        sums = terms.sum(-2, keepdims=True)
        size = self._formula(counts, self._solve(sums))[..., 0]
        if self.independent is None:
            # Q = r, up to rounding.
            size[~(np.abs(sums[:, 0, 1]) > EQUAL * np.abs(terms[:, 0, 1]))] = np.inf
        return np.where(np.isfinite(size), size, np.inf)

    def sizes(self, counts: Array) -> Array:
        return np.maximum(self.unfloored(counts), counts.sum(-1) * self.floored)

    def without_sign_constraint(self) -> "WolterRatio":
        return replace(self, floored=False)

    def covariance(self, counts: Array, size: Array) -> Covariance:
        param_index = index_by_parameter(counts.shape[1], 1)
        return coupled_delta_method(
            self._formula, self._terms, self._solve, counts, size, param_index
        )
