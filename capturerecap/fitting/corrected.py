"""Sizes with the leading bias of maximum likelihood removed, as Chapman did for Petersen."""

import dataclasses
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit, UnbiasedSizes
from capturerecap.numerics.arrays import Array, ignore_float_errors, required


class Correctable(Estimator):
    """A maximum likelihood estimator whose bias is removed by adding a little to its counts."""

    @abstractmethod
    def adjusted(self, counts: Array) -> Array:
        """Return the counts at which this estimator's f0 is that of `unbiased`."""


@dataclass(frozen=True)
class Corrected(Estimator):
    """The `unbiased` sizes of `base`, with the other parameters from its adjusted counts.

    `on_adjusted` fits those counts, if `base` itself is not to.
    """

    base: Correctable
    on_adjusted: Estimator | None = None

    def solver(self, counts: Array) -> str:
        return (self.on_adjusted or self.base).solver(self.base.adjusted(counts))

    def unbiased(self, counts: Array) -> UnbiasedSizes:
        return required(self.base.unbiased(counts))

    def sizes(self, counts: Array) -> Array:
        return self.unbiased(counts).size

    @ignore_float_errors
    def fit(self, counts: Array) -> Fit:
        strata, unbiased = counts.shape[1], self.unbiased(counts)
        fit = (self.on_adjusted or self.base).fit(self.base.adjusted(counts))
        # The adjusted fit has the correlations; the variance of the sizes is Chapman's.
        coupled = fit.covariance.loadings.shape[-1] > 0
        groups = [np.arange(strata)] if coupled else list(np.arange(strata)[:, None])
        wanted, found = (part.covariance.of_sizes(groups) for part in (unbiased, fit))
        factors = np.ones(fit.params.shape)
        factors[:, :strata] = np.sqrt(np.where(found > 0, wanted / found, 1))
        fit.params[:, :strata] = unbiased.size
        return dataclasses.replace(
            fit,
            covariance=fit.covariance.scaled(factors),
            expected=self.base.fit(counts).expected,
            loglike=np.full(len(counts), np.nan),
            converged=np.array(True),
            unseen=None,
        )

    def maximum_likelihood(self) -> Estimator:
        return self.base
